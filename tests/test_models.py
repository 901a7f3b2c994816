"""Each worked study against its closed form, or a calculation that shares no code with it."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import ppl_sim as ps
from analysis.cases import QUEUE
from models import (
    cost_effectiveness,
    exponential_demand,
    inventory,
    markov_demand,
    mm1_queue,
    overbooking,
    regression_forecast,
    scenario_demand,
    sporadic_demand,
)
from ppl_sim.cli import main
from tests.helpers import Z, assert_estimates, quietly, rows


def run(study, draws=4000, **options):
    scenarios = getattr(study, "scenarios", None)
    options = {"ci_prob": 0.9, "cores": 1, "random_seed": 0, "progressbar": False, **options}
    return ps.run(study.model, study.simulator, scenarios=scenarios, draws=draws, **options)


def assert_quantile(result, q, value):
    row = result.quantile(q).iloc[0]
    assert abs(row.estimate - value) < Z * (row.upper - row.lower) / 3.29


def grid(distribution, count):
    """Equally likely points."""
    return distribution.ppf((np.arange(count) + 0.5) / count)


@pytest.mark.parametrize(
    "path", sorted(Path(mm1_queue.__file__).parent.glob("*.py")), ids=lambda p: p.stem
)
def test_the_command_line_runs_it(path, tmp_path):
    assert quietly(main, ["run", str(path), "--draws", "100", "--out", str(tmp_path)]) == 0
    assert np.isfinite(ps.load(tmp_path / "result.nc").summary()["estimate"]).all()


@pytest.mark.parametrize("load", [0.3, 0.9, 1.0, 1.5])
def test_spitzers_identity_agrees_with_the_queues_markov_chain(monkeypatch, load):
    monkeypatch.setattr(mm1_queue, "CUSTOMERS", 200)
    found = mm1_queue.true_performance(2 * load, 2)["time_in_system"]
    assert found == pytest.approx(QUEUE.expected(np.array([2 * load, 2])), rel=1e-6)


def test_mm1_queue():
    data = mm1_queue.gaps, mm1_queue.durations
    rates = product(*(grid(stats.gamma(len(x), scale=1 / x.sum()), 30) for x in data))
    expected = [mm1_queue.true_performance(*pair)["time_in_system"] for pair in rates]
    assert_estimates(run(mm1_queue, 1000), {"mean": np.mean(expected)})


def test_sporadic_demand():
    truth = {"mean": 95.333, "parametric_variance": 558.598, "stochastic_variance": 380.667}
    assert_estimates(run(sporadic_demand), truth)


def test_markov_demand():
    assert_estimates(run(markov_demand, 20_000), {"mean": 21.667, "total_variance": 27.63})


def test_exponential_demand():
    result = run(exponential_demand, 20_000)
    assert_estimates(result, {"mean": 22.8333, "total_variance": 32.5247})
    assert_quantile(result, 0.9, 30.19)


def test_regression_forecast():
    z, w, x = regression_forecast.controls, regression_forecast.sales, np.array([1, -1, 1.5])
    beta, (squares,), *_ = np.linalg.lstsq(z, w)
    freedom, leverage = len(w) - 3, x @ np.linalg.solve(z.T @ z, x)
    noise = squares / (freedom - 2)
    result = run(regression_forecast)
    truth = {"parametric_variance": noise * leverage, "stochastic_variance": noise}
    assert_estimates(result, {"mean": beta @ x, **truth})
    scale = np.sqrt(squares / freedom * (1 + leverage))
    assert_quantile(result, 0.95, stats.t.ppf(0.95, freedom, beta @ x, scale))


def test_overbooking():
    study, chances = overbooking, grid(stats.uniform(0.8, 0.1), 2000)
    shows = study.showed.sum()
    weights = special.softmax(stats.binom.logpmf(shows, study.reserved.sum(), chances))
    result, costs = run(study), []
    assert result.tree.attrs["method"] == "exact"
    for name, settings in study.scenarios.items():
        k = np.arange(settings["reservations"] + 1)
        cost = np.where(k > 100, 3 * (k - 100), 100 - k)
        costs.append(stats.binom.pmf(k, k[-1], chances[:, None]) @ cost)
        mean = weights @ costs[-1]
        truth = {"mean": mean, "parametric_variance": weights @ (costs[-1] - mean) ** 2}
        assert_estimates(result, truth, scenario=name)
    best = np.bincount(np.argmin(costs, axis=0), weights, 3)
    np.testing.assert_allclose(
        result.compare("cost", best="min")["probability_best"], best, atol=0.03
    )


def test_inventory():
    """The demand in so many days is compound Poisson, whose law comes from a Fourier transform."""
    points = stats.qmc.Sobol(5, rng=0).random(1024)
    gap = stats.gamma.ppf(points[:, 0], (0.2 / 0.03) ** 2, scale=0.03**2 / 0.2)
    shares = stats.gamma.ppf(points[:, 1:], 1 + np.bincount(inventory.past_sizes))
    one_order = np.fft.rfft(np.insert(shares / shares.sum(1, keepdims=True), 0, 0, axis=1), 512)
    units = np.arange(512)

    def law(days):
        return np.fft.irfft(np.exp(days / gap[:, None] * (one_order - 1)))

    result = run(inventory)
    for name, settings in inventory.scenarios.items():
        available = (np.maximum(25 - units, 0) + settings["quantity"])[:, None]
        scores = {"type_1": units <= available, "type_2": np.minimum(available / units.clip(1), 1)}
        for output, score in scores.items():
            leads = product((1, 2, 3), repeat=2)
            mean = np.mean([np.sum(law(a) @ score * law(7 + b - a), axis=1) for a, b in leads])
            assert_estimates(result, {"mean": mean}, scenario=name, output=output)


def test_scenario_demand():
    """Given the cv the months are independent, so each has an integral of its own."""
    study, cv = scenario_demand, grid(stats.lognorm(0.5, scale=0.4), 300)[:, None]
    s = np.sqrt(np.log1p(cv**2))
    # Demand over its level; and the law that weighting by size gives it, for partial means.
    families = {
        "gamma": [stats.gamma(cv**-2 + k, scale=cv**2) for k in (0, 1)],
        "lognormal": [stats.lognorm(s, scale=np.exp(k * s**2 / 2)) for k in (-1, 1)],
    }
    logs = np.zeros((2, len(cv)))
    for (i, (ratio, _)), month in product(enumerate(families.values()), range(3)):
        levels = grid(stats.lognorm(0.15, scale=study.FORECASTS[month]), 200)
        each = sum(ratio.logpdf(x / levels) - np.log(levels) for x in study.past[:, month])
        logs[i] += special.logsumexp(each, axis=1) - np.log(len(levels))

    result = run(study)
    evidence = special.logsumexp(logs, axis=1) - np.log(len(cv))
    np.testing.assert_allclose(result.model_weights()["log_evidence"], evidence, atol=0.05)
    for name, forecast in {"steady": 100, "promotion": 125}.items():
        level = grid(stats.lognorm(0.15, scale=forecast), 2000)
        lost = [
            20 * np.mean(level * sized.sf(140 / level) - 140 * ratio.sf(140 / level), axis=1)
            for ratio, sized in families.values()
        ]
        mean = np.sum(special.softmax(logs) * lost)
        assert_estimates(result, {"mean": mean}, scenario=name, output="lost")
    assert "model_variance" in rows(result).index


def test_cost_effectiveness():
    """Against the sum of a matrix's powers, and nested sampling for the value of the trials."""
    study = cost_effectiveness
    result = run(study, draws=3000).annotate(goals=study.goals)
    rng, size = np.random.default_rng(1), (400, 60)

    def normal(name, mean, sd, noise):
        seen = study.model.rvs_to_values[study.model[name]].eval()
        precision = sd**-2 + len(seen) / noise**2
        return stats.norm((mean / sd**2 + seen.sum() / noise**2) / precision, precision**-0.5)

    ratio = grid(normal("trials", 0, 2, 0.3), size[0])[:, None]
    falls, dies = rng.beta(133, 1069, size), rng.beta(63, 339, size)
    bill = normal("bills", 9000, 5000, 3000).rvs(size, rng)
    quality = normal("survey", 0.6, 0.15, 0.2).rvs(size, rng)

    def benefit(price=0, potency=0):
        risk = falls * np.exp(potency * ratio)
        step = np.stack([0.98 - risk, risk, 0 * risk, 1 - dies], -1).reshape(*size, 2, 2) / 1.035
        years = np.linalg.solve(np.eye(2) - step, np.eye(2) - np.linalg.matrix_power(step, 30))
        return years[..., 0, 0] * (25_500 - price) + years[..., 0, 1] * (30_000 * quality - bill)

    gains = np.array([benefit(**x) - benefit() for x in study.scenarios.values()])
    now = gains.mean(axis=(1, 2))
    whole, trials = (x.max(axis=0).mean() - now.max() for x in (gains, gains.mean(axis=2)))
    found = result.information_value().set_index("input")
    for name, true in ("all", whole), ("trials", trials):
        assert abs(found.evppi[name] - true) < Z * (found.upper - found.lower)[name] / 3.29
    assert found.evppi["registry"] < 0.01 * whole
