"""Measure the answers about decisions against known ones. Prints tables of docs/calibration.md.

Run from the top of the project:  python -m analysis.decisions
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import ppl_sim as ps
from analysis.calibration import LEVEL, analyzed, covers
from analysis.cases import CASES, long_table, truth
from analysis.measuring import experiments_argument, pool, print_means, repeat

_FIRST, _SECOND = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8
_ISHIGAMI = np.array([_FIRST, _SECOND, 0, 0.01 * np.pi**8 * 8 / 225])
_REST = [f"theta{i}" for i in range(2, 50)]
SHARES: dict[str, tuple[Any, Any]] = {  # groups, and the true shares with the interactions last
    "sporadic demand": (
        {"rate": ["theta0"], "sizes": [f"theta{i}" for i in range(1, 6)]},
        np.array([454.42, 99.22, 4.96]) / 558.6,
    ),
    "Ishigami": (None, _ISHIGAMI / _ISHIGAMI.sum()),
    "2 of 50": (
        {"a": ["theta0"], "b": ["theta1"], "ignored": _REST},
        np.array([1, 1, 0, np.expm1(0.09)]) / (np.exp(0.09) + 1),
    ),
    "all of 50": ({"few": ["theta0", "theta1"], "many": _REST}, np.array([0.04, 0.96, 0])),
}
BUDGET = 10_000


def contributions(rng: Generator, name: str, draws: int) -> dict[str, float]:
    groups, true = SHARES[name]
    found = analyzed(*CASES[name].experiment(draws, 5, rng), rng).contributions(groups)
    errors = np.abs(found["share"] - true)
    held = (found["lower"] <= true) & (true <= found["upper"])
    return {
        "mean error": errors.mean(),
        "all within 0.04": errors.max() <= 0.04,
        "coverage, first input": held.iloc[0],
        "coverage, second": held.iloc[1],
        "coverage, interactions": held.iloc[-1],
    }


def comparison(rng: Generator, with_parameters: bool) -> dict[str, float]:
    """The difference is N(0.7, 1) over the draws, and noise adds a half to that variance."""
    theta = rng.standard_normal((2, 2000))
    first = 5 * theta[0, :, None] + rng.normal(0, 3, (2000, 4))
    second = first + 0.7 + theta[1, :, None] + rng.normal(0, np.sqrt(2), (2000, 4))
    (a, columns), (b, _) = long_table(theta, first), long_table(theta, second)
    table = pd.concat([a.assign(scenario="a"), b.assign(scenario="b")])
    columns["parameters"] = columns["parameters"] if with_parameters else None
    result = ps.analyze(table, scenario="scenario", random_seed=rng, **columns)
    found = result.compare("y", best="min").iloc[0]
    error = found["probability_best"] - stats.norm.cdf(0.7)
    regret = stats.norm.pdf(0.7) - 0.7 * stats.norm.sf(0.7)
    return {
        "bias": error,
        "mean error": abs(error),
        "within 0.03": abs(error) <= 0.03,
        "regret over the true one": found["expected_regret"] / regret,
        "bias of the raw means": np.mean((second - first).mean(axis=1) > 0) - stats.norm.cdf(0.7),
    }


@cache
def design_error(name: str, replications: int) -> float:
    """The root mean square error of the ANOVA estimate, by simulating one draw's part in it."""
    known, rng = truth(CASES[name]).moments, np.random.default_rng(0)
    y = CASES[name].experiment(4_000_000 // replications, replications, rng)[1]
    part = (y.mean(axis=1) - known["mean"]) ** 2 - y.var(axis=1, ddof=1) / replications
    return float(part.std() / np.sqrt(BUDGET // replications))


def planning(rng: Generator, name: str, replications: int) -> dict[str, float]:
    pilot = analyzed(*CASES[name].experiment(400, replications, rng), rng)
    plan = pilot.plan(BUDGET, target="parametric_variance")
    best = min(design_error(name, m) for m in (2, 3, 4, 6, 8, 12, 16, 24, 32, 48))
    error = design_error(name, plan.replications)
    return {
        "replications": plan.replications,
        "error over the best": error / best,
        "within 15%": error <= 1.15 * best,
        "promised over true half-width": plan.half_width / (stats.norm.ppf(0.95) * error),
    }


def stopping(rng: Generator, name: str, precision: float) -> dict[str, float]:
    case = CASES[name]
    theta = case.parameters(rng.standard_normal((case.dimension, 8000)))
    result = ps.run(
        None,
        ps.batched(lambda theta, rng: case.simulate(theta.T, rng)),
        posterior=pd.DataFrame({"theta": list(theta.T)}),
        precision=precision,
        replications=2,
        cores=1,
        ci_prob=LEVEL,
        random_seed=rng,
        progressbar=False,
    )
    rows, known = result.summary().set_index("quantity"), truth(case).moments
    found = {name.replace("_", " "): covers(rows.loc[name], value) for name, value in known.items()}
    return {"draws": result.settings["simulate"]["draws"], **found}


def information(rng: Generator, noise: float, metamodel: bool | None) -> dict[str, float]:
    """An option gains 0.3 plus three normal inputs. A fourth moves both options alike."""
    sds = np.array([10, 1, 0.6, 0.25])
    draws = pd.DataFrame(rng.normal(0, sds, (4000, 4)), columns=["common", "a", "b", "c"])

    @ps.batched
    def gain(common: Any, a: Any, b: Any, c: Any, rng: Generator, act: int) -> Any:
        return common + act * (0.3 + a + b + c) + rng.normal(0, noise, (2, len(a)))[act]

    options: dict[str, Any] = {"metamodel": metamodel, "ci_prob": LEVEL, "progressbar": False}
    scenarios = {"wait": {"act": 0}, "act": {"act": 1}}
    result = ps.run(None, gain, posterior=draws, scenarios=scenarios, random_seed=rng, **options)
    found = result.information_value(best="max")
    spreads = np.array([1e-9, *sds[1:], np.linalg.norm(sds[1:])])
    true = spreads * stats.norm.pdf(0.3 / spreads) - 0.3 * stats.norm.sf(0.3 / spreads)
    errors, held = (
        (found["evppi"] - true) / true[-1],
        (found["lower"] <= true) & (true <= found["upper"]),
    )
    return {
        "EVPI's bias": errors[4],
        "EVPPI's error": errors[1:4].abs().mean(),
        "Idle input's": errors[0],
        "EVPI's coverage": held[4],
        "EVPPI's coverage": held[1:4].mean(),
    }


def main() -> None:
    count = experiments_argument(__doc__, default=500)
    tables: list[tuple[str, list[str], Any, list[tuple[Any, ...]]]] = [
        (
            "Contributions, with 5 replications",
            ["Case", "Draws"],
            contributions,
            [*((name, 2000) for name in SHARES), ("sporadic demand", 200)],
        ),
        ("Probability of being best", ["Parameters known"], comparison, [(True,), (False,)]),
        (
            "The value of information, in parts of the EVPI",
            ["Noise", "Metamodel"],
            information,
            [(noise, metamodel) for noise in (0.1, 2, 8) for metamodel in (None, False)],
        ),
        (
            "Plans for the parametric variance, from 400 draws",
            ["Case", "Pilot's replications"],
            planning,
            [(name, m) for name in ("noisy", "sporadic demand", "stock-out") for m in (2, 5)],
        ),
        (
            "Coverage after stopping at a precision",
            ["Case", "Precision"],
            stopping,
            [("queue", 0.05), ("sporadic demand", 0.015), ("pass or fail", 0.02), ("claims", 0.05)],
        ),
    ]
    with pool() as workers:
        for title, labels, experiment, cells in tables:
            found = ((list(cell), repeat(workers, experiment, count, *cell)) for cell in cells)
            print_means(title, labels, found)


if __name__ == "__main__":
    main()
