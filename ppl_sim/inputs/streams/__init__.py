"""Input streams: the variates that a simulator takes from a fitted likelihood."""
