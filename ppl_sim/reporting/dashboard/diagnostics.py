"""The view of the checks and of ArviZ's diagnostics, open only where they need attention."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from ppl_sim.checks.outputs import output_name
from ppl_sim.core.check import Check
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.tables import failures_table
from ppl_sim.reporting import findings
from ppl_sim.reporting.dashboard import blocks
from ppl_sim.reporting.dashboard.blocks import Block
from ppl_sim.reporting.draws import (
    MOST_LENGTH,
    Diagnostics,
    complete,
    diagnose,
    effects_draws,
    posterior_draws,
)
from ppl_sim.reporting.figures import distributions
from ppl_sim.reporting.figures.recorded import RECORDER
from ppl_sim.reporting.rounding import rounded
from ppl_sim.reporting.view import View

_MOST_DIAGNOSED, _MOST_CHARTED = 60, 6
_MOST_FAILED = 200


def parts(view: View, pairs: Sequence[tuple[str, str]]) -> list[Block]:
    failed = [x for x in view.checks if not x.passed]
    found = [
        blocks.answer(
            "Some checks failed" if failed else "No check failed",
            findings.tally(view),
        ),
        blocks.checks(failed[:_MOST_FAILED]),
        _failed_runs(view),
        _checks("Checks of the inputs and the whole study", view.checks_of("", "")),
        _posterior(view),
    ]
    arrays = [
        (x, name) for name, array in view.arrays.items() if array.is_long for x in view.scenarios
    ]
    each = [_of_output(view, *key) for key in [*pairs, *arrays[: len(pairs) + _MOST_FAILED]]]
    made = blocks.folding("How this was made", _record(view))
    return [blocks.part(found), *each, blocks.part([made])]


def _failed_runs(view: View) -> Block | None:
    causes = failures_table(view.tree)["message"].map(lambda x: x.partition("\n")[0][:200])
    counts = causes.value_counts().head(_MOST_CHARTED).items()
    rows = [(cause, blocks.number(count, f"{count:,}")) for cause, count in counts]
    return (
        blocks.table("failed runs", ("commonest cause of a failed run", "runs"), rows)
        if rows
        else None
    )


def _checks(title: str, checks: Sequence[Check]) -> Block | None:
    return blocks.folding(title, [blocks.checks(checks)]) if checks else None


def _of_output(view: View, scenario: str, output: str) -> Block:
    name = output_name(scenario, output)
    found = [_checks(f"Checks of {name}", view.checks_of(scenario, output))]
    rows = view.rows.get((scenario, output))
    if rows and rows["mean"].method == "hierarchical":
        draws = effects_draws(view.tree, scenario, output)
        table = _table({x.replace("_", " "): diagnose(own) for x, own in draws.items()})
        found.append(blocks.folding(f"The hierarchical normal model of {name}", [table]))
    return blocks.part(found, output=output, scenario=scenario)


def _posterior(view: View) -> Block | None:
    draws = {} if view.kind.frequentist else complete(posterior_draws(view.tree, _MOST_DIAGNOSED))
    if not draws:
        return None
    title = "The draws of the inputs' posterior"
    if view.runs.design.independent:
        said = "No chain was run: the draws are independent, so they need no test of convergence."
        return blocks.folding(title, [blocks.prose(said), _table(_diagnosed(draws))])
    cut = view.tree["posterior"].sizes["draw"] > MOST_LENGTH
    note = f"These are the first {MOST_LENGTH:,} draws of each chain." if cut else ""
    some = f"The table stops at {_MOST_DIAGNOSED} numbers; the checks cover all."
    found = [
        *of_chains(draws),
        blocks.prose(note, some * (len(draws) == _MOST_DIAGNOSED), aside=True),
    ]
    return blocks.folding(
        title, found, bool(view.record.fit) or len(next(iter(draws.values()))) > 1
    )


def of_chains(draws: dict[str, Array]) -> Iterator[Block | None]:
    """The charts are of those with the fewest effective draws."""
    yield blocks.prose(
        "These are ArviZ's diagnostics. Draws can be trusted where R-hat is at most 1.01, each "
        "effective sample size (ESS) is over 400, and the chains' ranks stay near 0. MCSE is the "
        "Monte Carlo error of the mean. Black dots mark ranks that stray further than is usual.",
        aside=True,
    )
    yield _table(found := _diagnosed(draws))
    worst = sorted(found, key=lambda name: found[name].ess_bulk)[:_MOST_CHARTED]
    some = {name: x for name, x in draws.items() if name in worst}
    drawn = distributions.chains(some, "rank", "", RECORDER, {})
    yield blocks.multiples(blocks.panels(drawn, some, "The chains of"))


def _diagnosed(draws: dict[str, Array]) -> dict[str, Diagnostics]:
    return {name: diagnose(chains) for name, chains in draws.items()}


def _table(found: dict[str, Diagnostics]) -> Block:
    rows = []
    for name, x in found.items():
        texts = (
            *rounded(x[:3], x.mcse),
            f"{x.ess_bulk:,.0f}",
            f"{x.ess_tail:,.0f}",
            f"{x.r_hat:.3f}",
        )
        rows.append((name, *map(blocks.number, np.array(x).tolist(), texts)))
    header = "parameter", "mean", "sd", "MCSE", "ESS bulk", "ESS tail", "R-hat"
    return blocks.table("diagnostics", header, rows)


def _record(view: View) -> list[Block | None]:
    record = view.record
    rows = [(f"Number of {x}s", f"{view.sizes[x]:,}") for x in ("draw", "replication", "scenario")]
    if view.thinned_to:
        rows.append(("Draws behind the figures on inputs and scenarios", f"{view.thinned_to:,}"))
    rows += [(f"Route to the draws of {name}", x.route) for name, x in record.inputs.items()]
    rows += [(f"Seed of the step {step}", str(seed)) for step, seed in record.seeds.items()]
    if record.simulate:
        rows.append(("Simulator", record.simulate.simulator))
    for name, given in record.runs.scenarios.items() if record.runs else ():
        if text := ", ".join(f"{setting} = {value}" for setting, value in given.items()):
            rows.append((f"Scenario {name}", text[:300]))
    rows.append(("Intervals", f"{view.interval_name}, {record.analyze.intervals}"))
    versions = json.loads(view.tree.attrs["versions"])
    rows.append(("Versions", ", ".join(map(" ".join, versions.items()))))
    return [blocks.table("record", ("item", "value"), rows)]
