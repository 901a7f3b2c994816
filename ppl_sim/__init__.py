"""Carry input uncertainty from a PyMC model through any simulator.

The names in ``__all__`` are the public interface; everything else is private. Each is imported on
first use, so that analyzing a table or asking for ``--help`` never loads PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ppl_sim.errors import PplSimError, PplSimWarning

if TYPE_CHECKING:
    from ppl_sim.api.analyze import analyze
    from ppl_sim.api.evaluation.evaluate import evaluate
    from ppl_sim.api.plots import (
        plot_comparison,
        plot_contributions,
        plot_convergence,
        plot_effects,
        plot_input_fit,
        plot_intervals,
        plot_series,
        plot_variance,
    )
    from ppl_sim.api.result import Result, load
    from ppl_sim.api.run import run
    from ppl_sim.api.variance_components import anova, random_effects
    from ppl_sim.inputs.arrivals.model import arrival_model
    from ppl_sim.inputs.candidates import Candidates
    from ppl_sim.inputs.families import input_model
    from ppl_sim.io.tables.reading import read_table
    from ppl_sim.posterior.fit import fit
    from ppl_sim.simulation.batched import batched
    from ppl_sim.simulation.command import Command
    from ppl_sim.simulation.deterministic import deterministic
    from ppl_sim.simulation.replay import replay
    from ppl_sim.simulation.simulate import simulate

__all__ = [
    "Candidates",
    "Command",
    "PplSimError",
    "PplSimWarning",
    "Result",
    "analyze",
    "anova",
    "arrival_model",
    "batched",
    "deterministic",
    "evaluate",
    "fit",
    "input_model",
    "load",
    "plot_comparison",
    "plot_contributions",
    "plot_convergence",
    "plot_effects",
    "plot_input_fit",
    "plot_intervals",
    "plot_series",
    "plot_variance",
    "random_effects",
    "read_table",
    "replay",
    "run",
    "simulate",
]

_MODULES = {
    "Candidates": "inputs.candidates",
    "Command": "simulation.command",
    "Result": "api.result",
    "analyze": "api.analyze",
    "anova": "api.variance_components",
    "arrival_model": "inputs.arrivals.model",
    "batched": "simulation.batched",
    "deterministic": "simulation.deterministic",
    "evaluate": "api.evaluation.evaluate",
    "fit": "posterior.fit",
    "input_model": "inputs.families",
    "load": "api.result",
    "random_effects": "api.variance_components",
    "read_table": "io.tables.reading",
    "plot_comparison": "api.plots",
    "plot_contributions": "api.plots",
    "plot_convergence": "api.plots",
    "plot_effects": "api.plots",
    "plot_input_fit": "api.plots",
    "plot_intervals": "api.plots",
    "plot_series": "api.plots",
    "plot_variance": "api.plots",
    "replay": "simulation.replay",
    "run": "api.run",
    "simulate": "simulation.simulate",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ppl-sim")
    if name not in _MODULES:
        raise AttributeError(f"module 'ppl_sim' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"ppl_sim.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
