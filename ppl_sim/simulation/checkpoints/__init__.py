"""Keep finished runs, and know the study that they belong to."""
