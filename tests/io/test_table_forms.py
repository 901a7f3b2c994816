"""Random tables, saved in random ordinary ways, are read back as they were or refused."""

import csv
import datetime as dt
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import ppl_sim as ps
from tests.helpers import quietly

NAMES = ["gap", "cost", "y", "lp__", "theta.1", "durée", "rate[0]", "wait time", "a, b", "n\n(all)"]
LABELS = ["day", "night", "Süd", "ward 3", "a, b; c", 'the "new" one', "#7", "two\n# lines\n\n1,2"]
ZONES = {"Z": 0, "+01": 60, "-0330": -210, "+05:45": 345}
ABOVE = ["Repairs in May\n\n", "", "# seed = 3\n# \n", "# made by a model, version 2.1\n"]
BELOW = ["\nSource: the log\n", "", "\n\n", "# \n#  Elapsed Time: 0.01 seconds (Warm-up)\n"]
# Only these may be refused, so that refusing everything does not pass.
DOUBTS = ("ambiguous", "may be one number", "totals row")


@st.composite
def tables(draw):
    rng, size = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(5, 25))
    columns = {
        "real": rng.normal(0, 10.0 ** draw(st.integers(0, 6)), size).round(draw(st.integers(1, 8))),
        "count": rng.poisson(draw(st.sampled_from([3, 500, 5 * 10**6])), size),
        "gaps": np.where(np.arange(size) == rng.integers(size), np.nan, rng.random(size)),
        "label": rng.choice(LABELS[: draw(st.integers(2, len(LABELS)))], size),
        "time": pd.to_datetime(rng.integers(10**9, 2 * 10**9, size), unit="s", utc=True),
    }
    kinds = [draw(st.sampled_from(["real", "count"]))]
    kinds += draw(st.lists(st.sampled_from(list(columns)), max_size=3))
    names = draw(st.permutations(NAMES))
    pairs = zip(names, draw(st.permutations(kinds)), strict=False)
    return pd.DataFrame({name: columns[kind] for name, kind in pairs})


@st.composite
def files(draw):
    table = draw(tables())
    writer = draw(st.sampled_from(["spreadsheet", "pandas", "write.table", "savetxt"]))
    separator = draw(st.sampled_from(",;\t| "))
    mark = "." if writer == "savetxt" else draw(st.sampled_from(".,"))
    zone = draw(st.sampled_from(list(ZONES)))

    def cell(value):
        if isinstance(value, pd.Timestamp):
            return f"{value + dt.timedelta(minutes=ZONES[zone]):%Y-%m-%dT%H:%M:%S}{zone}"
        if isinstance(value, str):
            return value
        if np.isnan(value):
            return "" if writer == "pandas" and separator != " " else "NA"
        text = {"savetxt": f"{value:.18e}", "spreadsheet": f"{value:,}"}.get(writer, repr(value))
        return text.translate(str.maketrans(".,", ",.")) if mark == "," else text

    def line(cells, quoting=csv.QUOTE_MINIMAL):
        csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting).writerow(cells)
        return text.getvalue().removesuffix("\r\n") + "\n"

    head, body = line(table), [line(map(cell, row)) for row in table.astype(object).to_numpy()]
    if writer == "write.table":
        head = line(table, csv.QUOTE_ALL)
        body = [f'"{n}"{separator}{row}' for n, row in enumerate(body, 1)]
    elif writer == "pandas":
        head = line(["", *table], csv.QUOTE_ALL if separator == " " else csv.QUOTE_MINIMAL)
        body = [f"{n}{separator}{row}" for n, row in enumerate(body)]
    commented = writer == "savetxt" and head.count("\n") == 1
    between = draw(st.sampled_from(["", "\n", "# a remark\n", "# Step size = 0.9\n"]))
    body.insert(draw(st.integers(commented, len(body) - 1)), between)
    spaced = separator == " "  # which would make cells of the words of a title or a note
    above = draw(st.sampled_from(ABOVE[commented or spaced :]))
    below = draw(st.sampled_from(BELOW[spaced:]))
    text = above + "# " * commented + head + "".join(body) + below
    text = text.replace("\n", draw(st.sampled_from(["\n", "\r\n"])))
    return table, text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@settings(max_examples=100)
@given(files(), st.booleans())
def test_a_table_comes_back_as_it_was_or_is_refused(tmp_path_factory, file, by_name):
    table, content = file
    path = tmp_path_factory.getbasetemp() / "random.csv"
    path.write_bytes(content)
    try:
        found = quietly(ps.read_table, path, list(table) if by_name else None)
    except ps.PplSimError as error:
        refusal = str(error)
    else:
        found = found.drop(columns="column_1", errors="ignore")  # the rows' names
        pd.testing.assert_frame_equal(found, table, check_dtype=False, check_exact=True)
        return
    assert any(doubt in refusal for doubt in DOUBTS), refusal
