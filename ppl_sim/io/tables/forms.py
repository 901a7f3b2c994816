"""How values are written. The patterns suit both Python's and Arrow's regular expressions."""

import re

SPACES = " \u00a0\u202f\u2009"
MISSING = ("", "NA", "NaN", "nan")  # as spreadsheets, R, and most languages write it
SIGN = "[-+\u2212]?"
GROUPERS = f"{SPACES}'\u2019"


def _number(decimal: str, other: str) -> str:
    indian = r"[1-9]\d?(?:,\d\d)+,\d{3}|" * (other == ",")
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{other}{GROUPERS}]\d{{3}})+|{indian}\d+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return rf"{SIGN}(?:{digits}(?:[{SPACES}]?%)?|(?i:inf|infinity))"


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}  # by decimal mark
CLOCK = r"\d+:[0-5]\d(?::[0-5]\d)?(?:[.,]\d+)?(?: ?[AaPp][Mm])?"
DURATION = rf"-?(?:\d+ days?,? \+?)?{CLOCK}"
NUMERIC_DATE = r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|{NUMERIC_DATE}|\d\d?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)"
    rf"|{_MONTH} \d\d?,? \d{{4}})"
)
ZONE = r" ?(?:Z|UTC|[-+]\d\d:?\d\d)"
TIMESTAMP = rf"{_DATE}(?:(?:T|,? +){CLOCK}(?:{ZONE})?)?"
KINDS = {
    "number": f"{NUMBER['.']}|{NUMBER[',']}",
    "duration": DURATION,
    "timestamp": TIMESTAMP,
    "truth value": "(?i:true|false)",
}
_COMPILED = {kind: re.compile(pattern, re.ASCII) for kind, pattern in KINDS.items()}

# A spreadsheet would take text that starts like this for a formula, unless an apostrophe leads.
FORMULA = r"('*[=+\-@\t\r])"


def kind_of(cell: str) -> str | None:
    """None for text."""
    return next((kind for kind, pattern in _COMPILED.items() if pattern.fullmatch(cell)), None)


def folded(name: object) -> str:
    """A column's name, whatever its case and spacing."""
    return "_".join(str(name).casefold().split())
