"""The check that different runs do not draw the same random numbers."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from ppl_sim.core.check import Check, Status
from ppl_sim.errors import listing
from ppl_sim.simulation.binding import Binding
from ppl_sim.simulation.randomness.traces import Escape, Trace

WATCHED = 16  # runs of each scenario; each costs about a millisecond

# Seeds from a small range, such as rng.integers(1000), meet now and then and do no harm. A fault
# makes this share of the runs repeat another's numbers: all but one for a constant, and half for
# a seed made of the parameters. Or, in a branch that few runs take, it gives so many one sequence.
_SHARE_REPEATED, _RUNS_ALIKE = 1 / 3, 3

_HARM = "The means, variances and intervals may all be wrong."
_IF_MEANT = "If those numbers are meant to be fixed, draw them once, outside the simulator."
_MESSAGES = {
    Escape.RESEEDED: (
        "The simulator, or a library that it calls, gives `{name}` the same seed in different "
        f"runs, so they draw the same numbers. {_HARM} Remove that call, or take `seed` as an "
        "argument and pass it on, as in {name}.seed(seed) or salabim's "
        f"Environment(random_seed=seed). {_IF_MEANT}"
    ),
    Escape.COPIED: (
        "A random generator in {name} is copied for each run, so every run draws the same numbers "
        f"from it. {_HARM} Pass plain values as the setting, and build the object inside the "
        "simulator from `rng` or `seed`. A SciPy distribution can be given "
        "rvs(random_state=rng)."
    ),
    Escape.KEPT: (
        "The runs draw from a random generator that is kept in {name}. `random_seed` does not "
        "control it, its numbers depend on the order of the runs, and each worker repeats them "
        "from a copy. Take `rng` or `seed` as an argument, and draw from that or build the "
        "generator from it inside the simulator."
    ),
    Escape.BUILT: (
        "At {name}, different runs build a random generator from the same seed, so it gives them "
        "the same numbers. If those stand for chance, the means, variances and intervals may all "
        f"be wrong: build it from the simulator's argument `seed`, or use `rng`. {_IF_MEANT}"
    ),
}


def seeding_checks(traces: Sequence[Trace], bindings: Sequence[Binding]) -> list[Check]:
    """One for each generator at fault, or one that says that none was found."""
    found: dict[tuple[Escape, str], Check] = {}
    compared = False
    for scenario, binding in enumerate(bindings):  # scenarios are meant to share their numbers
        runs = [trace for trace in traces if trace.scenario == scenario]
        compared |= len(runs) > 1
        for source in sorted({source for run in runs for source in run.used} - found.keys()):
            if share := _share_repeated(runs, source):
                escape, name = source
                # Beside a run's own numbers, a constant seed is the usual way to fix a layout.
                meant = escape is Escape.BUILT and binding.reserved & {"rng", "seed"}
                status = Status.NOTED if meant else Status.FAILED
                message = _MESSAGES[escape].format(name=name)
                found[source] = Check("seeding", "", "", status, share, message, escape)
    if found:
        return list(found.values())
    if not compared:
        message = "Too few runs were made in this call to compare their random numbers."
        return [Check("seeding", "", "", Status.SKIPPED, np.nan, message)]
    message = "The runs that were watched did not reuse one another's random numbers."
    return [Check("seeding", "", "", Status.PASSED, 0.0, message)]


def determinism_check(traces: Sequence[Trace]) -> Check:
    """For a simulator that is marked as deterministic. Numbers that every run shares do no harm."""
    names = [
        source[1]
        for source in sorted({source for run in traces if not run.first for source in run.used})
        if not _share_repeated(traces, source)
    ]
    if names or any(run.unseeded for run in traces if not run.first):
        source = listing(names) or "a generator without a seed"
        message = (
            f"The simulator is marked as deterministic, but draws from {source}. If that reaches "
            "its outputs, their noise is being counted as parametric variance: remove "
            "ps.deterministic."
        )
        return Check("deterministic", "", "", Status.FAILED, 1.0, message)
    if len(traces) < 2:
        message = "Too few runs were made in this call to see whether they draw random numbers."
        return Check("deterministic", "", "", Status.SKIPPED, np.nan, message)
    message = "The runs that were watched drew no random numbers of their own."
    return Check("deterministic", "", "", Status.PASSED, 0.0, message)


def _share_repeated(runs: Sequence[Trace], source: tuple[Escape, str]) -> float:
    """The share of runs that used another's sequence, or 0 if chance could explain it."""
    groups = list(range(len(runs)))  # runs on one sequence come to have one number
    owners: dict[Hashable, int] = {}
    for index, run in enumerate(runs):
        for position in run.used.get(source, ()):
            met = {owners.setdefault(mark, index) for mark in position.marks(run.seconds)}
            joined = {groups[other] for other in met}
            groups = [groups[index] if group in joined else group for group in groups]
    share = 1 - len(set(groups)) / len(runs)
    alike = Counter(group for group, run in zip(groups, runs, strict=True) if not run.first)
    if share >= _SHARE_REPEATED or max(alike.values(), default=0) >= _RUNS_ALIKE:
        return share
    return 0.0
