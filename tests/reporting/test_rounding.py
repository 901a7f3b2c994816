import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ppl_sim as ps
from ppl_sim.estimators.intervals import Estimate
from ppl_sim.reporting.rounding import figures_of, percents, rounded
from tests.helpers import normal_runs, quietly, rows


@pytest.mark.parametrize(
    ("values", "error", "shown"),
    [
        ((1764, 312, 13_000), 6000, ["2,000", "300", "13,000"]),
        ((-2.2, -4.4, -0.0096), 2, ["-2.2", "-4.4", "-0.01"]),
        ((3e-7, 2e-12, 9e-7), 4e-7, ["3e-7", "2e-12", "9e-7"]),
        ((2.2, -0.004, 4.4), 2, ["2.2", "0.0", "4.4"]),
        ((2.2, 0, 4.4), 2, ["2.2", "0.0", "4.4"]),
    ],
)
def test_a_bound_that_excludes_zero_keeps_a_digit(values, error, shown):
    assert rounded(values, error) == shown


def test_so_does_a_percentage_in_a_chart():
    assert figures_of(Estimate(0.3, 0.0004, 0.8), 0.4, percent=True) == "30% (0.04% to 80%)"


@given(st.lists(st.floats(1e-30, 1e30), min_size=3, max_size=3), st.floats(1e-30, 1e30))
def test_no_figure_of_such_an_interval_is_zero(values, error):
    for sign in 1, -1:
        for show in rounded, percents:
            for text in show([sign * x for x in values], error):
                assert sign * float(re.sub("[,%]", "", text)) > 0


def test_the_printout_and_the_report_agree_with_the_summary(tmp_path):
    result = quietly(ps.analyze, normal_runs(4, 30, between=3), ci_prob=0.99, random_seed=0)
    row = rows(result).loc["parametric_variance"]
    assert 0 < row.lower < row.upper / 100
    lower, upper = re.search(r"parametric_variance +\S+ +(\S+) to (\S+)", str(result)).groups()
    assert float(lower) == pytest.approx(row.lower, rel=0.5)
    result.report(tmp_path / "report.html")
    assert f"{lower} to {upper}" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("", "-1,200 (-2,500 to 100)"),
        ("days", "-1,200 days (-2,500 to 100)"),
        ("%", "-1,200% (-2,500 to 100)"),
        ("£", "-£1,200 (-£2,500 to £100)"),
        ("$ per year", "-$1,200 per year (-$2,500 to $100)"),
        ("€/day", "-€1,200/day (-€2,500 to €100)"),
        ("£000", "-1,200 £000 (-2,500 to 100)"),
    ],
)
def test_a_currency_goes_before_its_figures(unit, expected):
    assert figures_of(Estimate(-1200, -2500, 100), 300, unit=unit) == expected


def test_a_currency_does_not_enter_an_exponent():
    assert (
        figures_of(Estimate(2e-6, 1.5e-6, 3e-6), 3e-7, unit="$") == "$2.0e-6 ($1.5e-6 to $3.0e-6)"
    )
