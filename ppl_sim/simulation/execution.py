"""Cut a design into chunks, have them run, and gather the outputs."""

from collections.abc import Mapping

import numpy as np

from ppl_sim.progress import progress_bar
from ppl_sim.simulation.job import Array, Chunk, Job, Outcome, run_chunk
from ppl_sim.simulation.outputs import changed_outputs
from ppl_sim.simulation.seeds import global_state_restored

CHUNK_RUNS = 4096
CHUNK_SECONDS = 0.2


class Outputs:
    """Each output's scenarios x draws x replications array, filled in as chunks finish."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.shape = shape
        self.arrays: dict[str, Array] = {}

    def add(self, outcome: Outcome) -> None:
        if not self.arrays:
            self.arrays = {label: np.full(self.shape, np.nan) for label in outcome.labels}
        if self.arrays.keys() != set(outcome.labels):
            raise changed_outputs(self.arrays, outcome.labels)
        for label, column in zip(outcome.labels, outcome.values.T, strict=True):
            self.arrays[label][tuple(outcome.runs.T)] = column


def execute(
    job: Job, parameters: Mapping[str, Array], draws: int, replications: int, progressbar: bool
) -> dict[str, Array]:
    scenarios = len(job.bindings)
    outputs = Outputs((scenarios, draws, replications))
    done, total = 0, scenarios * draws * replications
    with progress_bar(total, progressbar) as bar, global_state_restored():
        while done < total:
            numbers = np.arange(done, min(done + CHUNK_RUNS, total))
            draw, scenario, replication = np.unravel_index(
                numbers, (draws, scenarios, replications)
            )
            chunk = Chunk.of(np.column_stack([scenario, draw, replication]), parameters)
            outcome = run_chunk(job, chunk, CHUNK_SECONDS)
            outputs.add(outcome)
            done += len(outcome.runs)
            bar.update(len(outcome.runs))
    return outputs.arrays
