"""How values are written. The patterns suit both Python's and Arrow's regular expressions."""

import re
import unicodedata
from collections.abc import Sequence

SPACES = " \u00a0\u202f\u2009"
MISSING = ("", "NA", "NaN", "nan")  # as spreadsheets, R, and most languages write it
_SIGNS = "[-+\u2212]"
SIGN = f"{_SIGNS}?"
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
ZONE = rf" ?(?:[Zz]|UTC|GMT|(?:UTC|GMT)?{_SIGNS}\d\d(?::?\d\d)?)"
_BASIC = r"(?:\d{4}-\d\d-\d\d|\d{8})T\d\d(?:\d\d(?:\d\d(?:[.,]\d+)?)?)?"  # with no colons
TIMESTAMP = rf"(?:{_DATE}|(?:{_DATE}(?:[Tt]|,? +){CLOCK}|{_BASIC})(?:{ZONE})?)"
KINDS = {
    "number": f"{NUMBER['.']}|{NUMBER[',']}",
    "duration": DURATION,
    "timestamp": TIMESTAMP,
    "truth value": "(?i:true|false)",
}
_COMPILED = {kind: re.compile(pattern, re.ASCII) for kind, pattern in KINDS.items()}

# A spreadsheet would take text that starts like this for a formula, unless an apostrophe leads.
FORMULA = r"('*[=+\-@\t\r])"

COMMENT = r" *(?:#|%|//|```)"  # or the fence around a table pasted from Markdown
END_OF_WARM_UP = "# Adaptation terminated"  # in Stan's files
ERROR_CELL = r"#(?:N[/.]?[ABDV]\b|Н/Д|[^\sa-z,;]+[!?])"  # a spreadsheet's, in its language
NO_NAME = re.compile(rf"(?i)[-+.]?\d\S*|(?!#$)\W+|(?-i:{ERROR_CELL})|n/?a|null|none|missing")
QUOTED = r'"(?<![^\s,;|]")[^"]*+(?:""[^"]*+)*+"'  # a whole cell, which may span lines


def cells_of(line: str, separator: str) -> list[str]:
    """For a look at one row. Unlike the csv module, it takes a cell of any length."""
    between = r"[ \t]" if separator == " " else re.escape(separator)
    line = line.strip() if separator == " " else line
    cell = rf"(?:^|{between}{'+' * (separator == ' ')})( *{QUOTED})?((?:(?!{between}).)*)"
    found = re.findall(cell, f" {line}" if line.startswith(separator) else line)
    return [(quoted.strip()[1:-1] + rest).strip() for quoted, rest in found]


def kind_of(cell: str) -> str | None:
    """None for text."""
    return next((kind for kind, pattern in _COMPILED.items() if pattern.fullmatch(cell)), None)


def folded(name: object) -> str:
    """A column's name, whatever its case and spacing, and though it follows a #."""
    plain = unicodedata.normalize("NFC", str(name).lstrip("# ") or str(name))
    return "_".join(plain.casefold().split())


def has_names(row: Sequence[str], wanted: Sequence[str]) -> bool:
    return bool(wanted) and set(map(folded, wanted)) <= set(map(folded, row))
