"""A model of arrivals whose rate changes through the day, and from day to day."""
