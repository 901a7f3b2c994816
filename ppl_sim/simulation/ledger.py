"""The runs of a design: those that are done, with their outputs, and those still to do."""

from collections.abc import Iterable

import numpy as np

from ppl_sim.core.memory import check_memory
from ppl_sim.simulation.job import Array, Failure, Job, Outcome
from ppl_sim.simulation.outputs import changed_outputs

_SCAN = 2**13


class Ledger:
    def __init__(self, job: Job, replications: int) -> None:
        self.job = job
        self.shape = len(job.bindings), job.draws, replications
        self.outputs: dict[str, Array] = {}  # each is scenarios x draws x replications
        self.scores = np.full((*self.shape, job.score_width), np.nan)
        self.failures: dict[tuple[int, int, int], str] = {}
        self.runs_done = 0
        # Draws come first, so that an unfinished job has whole draws.
        self._done = np.zeros((-(-job.draws // job.stride), len(job.bindings), replications), bool)
        self._scanned = 0
        self._waiting = np.empty((0, 3), int)
        self.calls_left = self._done.size

    @property
    def runs(self) -> int:
        return int(np.prod(self.shape))

    def take(self, count: int) -> Array:
        """Up to so many calls that are not done, and that nobody has taken."""
        flat = self._done.ravel()
        while len(self._waiting) < count and self._scanned < len(flat):
            numbers = self._scanned + np.flatnonzero(~flat[self._scanned : self._scanned + _SCAN])
            self._scanned += _SCAN
            block, scenario, replication = np.unravel_index(numbers, self._done.shape)
            found = np.column_stack([scenario, block * self.job.stride, replication])
            self._waiting = np.concatenate([self._waiting, found])
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        return taken

    def spread(self, count: int) -> dict[tuple[int, int], list[int]]:
        """About so many of each scenario's calls that are not done: two or more at each of some
        evenly spaced draws. Returns the replications by scenario and draw."""
        found = {}
        for scenario in range(self.shape[0]):
            done = self._done[:, scenario]
            blocks = np.flatnonzero(~done.all(axis=1))
            wanted = min(len(blocks), count // min(2, self.shape[2]))
            for block in blocks[np.linspace(0, len(blocks) - 1, wanted).astype(int)].tolist():
                replications = np.flatnonzero(~done[block])[: count // wanted]
                found[scenario, block * self.job.stride] = replications.tolist()
        return found

    def give_back(self, calls: Array) -> None:
        if len(calls):
            self._waiting = np.concatenate([calls, self._waiting])

    def add(self, outcome: Outcome) -> None:
        if len(outcome.calls):
            self._store(outcome)
            self._mark(outcome.calls)
            for call in map(tuple, outcome.calls.tolist() if self.failures else ()):
                self.failures.pop(call, None)
        self.add_failures(outcome.failures)

    def add_failures(self, failures: Iterable[Failure]) -> None:
        if found := {failure.call: failure.message for failure in failures}:
            self.failures |= found
            self._mark(np.array(list(found)))

    def _mark(self, calls: Array) -> None:
        cells = calls[:, 1] // self.job.stride, calls[:, 0], calls[:, 2]
        new = calls[~self._done[cells]]
        self._done[cells] = True
        self.calls_left -= len(new)
        self.runs_done += int(self.job.lengths(new).sum())

    def _store(self, outcome: Outcome) -> None:
        if not self.outputs:
            check_memory(self.shape, len(outcome.labels) + self.job.score_width)
            scenarios, draws, replications = self.shape
            self.outputs = {  # a batch's runs lie side by side
                label: np.full((scenarios, replications, draws), np.nan).transpose(0, 2, 1)
                if self.job.batch
                else np.full(self.shape, np.nan)
                for label in outcome.labels
            }
        if self.outputs.keys() != set(outcome.labels):
            raise changed_outputs(self.outputs, outcome.labels)
        if outcome.scores is not None:
            lengths = self.job.lengths(outcome.calls)
            scenario, first, replication = np.repeat(outcome.calls, lengths, axis=0).T
            within = np.arange(len(first)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
            self.scores[scenario, first + within, replication] = outcome.scores
        for label, values in zip(outcome.labels, outcome.values, strict=True):
            array, start = self.outputs[label], 0
            if not self.job.batch:
                array[tuple(outcome.calls.T)] = values
                continue
            for scenario, draw, replication in outcome.calls.tolist():
                cells = array[scenario, draw : draw + self.job.batch, replication]
                cells[:] = values[start : start + len(cells)]
                start += len(cells)
