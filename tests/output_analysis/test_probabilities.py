import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from analysis.cases import CASES, long_table
from ppl_sim.estimators.quantiles import Distribution, run_probability, run_quantile
from ppl_sim.estimators.sample import Sample
from tests.helpers import assert_covers, normal_runs, quietly, rates, rows

ONE_RUN = stats.nbinom(200, 1 / 1.1)  # Poisson, mixed over the Gamma(200, scale 0.1) of its rate


@pytest.fixture(scope="module")
def counts():
    table, columns = long_table(*CASES["noisy"].experiment(4000, 4, np.random.default_rng(0)))
    return ps.analyze(table, ci_prob=0.9, random_seed=0, **columns)


def test_quantiles_of_a_discrete_output_are_values_it_takes(counts):
    found = counts.quantile([0.1, 0.5, 0.9])
    assert list(found) == ["scenario", "output", "q", "estimate", "lower", "upper"]
    assert (found[["estimate", "lower", "upper"]] % 1 == 0).all().all()
    assert ((found.lower <= ONE_RUN.ppf(found.q)) & (ONE_RUN.ppf(found.q) <= found.upper)).all()
    assert rows(counts).upper["prediction"] == ONE_RUN.ppf(0.95)


def test_probabilities_of_the_expected_output_and_of_one_run(counts):
    found = counts.probability("y", above=22).set_index("quantity")
    known = {"performance": stats.gamma(200, scale=0.1).sf(22), "prediction": ONE_RUN.sf(22)}
    for quantity, value in known.items():
        row = found.loc[quantity]
        assert abs(row.estimate - value) < 1.25 * (row.upper - row.lower) < 0.06


def test_bounds_are_strict(counts):
    chances = [
        counts.probability("y", **bounds).estimate[1]
        for bounds in ({"below": 20}, {"above": 19, "below": 21}, {"above": 20})
    ]
    assert sum(chances) == pytest.approx(1)


def test_an_event_never_seen_keeps_an_upper_bound(counts):
    found = counts.probability("y", above=1000)
    assert (found.estimate == 0).all()
    assert (found.upper > 0).all()


@pytest.mark.parametrize("autocorrelation", [0, 0.8])
def test_errors_allow_for_replications_and_for_dependent_draws(autocorrelation):
    rng, hits = np.random.default_rng(0), []
    one_run = stats.norm(10, np.sqrt(5))
    for _ in range(400):
        sample = Sample.of(CASES["normal"].experiment(500, 20, rng, autocorrelation)[1])
        quantile = run_quantile(sample, Distribution.of_runs(sample), 0.9, 0.9)
        chance = run_probability(sample, sample.runs > 12, 0.9)
        hits.append(
            [
                quantile.lower <= one_run.ppf(0.9) <= quantile.upper,
                chance.lower <= one_run.sf(12) <= chance.upper,
            ]
        )
    for column in np.transpose(hits):
        assert_covers(column)


def test_a_quantile_beyond_the_runs_is_left_open():
    with pytest.warns(ps.PplSimWarning, match="open"):
        assert ps.analyze(normal_runs(200)).quantile(0.9999).upper[0] == np.inf


def test_bad_questions_are_refused(counts):
    with pytest.raises(ps.PplSimError, match="between 0 and 1"):
        counts.quantile(90)
    with pytest.raises(ps.PplSimError, match="above=, below="):
        counts.probability("y")
    with pytest.raises(ps.PplSimError, match="no output 'z'"):
        counts.probability("z", above=1)
    with pytest.raises(ps.PplSimError, match="Nothing is both"):
        counts.probability("y", above=2, below=1)


@pytest.mark.parametrize(("runs", "ranks"), [(100, [85, 95]), (400, [350, 370])])
def test_the_clt_interval_of_a_quantile_is_between_the_papers_order_statistics(runs, ranks):
    """Equation (15) of Muñoz (2009): 0.9 n -+ 1.645 sqrt(0.09 n), rounded outward."""
    with pm.Model() as model:
        pm.Normal("x")
    options = {"draws": runs, "replications": 1, "ci_prob": 0.9, "intervals": "clt"}
    result = quietly(ps.run, model, lambda x: x, random_seed=0, progressbar=False, **options)
    ordered = np.sort(result.tree["simulation"]["y"].values.ravel())
    found = result.quantile(0.9).iloc[0]
    assert [found.lower, found.upper] == ordered[np.subtract(ranks, 1)].tolist()


def test_other_scenarios_tell_a_constant_from_an_event_that_was_not_seen():
    def plan(rate, rng, go=1):
        spilt = rng.random(len(rate)) < 0.3 * go
        return {"gain": go * rng.normal(rate - 10), "spilt": spilt, "litres": 500 * spilt}

    options = {"scenarios": {"go": {}, "stop": {"go": 0}}, "progressbar": False, "random_seed": 0}
    result = quietly(ps.run, None, ps.batched(plan), posterior=rates(), **options)
    gain, spilt, litres = (
        rows(result, x, "stop").loc["mean", ["lower", "upper"]].tolist()
        for x in ("gain", "spilt", "litres")
    )
    assert gain == [0, 0]
    assert 0.001 < spilt[1] < 0.005  # of 1,000 runs
    assert litres == pytest.approx([0, 500 * spilt[1]])
    assert result.data_value(20, output="gain", observations=20).variance_reduction[0] == 0.5
