"""From a result to what people read."""
