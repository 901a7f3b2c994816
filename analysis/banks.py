"""Many runs of each stream case, made once, from which experiments draw their own at random.

The runs and their scores come from ``ps.simulate``. An experiment hands some of them to the
estimators as ``ps.analyze`` would, without the cost of a tree.
"""

import functools
import pickle
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

import ppl_sim as ps
from ppl_sim.core.groups import groups_of
from ppl_sim.estimators.metamodel.covariates import Covariates, Population, Scores
from ppl_sim.estimators.sample import Array, Sample
from ppl_sim.output_analysis.covariates import covariates_of
from ppl_sim.output_analysis.runs import Runs

LEVEL = 0.9
FOLDER = Path("build/banks")  # delete it to make the runs again
POSTERIOR, DRAWS, REPLICATIONS = 100_000, 40_000, 5


@dataclass(frozen=True)
class Bank:
    y: Array
    scored: Covariates
    unscored: Covariates  # as if the simulator took the parameters
    truth: dict[str, float]

    def experiment(
        self, rng: Generator, draws: int, replications: int, posterior: int, scores: bool
    ) -> tuple[Sample, Covariates]:
        """``posterior`` is the length of the fit that the draws are to come from."""
        source, runs = self.scored if scores else self.unscored, rng.choice(DRAWS, draws, False)
        others = np.delete(np.arange(POSTERIOR), source.rows[runs])
        rows = np.append(source.rows[runs], rng.choice(others, max(posterior - draws, 0), False))
        values, _, independent, families = source.population
        families = None if families is None else families[rows]
        population = Population(
            values[rows], np.full(len(rows), 1 / len(rows)), independent, families
        )
        kept = source.scores and Scores(*(x[runs, :replications] for x in source.scores))
        sample = Sample.of(self.y[runs, :replications], independent=independent)
        sample = replace(sample, families=None if families is None else families[:draws])
        return sample, Covariates(population, np.arange(draws), kept)


@functools.lru_cache(1)
def bank(name: str) -> Bank:
    found: Bank = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    return found


def fill(name: str) -> None:
    if (FOLDER / f"{name}.pickle").exists():
        return
    from analysis.stream_cases import STREAM_CASES

    warnings.simplefilter("ignore", ps.PplSimWarning)
    case = STREAM_CASES[name]
    model = case.model()
    fit = ps.fit(model, draws=POSTERIOR, random_seed=0)
    options: dict[str, Any] = {"model": model, "cores": 1, "random_seed": 0, "progressbar": False}
    tree = ps.simulate(fit, case.simulator, draws=DRAWS, replications=REPLICATIONS, **options)
    idle = functools.wraps(case.simulator)(lambda **_: 0)  # for the streams' coordinates
    every = ps.simulate(fit, idle, draws=POSTERIOR, replications=1, **options)
    # The simulated draws come first, as in any population.
    simulated = np.searchsorted(_places(every), _places(tree))
    order = np.append(simulated, np.delete(np.arange(POSTERIOR), simulated))
    for group, source in ("parameters", "parameters"), ("streams", "population/streams"):
        draws = every[source].to_dataset().isel(draw=order)
        tree[f"population/{group}"] = draws.assign_coords(draw=np.arange(POSTERIOR))
    store(name, tree, case.truth(tree["population/parameters"].to_dataset(), LEVEL))


def store(name: str, tree: xr.DataTree, truth: dict[str, float]) -> None:
    plain = groups_of(tree)
    del plain["population"]["streams"]
    covariates = (covariates_of(Runs(x), "base") for x in (tree, plain))
    found = Bank(Runs(tree).array("base", "y"), next(covariates), next(covariates), truth)
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(found))


def _places(tree: xr.DataTree) -> Array:
    draws = tree["parameters"].to_dataset()
    return np.asarray(draws["posterior_chain"] * POSTERIOR + draws["posterior_draw"])
