"""The expected output as a function of the parameters."""
