import datetime as dt
import gzip
import io
import tracemalloc
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import ppl_sim as ps
from ppl_sim.io.tables.writing import write_table
from tests.helpers import quietly

ROWS = [("día", 1, 1234.5), ("night", 2, 0.25), ("día", 3, 18.0), ("night", 4, 2000000.125)]
CLEAN = pd.DataFrame(ROWS, columns=["shift", "batch", "minutes"])


def text_of(separator=",", number=repr, header="shift,batch,minutes", end="\n"):
    lines = [header.split(","), *([a, str(b), number(c)] for a, b, c in ROWS)]
    return "".join(separator.join(cells) + end for cells in lines)


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ps.read_table(path, *args, **options)

    return read


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def old_workbook(rows):
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(content)
    return content.getvalue()


FORMS = {
    "clean": text_of(),
    **{name: text_of().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    **{f"by {x!r}": text_of(x) for x in (";", "\t", " ", "   ", "|", ", ", " ; ")},
    **{f"ends {x!r}": text_of(end=x) for x in ("\r\n", "\r", "\r\r\n", "\n\n")},
    "sep line": "sep=;\n" + text_of(";"),
    "decimal commas": text_of(";", lambda x: repr(x).replace(".", ",")),
    "quoted decimal commas": text_of(",", lambda x: f'"{german(x)}"'),
    "thousands by points": text_of(";", german),
    "thousands by commas": text_of(",", lambda x: f'"{x:,}"'),
    "thousands by spaces": text_of("\t", lambda x: german(x).replace(".", "\u202f")),
    "title": "Repairs, May 2026\nDate:,2026-05-31\n\n" + text_of(),
    "note below": text_of() + "\nSource: the workshop's log\n",
    "empty rows and columns": ",,,,\n" + "".join(f",{x},\n,,,,\n" for x in text_of().split()),
    "comments": "# a model\n" + text_of().replace("\nn", "\n# Step size = 0.9\nn") + "# \n",
    "header as a comment": "# seed = 3\n# " + text_of(" "),
    "header as MATLAB's comment": "% shift batch minutes\n" + text_of().partition("\n")[2],
    "Markdown fence": f"```csv\n{text_of()}```\n",
    "psql": text_of(" | ").replace("\n", "\n----+---+---\n", 1) + "(4 rows)\n\n",
    "mysql": "+--+\n"
    + "".join(f"| {x} |\n+--+\n" for x in text_of("|").split())
    + "4 rows in set\n",
    "Markdown": text_of("|").replace("\n", "\n:--|--:|--:\n", 1),
    "names": text_of(header=" SHIFT ,Batch ,  Minutes"),
    "xlsx": workbook(notes=[["Read me"]], data=[["Repairs"], [], list(CLEAN), *ROWS]),
    "xlsx with numbers as text": workbook(
        data=[list(CLEAN), *ROWS[:2], *((a, b, german(c)) for a, b, c in ROWS[2:])]
    ),
    "xls": old_workbook([list(CLEAN), *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    found = quietly(read, FORMS[form], list(CLEAN))
    assert found.to_dict("list") == CLEAN.to_dict("list")
    assert quietly(read, FORMS[form]).to_numpy().tolist() == CLEAN.to_numpy().tolist()


def test_a_guessed_code_page_is_announced(read):
    with pytest.warns(ps.PplSimWarning, match="cp1251.*encoding="):
        found = read("смена;минуты\nдневная;3,5\nночная;4,25\n".encode("cp1251"))
    assert found["минуты"].tolist() == [3.5, 4.25]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("3.5\n4\n5.25\n", [3.5, 4, 5.25]),
        ("3,5\n4\n5,25\n", [3.5, 4, 5.25]),
        ("minutes\n3,5\n4,75\n", [3.5, 4.75]),
        ("minutes\n1.234\n5.678\n", [1.234, 5.678]),
        ("minutes\n1,234,567\n5,678\n", [1234567, 5678]),
        ("minutes\n12%\n7.5%\n", [0.12, 0.075]),
        ("minutes\n1e-3\n\u22122.5\n+4\n", [0.001, -2.5, 4]),
        ("minutes\n3.5\nNA\n4\n", [3.5, np.nan, 4]),
        ("minutes\n0:03:30\n26:00:00\n0:00:01.5\n", [3.5, 1560, 0.025]),
        ("minutes\n1 days 02:00:00\n0 days 00:03:30\n", [1560, 3.5]),
        (workbook(a=[["minutes"], [dt.time(0, 3, 30)], [dt.timedelta(hours=26)]]), [3.5, 1560]),
    ],
)
def test_one_column(read, content, values):
    np.testing.assert_allclose(read(content, "minutes", durations="minutes")["minutes"], values)


@pytest.mark.parametrize(
    "content",
    [
        "at\n2026-02-01 08:30:00\n2026-02-13T17:05:00\n",
        "at\n01/02/2026 08:30\n13/02/2026 17:05\n",
        "at\n2/1/2026 8:30 AM\n2/13/2026 5:05 PM\n",
        "at\n01.02.26 08:30\n13.02.26 17:05\n",
        "at\n1 Feb 2026 08:30\n13 Feb 2026 17:05\n",
        workbook(a=[["at"], [dt.datetime(2026, 2, 1, 8, 30)], [dt.datetime(2026, 2, 13, 17, 5)]]),
    ],
)
def test_timestamps(read, content):
    expected = [pd.Timestamp(2026, 2, 1, 8, 30), pd.Timestamp(2026, 2, 13, 17, 5)]
    assert read(content)["at"].tolist() == expected


@pytest.mark.parametrize(
    ("content", "option", "settings"),
    [
        ("x\n1,234\n5,678\n", "decimal", {",": 1.234, ".": 1234}),
        ("a;x\n1;1.234\n2;5.678\n", "decimal", {",": 1234, ".": 1.234}),
        ("x\n1.234\n567\n", "decimal", {",": 1234, ".": 1.234}),
        (
            "x\n01/02/2026\n03/04/2026\n",
            "dayfirst",
            {True: pd.Timestamp(2026, 2, 1), False: pd.Timestamp(2026, 1, 2)},
        ),
        (
            "x\n3:20\n4:05\n",
            "clock",
            {"h:mm": pd.Timedelta(minutes=200), "m:ss": pd.Timedelta(seconds=200)},
        ),
        ("3,5\n4,5\n", "decimal", {",": 3.5}),
    ],
)
def test_the_ambiguous_is_refused_until_it_is_settled(read, content, option, settings):
    with pytest.raises(ps.PplSimError, match=f"{option}="):
        read(content, "x")
    for setting, first in settings.items():
        assert read(content, "x", **{option: setting})["x"][0] == first


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Title\n\na,x\n1,3.5\n2,n/a\n3,4.5\n", "Row 5, column 'x', is 'n/a', which is not a n"),
        ("a;x\n1;3,5\n2;4.25\n3;4,5\n", "Row 3, column 'x'.*another decimal mark"),
        ("a,x\n1,3.5\n2,4.5\nTotal,8\n", "Row 4, column 'a'.*totals row"),
        ("x\n1\n2\n3\n4\n5\n15\n", "Row 7, column 'x'.*totals row"),
        ("a,x\n1,3\n2,4,5\n3,6\n", "Row 3 has '5' in column 3"),
        ("a x y\n1 2 3\n4 5\n6 7 8\n", "Row 3 has 2 cells"),
        ("x,x\n1.5,2\n", "two columns named 'x'"),
        ('a,x\nu,1.5\nv,"2\nw,4\n', "quotation mark"),
        ("x\n31/02/2026\n", "not a possible date"),
        ("x\n5%\n7\n", "percentage"),
        ("x\nabout 8.5\n3.5\n4.5\n", "Row 2, column 'x', is 'about 8.5'"),
        ("a,x\nu,lost\nv,lost\nw,3.5\ny,4.5\nz,1\n", "Row 2, column 'x', is 'lost'"),
        ("# a note\nx\n3.5\n#¡DIV/0!\n4.5\n", "Row 4, column 'x', is '#¡DIV/0!'"),
        (workbook(a=[["x", "y"], [1, 2], ["# 0.5", 3], [2, 4]]), "Row 3.*holds a comment"),
        ("wait time cost\n1.5 2\n2.5 3\n", "more names than there are columns"),
        ('"[run number]","1","2"\n"[step]","9","9"\n', "spreadsheet output"),
        (gzip.compress(b"x\n1.5\n", mtime=0), "compressed with gzip. Unpack it"),
        ("", "empty"),
        (b"a,x\n" + "día,1.5\n".encode() * 4 + b"d\xeda,2\n", "character in line 6"),
        ("a,x\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\x01", "not a text file|not utf"),
        (workbook(a=[["x"], [1], ["#DIV/0!"], [2]]), "Row 3, column 'x', is '#DIV/0!'"),
        (workbook(a=[["x"], [1], ["=A2*2"], [2]]), "Row 3, column 'x', is '=A2"),
        (workbook(a=[["x"], [1]], b=[["x"], [2]]), "several sheets: a, b.*sheet="),
        (workbook(a=[["x"], [1]])[:300], "cannot be opened"),
    ],
)
def test_what_is_wrong_is_named(read, content, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        read(content)


def test_a_row_like_a_total_can_be_kept(read):
    assert read("x\n1\n2\n3\n4\n5\n15\n", totals=False)["x"].tolist() == [1, 2, 3, 4, 5, 15]


def test_a_missing_column_gets_a_suggestion(read):
    with pytest.raises(ps.PplSimError, match="Did you mean 'minutes'"):
        read(text_of(), "minuets")


def test_tables_over_the_limit_are_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**30 + 1)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.infolist()[0].file_size = 2**30 + 1
    (tmp_path / "wide.csv").write_text("1.5," * 20_000 + "1\n")
    for path in tmp_path.iterdir():
        with pytest.raises(ps.PplSimError, match="over the limit"):
            ps.read_table(path)


