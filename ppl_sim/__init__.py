"""Carry input uncertainty from a PyMC model through any simulator.

The names in ``__all__`` are the public interface; everything else is private. Each is imported on
first use, so that analyzing a table or asking for ``--help`` never loads PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ppl_sim.errors import PplSimError, PplSimWarning

if TYPE_CHECKING:
    from ppl_sim.analysis import analyze
    from ppl_sim.evaluation.evaluating import evaluate
    from ppl_sim.inputs.candidates import Candidates
    from ppl_sim.inputs.families import input_model
    from ppl_sim.io.tables.reading import read_table
    from ppl_sim.pipeline import run
    from ppl_sim.plots import (
        plot_comparison,
        plot_contributions,
        plot_convergence,
        plot_input_fit,
        plot_intervals,
        plot_variance,
    )
    from ppl_sim.posterior.fitting import fit
    from ppl_sim.result import Result, load
    from ppl_sim.simulation.batched import batched
    from ppl_sim.simulation.command import Command
    from ppl_sim.simulation.replay import replay
    from ppl_sim.simulation.simulating import simulate
    from ppl_sim.variance_components import anova, random_effects

__all__ = [
    "Candidates",
    "Command",
    "PplSimError",
    "PplSimWarning",
    "Result",
    "analyze",
    "anova",
    "batched",
    "evaluate",
    "fit",
    "input_model",
    "load",
    "plot_comparison",
    "plot_contributions",
    "plot_convergence",
    "plot_input_fit",
    "plot_intervals",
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
    "Result": "result",
    "analyze": "analysis",
    "anova": "variance_components",
    "batched": "simulation.batched",
    "evaluate": "evaluation.evaluating",
    "fit": "posterior.fitting",
    "input_model": "inputs.families",
    "load": "result",
    "random_effects": "variance_components",
    "read_table": "io.tables.reading",
    "plot_comparison": "plots",
    "plot_contributions": "plots",
    "plot_convergence": "plots",
    "plot_input_fit": "plots",
    "plot_intervals": "plots",
    "plot_variance": "plots",
    "replay": "simulation.replay",
    "run": "pipeline",
    "simulate": "simulation.simulating",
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
