"""The names that PyMC gives to variables of its own accord."""

NESTING = "::"  # between a named model's name and its variable's
OBSERVED, UNOBSERVED = "_observed", "_unobserved"  # the two parts of data with missing values


def last_part(name: str) -> str:
    """The name that a variable was declared with, inside any named models."""
    return name.rpartition(NESTING)[2]
