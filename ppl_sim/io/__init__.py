"""Tables in, results in and out."""
