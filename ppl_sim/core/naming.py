"""Names that users do not choose: PyMC's own, and the labels of an array's elements."""

NESTING = "::"  # between a named model's name and its variable's
OBSERVED, UNOBSERVED = "_observed", "_unobserved"  # the two parts of data with missing values


def last_part(name: str) -> str:
    """The name that a variable was declared with, inside any named models."""
    return name.rpartition(NESTING)[2]


class FirstLabel(str):
    """The label of an array output's first element, which carries the names of the array's axes."""

    axes: list[str]


def with_axes(label: str, axes: list[str]) -> str:
    if not any(axes):
        return label
    found = FirstLabel(label)
    found.axes = axes
    return found
