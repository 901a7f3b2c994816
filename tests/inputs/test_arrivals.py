import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl_sim as ps
from ppl_sim.cli import main
from ppl_sim.core.record import Record
from ppl_sim.inputs.graph import value_of
from ppl_sim.inputs.streams.arrivals import Arrivals
from ppl_sim.posterior.blocks import split
from ppl_sim.posterior.log_densities import pointwise
from tests.helpers import Z, assert_follows, assert_mean, quietly, rows

MONDAY = pd.Timestamp("2026-03-02")


def log(days=10, mean=300, start=MONDAY):
    """Simulated, from 08:00 to 18:00 and busiest at 13:00."""
    rng = np.random.default_rng(0)
    hours = [
        24 * d + rng.triangular(8, 13, 18, rng.poisson(mean * rng.gamma(50, 0.02)))
        for d in range(days)
    ]
    return pd.Series(start + pd.to_timedelta(np.concatenate(hours), "h").floor("s"))


def counts_of(model):
    return value_of(model.rvs_to_values[model["x"]])


def built(times, said=(), **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = ps.arrival_model("x", times, **options)
    assert len(caught) == len(said), [str(x.message) for x in caught]
    assert all(text in str(x.message) for text, x in zip(said, caught, strict=True)), [
        str(x.message) for x in caught
    ]
    return model


MEANS, BLOCKS = np.array([2.0, 5, 9, 4]), np.array([0, 0, 1, 1])


def test_the_likelihood_is_scipy_s():
    model = ps.arrival_model("x", log(4))
    (block,) = split(model)
    point = {
        "x_roughness": [50.0],
        "x_curve": [np.zeros(model["x_curve"].type.shape)],
        "x_day_cv": [0.2],
        "x_hour_cv": [0.3],
    }
    found = pointwise(block, block.observed)({n: np.array(x) for n, x in point.items()})[0][0]
    node = model["x"].owner
    (means,) = node.inputs[2].eval(
        {model[n]: point[n][0] for n in list(point)[:2]}, mode="FAST_COMPILE"
    )
    blocks = value_of(node.inputs[6])
    totals = np.bincount(blocks, means)
    for counts, own in zip(counts_of(model), found, strict=True):
        seen, n = np.bincount(blocks, counts).astype(int), counts.sum()
        expected = stats.nbinom.logpmf(n, 25, 25 / (25 + means.sum()))
        expected += stats.dirichlet_multinomial.logpmf(
            seen, len(totals) / 0.09 * totals / totals.sum(), n
        )
        for index, total in enumerate(totals):
            inside = blocks == index
            expected += stats.multinomial.logpmf(counts[inside], seen[index], means[inside] / total)
        assert own == pytest.approx(expected, abs=1e-3)


def test_the_stream_has_that_distribution_and_its_score_measures_slopes():
    arrivals = Arrivals("x", np.array([10.0, 11, 12, 13, 14]), BLOCKS, (-1,))
    stream, score = arrivals.opened(np.random.default_rng(0), MEANS[None], 0.2, 0.3)
    days = stream(4000)
    assert all(np.all(np.diff(x) >= 0) for x in days)
    assert_follows(np.concatenate(days) % 1, stats.uniform.cdf)
    counts = np.array([np.histogram(x, arrivals.edges)[0] for x in days])
    n, jitter = counts.sum(axis=1), np.random.default_rng(1).random((3, 4000))
    parts = [
        (n, stats.nbinom(25, 25 / 45)),
        (
            first := counts[:, :2].sum(axis=1),
            stats.betabinom(n, *(2 / 0.09 * np.array([7, 13]) / 20)),
        ),
        (counts[:, 0], stats.binom(first, 2 / 7)),
    ]
    for (k, exact), u in zip(parts, jitter, strict=True):
        assert_follows(exact.cdf(k) - u * exact.pmf(k), stats.uniform.cdf)
    each = np.array([arrivals.score(x, MEANS, 0.2, 0.3) for x in counts])
    np.testing.assert_allclose(score()[:5], [4000, *each.sum(axis=0)])
    for column in each.T:
        assert_mean(column, 0)
    # The expected count in a bin has a slope of 1 in its own coordinate, and of 0 in the others.
    slopes = np.linalg.lstsq(each, counts - MEANS)[0]
    np.testing.assert_allclose(slopes, np.eye(4), atol=0.05)


def test_weekdays_do_not_put_later_days_out_of_step():
    arrivals, means = Arrivals("x", np.arange(5.0), BLOCKS, (0, 4)), np.array([MEANS, 50 * MEANS])
    one, other = (arrivals.opened(np.random.default_rng(0), means, 0.2, 0.3)[0] for _ in range(2))
    assert len(one(weekday=0)) < len(other(weekday=4)) / 10
    np.testing.assert_array_equal(one(weekday=0), other(weekday=0))
    for covariates in {}, {"weekday": 5}, {"weekday": "Monday"}:
        with pytest.raises(ps.PplSimError, match="have: 0, 4"):
            one(**covariates)
    with pytest.raises(ps.PplSimError, match="takes only: weekday"):
        one(day=0)


def test_every_form_of_a_log_gives_the_same_counts():
    times, window = log(), {"window": ("08:00", "18:00")}
    expected = counts_of(built(times, **window))
    binned = times.dt.floor("5min").value_counts()
    minutes = (times - MONDAY).dt.total_seconds() / 60
    assert expected.shape == (10, 120)
    assert expected.sum() == len(times)
    for model in [
        built(times.sample(frac=1, random_state=0), **window, unit="hours"),
        built(times.astype(str).tolist(), window=(480, 1080)),
        built(times.astype(str) + "+01:00", **window),
        built(times.dt.tz_localize("Asia/Tokyo"), **window),
        built(times.dt.tz_localize("UTC"), ["in UTC"], **window),
        built(times.dt.floor("min"), **window),
        built(times - MONDAY, window=(480, 1080)),
        built(minutes, period=1440, window=(480, 1080)),
        built(binned.index, ["hold no zero"], counts=binned.to_numpy(), **window),
    ]:
        np.testing.assert_array_equal(counts_of(model), expected)
    assert counts_of(built(times.dt.floor("30min"), ["rounded down"])).shape == (10, 20)
    assert counts_of(built(log(21), ["closed then"], period="7D")).shape[0] == 3


def test_what_is_left_out_is_named():
    times, day = log(14), log(14).dt.day
    assert len(counts_of(built(times[times.dt.day_of_week < 5]))) == 10
    assert (
        len(counts_of(built(times[day != 4], ["2026-03-04). They are taken to be closed"]))) == 13
    )
    assert len(counts_of(built(times[(day > 2) | (times.dt.hour > 12)], ["begin or end"]))) == 13
    built(times[times.dt.hour != 12], ["from 12:00 to 13:00"])
    built(
        times[(times.dt.day_of_week != 5) | (times.dt.hour < 13)], ["on a Saturday"], by="weekday"
    )
    built(times, ["outside the window"], window=("09:00", "18:00"))
    built(times[day == 2], ["variation between days cannot be known"])
    stray = pd.concat([times, pd.Series([pd.Timestamp(0)])])
    np.testing.assert_array_equal(counts_of(built(stray, ["1970-01-01"])), counts_of(built(times)))
    with pytest.warns(ps.PplSimWarning) as caught:
        ps.arrival_model("x", times + pd.Timedelta("11h"))
    assert "each shift is split" in str(caught[-1].message)
    sparse = log(40, mean=2)
    assert (
        len(counts_of(built(sparse, ["count as periods without any"])))
        == np.ptp(sparse.dt.day_of_year) + 1
    )


def test_a_change_of_the_clocks():
    days = log(start=pd.Timestamp("2026-03-24"))
    np.testing.assert_array_equal(
        counts_of(built(days.dt.tz_localize("Europe/Paris"))), counts_of(built(days))
    )
    hours = pd.date_range("2026-10-20", "2026-10-29 23:00", freq="h", tz="Europe/Paris")
    counts = np.random.default_rng(0).poisson(30, len(hours))
    for times, said in (
        (hours, "2026-10-25"),
        (hours.astype(str), "2026-10-25"),
        (hours.tz_localize(None), "2026-10-25"),
    ):
        assert counts_of(built(times, [said], counts=counts)).shape == (9, 24)


@pytest.mark.parametrize(
    ("times", "options", "said"),
    [
        ([1.0, 5, 9], {}, "period= in their unit"),
        ([1.0, 5, 9], {"period": 24, "by": "weekday"}, "needs timestamps"),
        ([1.0, np.nan], {"period": 24}, "missing"),
        (["3/2/2026 9:00"], {}, "ps.read_table"),
        (pd.date_range(MONDAY, periods=9), {}, "same point"),
        ([1.0, 5, 9], {"period": 24, "window": (20, 4)}, "span midnight"),
        ([1.0, 5, 9], {"period": 24, "window": (20, 22)}, "no arrivals in the window"),
        ([0, 1, 2, 4.5], {"period": 24, "counts": [1, 2, 3, 4]}, "equal bins"),
        ([0, 1, 1, 2], {"period": 24, "counts": [1, 2, 3, 4]}, "same bin"),
        ([0, 1, 2], {"period": 24, "counts": [1, -2, 3]}, "negative"),
        ([0, 1, 2], {"period": 24, "counts": [1, 2]}, "an entry for each"),
        (pd.date_range(MONDAY, periods=9, freq="h"), {"period": "daily"}, "length of time"),
    ],
)
def test_what_is_refused(times, options, said):
    with pytest.raises(ps.PplSimError, match=said):
        ps.arrival_model("x", times, **options)


def test_the_starter_goes_from_a_log_to_a_report(tmp_path, capsys):
    assert main(["new", str(tmp_path), "--arrivals"]) == 0
    flags = ["--out", str(tmp_path / "results"), "--budget", "200", "--seed", "1", "--cores", "1"]
    assert quietly(main, ["run", str(tmp_path / "study.py"), *flags]) == 0
    assert "best scenario is three nurses" in " ".join(capsys.readouterr().out.split())
    result = ps.load(tmp_path / "results/result.nc")
    assert all(check.status != "failed" for check in Record(result.tree).fit.checks)
    shares = quietly(result.contributions).set_index("input")
    assert set(shares.index) == {"arrivals", "service_time", "interactions"}
    doubled = quietly(result.data_value, 10).set_index("input").loc["arrivals"].iloc[0]
    assert doubled.observations == 10
    assert doubled.variance_reduction == pytest.approx(
        shares.share["arrivals"].iloc[0] / 2, abs=0.1
    )
    # The data were simulated with 56 arrivals a day, and a peak at 09:30.
    posterior = result.tree["posterior"]
    total, rate = posterior["arrivals_total"], posterior["arrivals_rate"].mean(["chain", "draw"])
    assert abs(total.mean() - 56) < Z * total.std() < 20
    assert abs(rate.idxmax() - 570) < 30
    assert rows(result).method.iloc[0] == "metamodel"