def test_a_large_table_is_read_as_a_small_one_is(read):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"draw": np.arange(80_000), "y": rng.normal(1000, 300, 80_000)})
    table.loc[70_000, "y"] = np.nan
    for options in {}, {"sep": ";", "decimal": ","}:
        content = table.to_csv(index=False, **options)
        pd.testing.assert_frame_equal(read(content), table, check_exact=True)
        pd.testing.assert_frame_equal(read(f"Runs\n\n{content}"), table, check_exact=True)
    with pytest.raises(ps.PplSimError, match="Row 70002, column 'y'"):
        read(table.to_csv(index=False, na_rep="?"))


def test_every_kind_of_column_is_read_alike_from_first_block_to_last(read):
    lines = ["shift;at;took;late;minutes"]
    lines += ["day;2026-03-01 08:00;0:03:20;true;1.234,5"] * 60_000
    lines += [";;;;", " night ;2026-03-02 09:30; 1:00:00;false ; 0,25"]
    large, small = (read("\n".join(x), totals=False) for x in (lines, [*lines[:2], *lines[-2:]]))
    assert len(large) == 60_001
    pd.testing.assert_frame_equal(large.iloc[-2:].reset_index(drop=True), small)
    last = ["night", pd.Timestamp("2026-03-02 09:30"), pd.Timedelta(hours=1), False, 0.25]
    assert large.iloc[-1].tolist() == last


