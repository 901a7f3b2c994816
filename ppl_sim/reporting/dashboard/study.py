"""The dashboard of a result."""

from itertools import product

import xarray as xr

from ppl_sim.core.options import BASE_SCENARIO
from ppl_sim.reporting.dashboard import decision, diagnostics, inputs, output, overview
from ppl_sim.reporting.dashboard.page import Page
from ppl_sim.reporting.view import View

# Of outputs x scenarios, which keep the file small and quick to write.
_MOST_IN_DETAIL, _MOST_PAIRS = 60, 1000
_MOST_CHOICES = 16  # outputs on which the scenarios are ranked


def dashboard(tree: xr.DataTree) -> Page:
    view = View(tree)
    outputs = view.outputs[: max(_MOST_PAIRS // len(view.scenarios), 1)]
    first = overview.parts(view, outputs)
    choices = [x for name in outputs[:_MOST_CHOICES] for x in decision.choices(view, name)]
    detailed, each, narrowing, priors = _in_detail(view, outputs), [], [], []
    for name, scenario in product(outputs, view.ranked):
        # One pair's figures are found together, while its metamodel is at hand.
        if (scenario, name) in detailed:
            each.append(output.in_detail(view, scenario, name))
            narrowing.append(decision.narrowing(view, scenario, name))
            priors.append(inputs.priors(view, scenario, name))
        else:
            each.append(output.in_brief(view, scenario, name))
    views = {
        "Overview": first,
        "Output": [*each, *output.arrays(view)],
        "Decision": [*choices, *narrowing],
        "Inputs": [*inputs.parts(view), *priors],
        "Diagnostics": diagnostics.parts(view, detailed),
    }
    names = *view.runs.outputs, *view.scenarios, *view.runs.variables, *view.record.inputs
    return Page(view.title or "Simulation report", views, names)


def _in_detail(view: View, outputs: list[str]) -> list[tuple[str, str]]:
    """Every output in the best scenario comes first, then in the base, then in the next best."""
    base = BASE_SCENARIO if BASE_SCENARIO in view.scenarios else view.scenarios[0]
    order = dict.fromkeys([view.ranked[0], base, *view.ranked])
    return list(product(order, outputs))[:_MOST_IN_DETAIL]
