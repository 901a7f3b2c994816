import pandas as pd
import pymc as pm
import pytest

import ppl_sim as ps
from tests.helpers import assert_estimates, rates, rows, verdict
from tests.posterior.quadrature import build


def run(simulator=lambda rate, rng: rng.poisson(rate), **options):
    model = build(lambda: pm.Poisson("n", pm.Gamma("rate", 8, 1), observed=[11, 12]))
    options = {"replications": 2, "cores": 1, "random_seed": 0, "progressbar": False, **options}
    return ps.run(model, simulator, **options)


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_draws_are_added_until_the_precision_is_reached_and_none_is_run_twice(method):
    calls = []
    result = run(
        lambda rate, rng: calls.append(0) or rng.poisson(rate), precision=0.006, method=method
    )
    mean, draws = rows(result).loc["mean"], result.settings["simulate"]["draws"]
    assert 0.005 < (mean.upper - mean.lower) / 2 / mean.estimate <= 0.006
    assert verdict(result, "precision").passed
    assert_estimates(result, {"mean": 31 / 3})
    assert 2 * draws <= len(calls) <= 2 * draws + 10  # each stage repeats one run as a check


def test_the_same_call_resumes_to_the_same_result(tmp_path):
    options = {"precision": 0.02, "checkpoint": tmp_path / "runs.sqlite", "random_seed": None}
    pd.testing.assert_frame_equal(run(**options).summary(), run(**options).summary())


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"max_runs": 1000}, "max_runs=1,000 ran out"), ({"posterior": rates(500)}, "no more draws")],
)
def test_a_limit_that_comes_first_is_said(options, cause, tmp_path):
    with pytest.warns(ps.PplSimWarning, match=f"not reached.*{cause}"):
        result = run(precision=0.001, **options)
    assert result.settings["simulate"]["draws"] == 500
    result.save(tmp_path / "r.nc")
    assert not verdict(ps.load(tmp_path / "r.nc"), "precision").passed


def test_outputs_can_be_chosen_and_one_that_is_always_zero_holds_nothing_up():
    def simulator(rate, rng):
        return {"count": rng.poisson(rate), "about_zero": rng.normal(rate - 31 / 3), "never": 0}

    assert verdict(run(simulator, precision={"count": 0.05, "never": 0.05}), "precision").passed
    with pytest.raises(ps.PplSimError, match="Did you mean 'count'"):
        run(simulator, precision={"counts": 0.05})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"precision": 5}, "between 0 and 1"),
        ({"max_runs": 100}, "precision="),
        ({"precision": 0.1, "max_runs": 100, "draws": 100}, "does not cover"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        run(**options)
