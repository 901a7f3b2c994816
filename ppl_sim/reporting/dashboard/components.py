"""The page of a table's variance components."""

import numpy as np
import xarray as xr

from ppl_sim.core.check import failures
from ppl_sim.core.record import Record
from ppl_sim.reporting.dashboard import blocks
from ppl_sim.reporting.dashboard.diagnostics import of_chains
from ppl_sim.reporting.dashboard.page import Page
from ppl_sim.reporting.draws import posterior_by_name
from ppl_sim.reporting.figures import distributions
from ppl_sim.reporting.figures.bars import Bar, Bars
from ppl_sim.reporting.figures.canvas import BLUE
from ppl_sim.reporting.figures.recorded import RECORDER
from ppl_sim.reporting.grouped import GroupedFindings, shown


def components_page(found: GroupedFindings) -> Page:
    output, estimates = found.found.output, found.estimates
    shares = [
        Bar(name, estimates[name, "share"].affine(100), shown(estimates[name, "share"], True), BLUE)
        for name in found.found.components
    ]
    sds = {name: x for name, x in posterior_by_name(found.tree, "sd").items() if np.ptp(x)}
    draws = {f"sd of {name}": x for name, x in sds.items()}
    densities = distributions.Densities("", draws, [estimates[name, "sd"] for name in sds])
    components: list[list[blocks.Cell]] = [[name] for name in found.found.components]
    for row, (name, *texts) in zip(components, found.table[1:], strict=True):
        pairs = zip(("variance", "sd", "share"), texts, strict=True)
        row += [{"text": text, "values": list(estimates[name, x])} for x, text in pairs]
    anova = [
        (name, *map(blocks.number, np.array(values, float).tolist(), texts))
        for (name, *texts), *values in zip(found.anova[1:], *found.found.anova, strict=True)
    ]
    overview = [
        blocks.answer(found.sentences[0], " ".join(found.sentences[1:])),
        blocks.warnings(failures(found.checks)),
        blocks.prose(found.overview, aside=True),
        blocks.heading("Where the variance lies"),
        blocks.chart(
            Bars(f"% of the variance, with its {found.ci.name}", shares, (0, 100)), "Shares"
        ),
        blocks.table("components", ("component", *found.table[0][1:]), components),
        blocks.multiples(
            blocks.panels(distributions.densities(densities, RECORDER, {}), draws, "The")
        ),
        blocks.prose(f"Blue: the posterior. Orange: its {found.ci.name}.", aside=True),
        blocks.heading("Analysis of variance"),
        blocks.table("analysis of variance", ("source", *found.anova[0][1:]), anova),
        blocks.prose(
            found.method, f"The seed was {Record(found.tree).seeds['random_effects']}.", aside=True
        ),
    ]
    fit = {output: _fit(found.tree)}
    diagnostics = [
        blocks.heading("Does the model fit?"),
        blocks.multiples(blocks.panels(distributions.fits(fit, RECORDER, {}), fit, "The fit to")),
        blocks.prose(
            "The black line is the data. It should lie among the pale lines, which are simulated "
            "from the fit, in the same groups.",
            aside=True,
        ),
        blocks.checks(found.checks),
        blocks.heading("The sampler"),
        *of_chains(draws),
    ]
    views = {"Overview": [blocks.part(overview)], "Diagnostics": [blocks.part(diagnostics)]}
    return Page(f"Variance components of {output}", views, [output, *found.found.components])


def _fit(tree: xr.DataTree) -> xr.Dataset:
    (data,), (new,) = (
        tree[x].data_vars.values() for x in ("observed_data", "posterior_predictive")
    )
    return xr.Dataset(
        {
            "observed": ("rank", np.sort(data.values)),
            "simulated": (("replicate", "rank"), np.sort(new.values[0, :30])),
        }
    )
