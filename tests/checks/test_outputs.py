import numpy as np
import pytest

import ppl_sim as ps
from analysis.cases import CASES, long_table
from tests.helpers import normal_runs, quietly, rates, simulate, verdict


def failing(runs, check, words, **options):
    with pytest.warns(ps.PplSimWarning) as caught:
        result = ps.analyze(runs, random_seed=0, **options)
    found = verdict(result, check)
    assert not found.passed
    assert words in found.message
    assert any(words in str(warning.message) for warning in caught)
    assert words in " ".join(str(result).split())
    return found


@pytest.mark.parametrize("name", ["queue", "pass or fail", "normal", "claims"])
def test_sound_studies_pass(name):
    rng = np.random.default_rng(0)
    m = 40 if name == "pass or fail" else 5  # with fewer, noise does set its width
    results = [quietly(ps.analyze, CASES[name].experiment(200, m, rng)[1]) for _ in range(60)]
    assert sum(not result.checks.passed.all() for result in results) <= 3


def test_a_queue_near_instability_has_no_mean():
    rng = np.random.default_rng(0)
    arrival, service = rng.gamma(100, 0.0085, 1200), rng.gamma(100, 0.01, 1200)
    slack = (service - arrival)[service > arrival]
    y = rng.exponential(1 / slack[:, None], (len(slack), 5))
    assert failing(y, "tails", "may not exist").value > 0.5


def test_dependent_draws():
    y = CASES["sporadic demand"].experiment(1000, 5, np.random.default_rng(0), 0.9)[1]
    assert failing(y, "dependence", "longer posterior").value < 0.2


def test_too_few_draws_depends_on_the_interval_asked():
    assert ps.analyze(normal_runs(100), ci_prob=0.9).checks.passed.all()
    failing(normal_runs(100), "draws", "at least 1,000 draws", ci_prob=0.99)


def test_too_few_replications():
    failing(normal_runs(100, 2, between=0.1), "replications", "more replications")


def test_a_simulator_that_fixes_its_own_seed():
    runs = quietly(simulate, lambda rate: np.random.default_rng(1).exponential(rate), rates())
    failing(runs, "identical_replications", "sets its own seed")


def test_an_output_without_noise_beside_one_with_it_is_sound():
    runs = simulate(lambda rate, rng: {"cost": 2 * rate, "n": rng.poisson(rate)}, rates())
    assert ps.analyze(runs).checks.passed.all()


def test_seeds_shared_between_draws():
    y = normal_runs(within=0.2) + np.random.default_rng(1).normal(size=5)
    failing(y, "shared_noise", "seed of its own")


def test_runs_that_go_missing_with_a_parameter():
    theta, y = CASES["claims"].experiment(300, 4, np.random.default_rng(0))
    y[theta[1] > 1.3, 1:] = np.nan
    table, columns = long_table(theta, y)
    assert failing(table, "missing_runs", "values of theta1", **columns).value == np.isnan(y).sum()
