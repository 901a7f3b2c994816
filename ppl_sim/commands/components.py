"""`ppl-sim components`: the variance components of a file of measurements in groups."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ppl_sim.api.variance_components import effects_tree
from ppl_sim.commands.returned import in_seconds
from ppl_sim.core.options import MIN_DRAWS
from ppl_sim.errors import PplSimError
from ppl_sim.estimators.quantiles import Credibility
from ppl_sim.io.grouped import check_not_a_formula, measurements_in
from ppl_sim.io.results import write_tree
from ppl_sim.io.tables.reading import Layout, TableFile
from ppl_sim.io.tables.writing import write_table
from ppl_sim.reporting.dashboard.components import components_page
from ppl_sim.reporting.grouped import GroupedFindings


def fitted_table(
    path: Path,
    layout: Layout,
    output: str,
    groups: Sequence[str],
    ci: tuple[float, str],
    seed: int | None,
) -> GroupedFindings:
    file = TableFile(path, layout, [output, *(x for term in groups for x in term.split(":"))])
    labels = []
    for term in groups:
        if not file.find(term):
            check_not_a_formula(term)
        labels += [term] if file.find(term) else [x.strip() for x in term.split(":")]
    if file.find(output) and file.find(output) in map(file.find, labels):
        raise PplSimError(f"{output} is both the output and a group. Give each column one role.")
    table = file.read(list(dict.fromkeys([output, *labels])), text=labels, numeric=[output])
    found = measurements_in(in_seconds(table), output, groups, MIN_DRAWS)
    if not np.ptp(found.data.y):
        raise PplSimError(f"{output} is the same in every row, so it has no variance to split.")
    return GroupedFindings(found, effects_tree(found, random_seed=seed), Credibility(*ci))


def write_files(found: GroupedFindings, folder: Path) -> str:
    """Return their names."""
    write_tree(found.tree, folder / "components.nc")
    write_table(found.summary(), folder / "summary.csv")
    components_page(found).write(folder / "report.html")
    return "report.html, summary.csv and components.nc"