@given(
    st.lists(st.floats(-1e12, 1e12, allow_subnormal=False), min_size=1, max_size=5),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["{!r}", "{:,.3f}", "{:.3f}", "{:,.0f}", "{:e}"]),
    st.booleans(),
)
def test_numbers_are_read_rightly_once_the_mark_is_given(
    tmp_path_factory, values, separator, style, comma
):
    cells = [style.format(value) for value in values]
    written = [x.translate(str.maketrans(",.", ".,")) if comma else x for x in cells]
    path = tmp_path_factory.mktemp("table") / "table.csv"
    path.write_text(f"name{separator}x\n" + "".join(f'a{separator}"{x}"\n' for x in written))
    found = ps.read_table(path, "x", decimal="," if comma else ".")["x"]
    assert found.tolist() == [float(cell.replace(",", "")) for cell in cells]


def test_text_is_written_so_that_no_spreadsheet_runs_it(tmp_path):
    labels = ["=1+1", "+a", "-b", "@SUM(A1)", "'=c", "plain"]
    table = pd.DataFrame({"=name": labels, "x": [-1.5, 2, 3, 4, 5, 6]})
    write_table(table, tmp_path / "out.csv")
    raw = pd.read_csv(tmp_path / "out.csv")
    assert not any(cell[0] in "=+-@" for cell in [*raw.columns, *raw.iloc[:, 0]])
    assert ps.read_table(tmp_path / "out.csv").to_dict("list") == table.to_dict("list")


@pytest.mark.parametrize(
    "content",
    ["0\n1.5\n2.0\n", ",0\n0,1.5\n1,2.0\n", "0\t1\n7\t3\n8\t2\n", "site,2024,2025\na,1,3\nb,5,2\n"],
)
def test_a_header_of_numbers_is_not_silently_taken_for_data(read, content):
    with pytest.warns(ps.PplSimWarning, match="may name the columns"):
        assert len(read(content)) == 3
    assert read(content, header=1).iloc[-1, -1] == 2


@pytest.mark.filterwarnings("error::ppl_sim.PplSimWarning")
def test_counts_that_start_at_0_are_data(read):
    assert read("0\n3\n1\n").iloc[:, 0].tolist() == [0, 3, 1]
    assert read("0\n1.5\n", header=0).iloc[:, 0].tolist() == [0, 1.5]


