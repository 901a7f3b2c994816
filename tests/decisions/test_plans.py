import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ppl_sim as ps
from tests.helpers import normal_runs, quietly, rates, rows, simulate
from tests.posterior.quadrature import build


def anova_error(draws, m, between, within):
    """Exact for normal output."""
    squares = (between + within / m) ** 2 / (draws - 1) + (within / m) ** 2 / (draws * (m - 1))
    return np.sqrt(2 * squares)


@pytest.mark.parametrize("replications", [3, 8])
@pytest.mark.parametrize("noise", [0.3, 3.5])
def test_the_plan_is_near_the_best_of_all_designs(noise, replications):
    y = normal_runs(2000, replications, within=noise)
    plan = ps.analyze(y, ci_prob=0.9, random_seed=0).plan(20_000, target="parametric_variance")
    error = anova_error(plan.draws, plan.replications, 1, noise**2)
    assert plan.draws * plan.replications <= 20_000
    assert error <= 1.15 * min(anova_error(20_000 // m, m, 1, noise**2) for m in range(2, 200))
    assert plan.half_width == pytest.approx(stats.norm.ppf(0.95) * error, rel=0.25)


@pytest.mark.parametrize("target", ["mean", "parametric_variance"])
@pytest.mark.parametrize("options", [{}, {"method": "importance", "proposal": "prior"}])
def test_the_planned_study_gives_the_promised_width(target, options):
    def run(draws, replications, seed):
        model = build(lambda: pm.Poisson("n", pm.Gamma("rate", 8, 1), observed=[11, 12]))
        simulator = ps.batched(lambda rate, rng: rng.poisson(rate))
        design = {"draws": draws, "replications": replications, "random_seed": seed}
        return quietly(ps.run, model, simulator, progressbar=False, **design, **options)

    plan = run(4000, 5, 0).plan(40_000, target=target)
    assert (plan.replications == 1) == (target == "mean")
    row = rows(run(plan.draws, plan.replications, 1)).loc[target]
    assert (row.upper - row.lower) / 2 == pytest.approx(plan.half_width, rel=0.25)


def test_refusals():
    runs = simulate(lambda rate, rng: rng.normal(rate, size=2), rates(), replications=1)
    result = quietly(ps.analyze, runs)
    for options, cause in [
        ({"target": "mean"}, "Name one of the outputs"),
        ({"target": "median"}, "target must be"),
        ({"target": "parametric_variance", "output": "y[0]"}, "two replications"),
    ]:
        with pytest.raises(ps.PplSimError, match=cause):
            result.plan(1000, **options)
