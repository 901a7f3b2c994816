"""Take the comments out of a text, and keep the header that is written as one."""

import re
from collections.abc import Sequence
from statistics import mode

from ppl_sim.core.options import spelt
from ppl_sim.errors import PplSimError, listing, warn
from ppl_sim.io.tables.forms import (
    COMMENT,
    END_OF_WARM_UP,
    ERROR_CELL,
    MISSING,
    QUOTED,
    cells_of,
    has_names,
    kind_of,
)


def uncommented(
    text: str, lines: list[str], separator: str, header: int | None, wanted: Sequence[str]
) -> tuple[str, list[int]]:
    """The text with an empty line for each comment, and those rows' numbers.

    ``lines`` are the first that are plainly no comments. They show what a row looks like.
    """
    if not lines or not any(x in text for x in "#%/`") or not re.search(f"(?m)^{COMMENT}", text):
        return text, []
    sample = [cells_of(line, separator) for line in lines[1:][-9:] or lines]
    width, first = mode(map(len, sample)), cells_of(lines[0], separator)
    columns = zip(*(row for row in sample if len(row) == width), strict=True)
    valued = [i for i, cells in enumerate(columns) if _are_values(cells)]
    top = re.match(rf"(?:[ \t]*\n|{COMMENT}.*\n)*", text)
    above = top[0].split("\n")[:-1] if top else []
    named = {}
    if header and header <= len(above):
        named[header] = _as_header(above[header - 1], separator, width) or above[header - 1]
    elif header is None and (
        len(first) < width - 1
        or not valued
        or any(map(kind_of, first))
        or {*first} & {*MISSING[1:]}
    ):
        named = _header_among(above, separator, width, wanted, bool(valued))
    removed: list[int] = []
    doubts: dict[str, list[int]] = {"data": [], "comments, and left out": []}
    row, end = 1, 0

    def replaced(found: re.Match[str]) -> str:
        nonlocal row, end
        line = found[0]
        row, end = row + text.count("\n", end, found.start()), found.end()
        if row in named or line.startswith('"') or re.match(ERROR_CELL, line):
            return line if line.startswith('"') else named.get(row, line)
        if line.startswith(END_OF_WARM_UP) and row > len(above) + 2:
            warn(f"The rows above row {row} are Stan's warm-up. Leave them out of a posterior.")
        rest = re.sub(f"^{COMMENT}", "", line)
        cells, joined = cells_of(rest, separator), not re.match(r"\s|$", rest)
        holds = any(kind_of(cells[i]) for i in valued if i < len(cells))
        full = len(cells) == width and all(cells) and row > len(above)
        if joined and 0 not in valued and len(cells) <= width and (holds or full):
            doubts["data"] += [row] * (not rest[0].isdigit())  # #1 is a label
            return line
        narrow = width == 1 and row > len(above) and set(line) == {"#"} and len(line) > 2
        if narrow or (holds and (len(cells) == width or joined)):  # #### is a number that won't fit
            doubts["comments, and left out"].append(row)
        removed.append(row)
        return ""

    cleared = re.sub(rf"(?m){QUOTED}|^{COMMENT}.*", replaced, text)
    for taken, rows in doubts.items():
        if rows:
            warn(
                f"Rows that start as comments do, and hold cells as the others do, were read as "
                f"{taken}: {listing(rows, 5)}. Delete a comment; in a row of data, put the first "
                "cell in quotation marks."
            )
    return cleared, removed


def _are_values(cells: Sequence[str]) -> bool:
    return 2 * sum(kind_of(x) is not None or x in MISSING for x in cells) >= len(cells)


def _header_among(
    comments: list[str], separator: str, width: int, wanted: Sequence[str], valued: bool
) -> dict[int, str]:
    """The last comment that has the wanted names, or else the last with a name for each column."""
    lines = {row: _as_header(x, separator, width) for row, x in enumerate(comments, 1)}
    names = {row: cells_of(line, separator) for row, line in lines.items() if line}
    rows = [row for row in names if has_names(names[row], wanted)]
    if len({tuple(has_names([x], wanted[:1]) for x in names[row]) for row in rows}) > 1:
        raise PplSimError(
            f"The comments in rows {listing(rows)} could each be its header. Give the right row "
            f"with {spelt('header')}."
        )
    # A lone column has a name in any comment, so there it takes less to make one a remark.
    remark = r"[:=]$|^[-=#*]{2,}$" if width > 1 else r"[:=]|^\W+$" + "| " * bool(wanted)
    if not rows and valued:
        rows = [n for n in names if not any(kind_of(x) or re.search(remark, x) for x in names[n])]
        if len(rows) > 1:
            warn(
                f"Of the comments in rows {listing(rows)}, the last was taken for the header. If "
                f"it is another, give its row with {spelt('header')}."
            )
    return {row: lines[row] for row in rows[-1:]}


def _as_header(comment: str, separator: str, width: int) -> str:
    """Empty if it is none. NumPy leaves it to its user to separate the names as the values are."""
    rest = re.sub(rf"^{COMMENT}#* *", "", comment)
    bare = re.sub(QUOTED, "", rest)
    mark = next((x for x in (separator.strip(" "), *"\t;,") if x and x in bare), " ")
    if mark == separator != " " and re.match(rf" *(%|# *(of |{re.escape(mark)}))", comment):
        rest = comment  # the sign belongs to the first name
    for names in cells_of(rest, mark), cells_of(rest, separator):
        if rest.strip() and len(names) == len(set(names)) == width:
            return separator.join('"{}"'.format(name.replace('"', '""')) for name in names)
    return ""