NETLOGO = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"m.nlogo"\n"trial"\n"09/25/2025 18:53:53:897 -0300"\n'
    '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-16","16","-16","16"\n'
)


@pytest.mark.filterwarnings("error::ppl_sim.PplSimWarning")
@pytest.mark.parametrize(
    "content",
    [
        NETLOGO + '"[run number]","[step]","y"\n"1","9","1.5"\n"2","9","2.5"\n"3","9","4.5"\n',
        '"x" "y"\n"1" 7,5 1,5\n"2" NA 2,5\n"3" 9,5 4,5\n',
        'Title\n\n"y"\t"x"\n"a b"\t1.5\t7\n"c"\t2.5\t8\n"d"\t4.5\t9\n\nSource: the log\n',
        "# y x\n1,5 7\n2,5 8\n4,5 9\n",
        "# y, x\n# units: min\n1.5 7\n2.5 8\n4.5 9\n",
        "#,y\n1,1.5\n2,2.5\n3,4.5\n",
        "id,y\n#1,1.5\n#2,2.5\n#3,4.5\n",
        "lp__,y\n# Adaptation terminated\n# 0.5\n-7,1.5\n-8,2.5\n-6,4.5\n#  Elapsed Time: 1 s\n",
        'note;y\n"a,b\nc,d\n\n# e,f\ng,h";1,5\nb;2,5\nc;4,5\n',
    ],
)
def test_other_tools_files(read, content):
    assert read(content)["y"].tolist() == read(content, "y")["y"].tolist() == [1.5, 2.5, 4.5]


@pytest.mark.parametrize(
    ("content", "doubt", "values"),
    [
        ("x,y\n1,2.5\n#2,3.5\n3,4.5\n4,1\n", "comments, and left out: 3", [2.5, 4.5, 1]),
        ("y\n2.5\n####\n4.5\n", "comments, and left out: 3", [2.5, 4.5]),
        ("x,y\n#ff0000,2.5\nred,4.5\nblue,1\n", "read as data: 2", [2.5, 4.5, 1]),
        ("# x y\n# min sec\n1 2.5\n2 4.5\n", "the last was taken for the header", [2.5, 4.5]),
        ("y\n1 750\n2 850\n3 975\n", "as R writes them", [750, 850, 975]),
        ('x,y\n",1.5\nb,2.5\n",3.5\nc,4.5\n', "stray quotation marks", [3.5, 4.5]),
        ("wait time\npending\n2.5\n4.5\n", "Row 2 .pending. was taken for the header", [2.5, 4.5]),
        ("# a\nx,y\n1,9.5\n2,8\n# Adaptation terminated\n3,1\n", "Stan's warm-up", [9.5, 8, 1]),
        ("# y n\n9,5 207\n8,25 215\n", "split at its spaces", [207, 215]),
        ("# site y\na1 2,5\na2 4,25\n", "split at its spaces", [2.5, 4.25]),
        ("Site 4,12\nSite 5,17\n", "split at its commas", [12, 17]),
        (",1940,1945\na,3,2\nb,4,7\n", "may name the columns", [1945, 2, 7]),
    ],
)
def test_a_guess_is_announced(read, content, doubt, values):
    with pytest.warns(ps.PplSimWarning, match=doubt):
        assert read(content).iloc[:, -1].tolist() == values


@pytest.mark.parametrize(
    "time",
    [
        "2026-03-01T08:00:00Z",
        "2026-03-01 09:00+01",
        "2026-03-01T13:30:00,0+0530",
        "2026-03-01T03:00:00.000\u221205:00",
        "2026-03-01 09:00:00 UTC+01:00",
        "20260301T070000-01",
        "2026-03-01T09+01",
    ],
)
def test_time_zones(read, time):
    assert read(f"n;at\n1;{time}\n")["at"][0] == pd.Timestamp("2026-03-01 08:00", tz="UTC")


MINUTES = [12.5, 3.1, 7.4, 21.9, 5.2, 9.8, 14.3]  # mean 10.6, median 9.8, sd 6.34


@pytest.mark.parametrize(
    ("labels", "foot"),
    [
        ("ABCDEFG", "\nMedian,9.8\nStd dev,6.34\nMax,21.9\n"),
        ("1234567", "Keskiarvo,10.6\n"),
        ("1234567", "平均,10.6\n件数,7\n"),
        ("xxxyyyy", ",10.6\n"),
        ("", "10.6\n6.3414\n"),
        ("", "\n10.6\n6.34\n"),
    ],
)
def test_a_summary_is_refused_in_any_language(read, labels, foot):
    lines = [f"{x},{y}" for x, y in zip(labels, MINUTES, strict=False)] or MINUTES
    content = "id," * bool(labels) + "y\n" + "".join(f"{x}\n" for x in lines) + foot
    with pytest.raises(ps.PplSimError, match="totals row, or another summary"):
        read(content, "y")
    assert len(read(content, "y", totals=False)) == 7 + len(foot.strip().split("\n"))


