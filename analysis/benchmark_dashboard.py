"""The dashboard of two large studies: its size, and how long it takes to write and to open.

Run it with ``python -m analysis.benchmark_dashboard``. It needs Chromium on the PATH.
"""

import shutil
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
from playwright.sync_api import sync_playwright

import ppl_sim as ps
from analysis.measuring import print_table, timed


def many_outputs() -> ps.Result:
    """Three plans for a hospital of 16 wards, on simulated data."""
    data = np.random.default_rng(0)
    with pm.Model() as model:
        pm.Poisson("admissions", pm.Gamma("rate", 1, 0.1), observed=data.poisson(20, 14))
        pm.Exponential("stays", pm.Gamma("leaving", 1, 1), observed=data.exponential(4, 60))
        pm.Binomial("returns", 80, pm.Beta("returning", 1, 1), observed=9)

    def wards(
        rate: float, leaving: float, returning: float, rng: np.random.Generator, cut: float = 0
    ) -> dict[str, float]:
        load = rate / leaving * (1 - cut) * (1 + returning * (1 + 8 * cut))
        return {f"ward {i + 1}": x for i, x in enumerate(rng.poisson(load * np.arange(1, 17) / 8))}

    scenarios = {"now": {}, "shorter stays": {"cut": 0.05}, "much shorter stays": {"cut": 0.1}}
    return ps.run(model, wards, scenarios=scenarios, random_seed=0, progressbar=False)


def epidemic(starts: Any = (10, 20, 30, 40), cuts: Any = range(10, 61, 10)) -> ps.Result:
    """A chain-binomial epidemic over 100 days, under each start and strength of distancing."""
    with pm.Model() as model:  # the data are simulated
        pm.Poisson("contacts", 300 * pm.Gamma("spread", 1, 1), observed=105)
        illnesses = np.random.default_rng(0).exponential(7, 80)
        pm.Exponential("illnesses", pm.Gamma("recovery", 1, 1), observed=illnesses)

    @ps.batched
    def outbreak(
        spread: Any, recovery: Any, rng: np.random.Generator, start: int, cut: float
    ) -> dict[str, Any]:
        well, ill, curve = np.full(len(spread), 9980), np.full(len(spread), 20), []
        for day in range(100):
            force = spread * (1 - cut * (day >= start)) * ill / 10_000
            new = rng.binomial(well, -np.expm1(-force))
            well, ill = well - new, ill + new - rng.binomial(ill, -np.expm1(-recovery))
            curve.append(ill)
        infected = np.transpose(curve)
        cost = 9980 - well + 250 * cut * (100 - start)
        return {"infected": infected, "peak": infected.max(axis=1), "cost": cost}

    scenarios = {
        f"{cut}% from day {start}": {"start": start, "cut": cut / 100}
        for start in starts
        for cut in cuts
    }
    options: dict[str, Any] = {"draws": 300, "replications": 3, "progressbar": False}
    result = ps.run(model, outbreak, scenarios=scenarios, random_seed=0, **options)
    return result.annotate(goals={"cost": "min"}, units={"infected": "people", "peak": "people"})


def measured(name: str, study: Callable[[], ps.Result], browser: Any, path: Path) -> list[str]:
    running, result = timed(study)
    writing, _ = timed(lambda: result.report(path))
    page = browser.new_page(offline=True)

    def opened() -> None:
        page.goto(path.as_uri())
        page.wait_for_function("[...document.querySelectorAll('figure')].every((x) => x.drawnAt)")

    seconds = writing, timed(opened)[0], running
    size = path.stat().st_size / 1e6
    return [name, f"{size:.1f}", *(f"{x:.1f}" for x in seconds), f"{writing / running:.2g}"]


def main() -> None:
    warnings.simplefilter("ignore", ps.PplSimWarning)
    studies = {"16 outputs in 3 scenarios": many_outputs, "100 days in 24 scenarios": epidemic}
    header = ["Study", "MB", "Seconds to write", "To first view", "To run the study", "Write / run"]
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        rows = (measured(*x, browser, Path(folder, "report.html")) for x in studies.items())
        print_table("The dashboard", header, rows)


if __name__ == "__main__":
    main()
