"""Arrays in, numbers out. Nothing here knows about trees, models or simulators."""