WAITS = [round(40 + 17.31 * np.sin(n * n), 2) for n in range(21)]
SITES = "site,y\n" + "".join(f"S{n % 4},{y}\n" for n, y in enumerate(WAITS))


@pytest.mark.parametrize(
    "content",
    [
        *(
            "y\n" + "".join(f"{y:.2f}\n" for y in [*values, statistic(values)])
            for statistic in (np.median, np.mean, np.max)
            for values in (WAITS, WAITS[1:])
        ),
        *(f"{SITES}{label},55.5\n" for label in ("95th percentile", "P95", "", "\nS1")),
    ],
)
def test_one_statistic_under_the_data_is_noticed(read, content):
    last = content.count("\n")
    with pytest.warns(ps.PplSimWarning, match=f"Row {last} .* may sum up"):
        assert read(content)["y"].iloc[-1] == float(content.split()[-1].split(",")[-1])


@pytest.mark.filterwarnings("error::ppl_sim.PplSimWarning")
@pytest.mark.parametrize(
    "content",
    [
        "y\n" + "".join(f"{n}\n" for n in range(2000)),
        "id,y\n" + "".join(f"P{n},{y}\n" for n, y in enumerate(WAITS, 76)),
        "rate,y\n" + "".join(f"{n}%,{y}\n" for n, y in enumerate(WAITS)),
        "x,y\n7,1.5\n3,2.5\n9,4.5\n4,3.5\n,8.5\n",
        f"{SITES}median,31.5\nmedian,52.25\n".replace("S", "site"),
        "# site,y\nSite 4,12\nSite 5,17\n",
        "y\n9999\n8.2\n11.4\n9.6\n12.9\n10.2\n7.7\n10.8\n10.5\n",
    ],
    ids=["row numbers", "patients", "percentages", "short column", "group", "labels", "outlier"],
)
def test_data_that_resembles_something_else_gets_no_warning(read, content):
    assert len(read(content)["y"]) == content.count("\n") - 1


def test_unnamed_row_numbers_that_pass_for_whole_parts_are_announced(read):
    with pytest.warns(ps.PplSimWarning, match="counts the rows"):
        read("y\n" + "".join(f"{n},{n * 37 % 50}\n" for n in range(1, 10)))


def test_rows_of_data_are_kept_and_seldom_doubted(read):
    """Sorted, rounded and repeated values often equal a statistic of the rows above them."""
    rng, doubted = np.random.default_rng(0), 0
    for number in range(120):
        size = rng.choice([12, 30, 100])
        values = rng.gamma(4, 1, (size, 3)).round(number % 3)
        table = pd.DataFrame(np.sort(values, axis=0) if number % 2 else values, columns=[*"xyz"])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ps.PplSimWarning)
            assert len(read(table.to_csv(index=False))) == size
        doubted += bool(caught)
    assert doubted <= 2


@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize("shape", [(1, 2_000_000), (100_000, 20)])
def test_the_cells_are_counted_before_they_are_made(read, monkeypatch, separator, shape):
    monkeypatch.setattr("ppl_sim.io.tables.delimited.MOST_CELLS", 10**6)
    content = (separator.join(["1.5"] * shape[1]) + "\n").encode() * shape[0]
    tracemalloc.start()
    try:
        with pytest.raises(ps.PplSimError, match="or more, over the limit"):
            read(content, delimiter=separator)
        assert tracemalloc.get_traced_memory()[1] < 4 * len(content)
    finally:
        tracemalloc.stop()


def test_an_accent_stored_in_two_ways_is_noticed(read):
    table = read("Su\u0308d,y\né,1.5\né,2.5\ne\u0301,4\nb,7\nb,9.5\n", ["Süd", "y"], totals=False)
    with pytest.warns(ps.PplSimWarning, match="how an accent is stored"):
        ps.anova(table, output="y", groups="Süd")


def test_the_second_of_two_words_names_a_lone_column_unless_the_first_is_asked_for(read):
    with pytest.warns(ps.PplSimWarning, match="the row above it for a title"):
        assert read("Repairs\nminutes\n3.5\n4.5\n")["minutes"].tolist() == [3.5, 4.5]
    with pytest.raises(ps.PplSimError, match="Row 2, column 'x', is 'pending'"):
        read("x\npending\n3.5\n4.5\n", "x")
