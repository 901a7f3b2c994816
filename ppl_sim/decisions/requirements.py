"""What every question about a decision needs of a result."""

from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.output_analysis.runs import Runs


def need_draws(study: Runs, purpose: str) -> None:
    if not (kind := study.design.kind).is_distribution:
        raise PplSimError(
            f'{purpose} needs draws from a posterior, and method="{kind.value}" has none. Run '
            'the study with method="auto".'
        )


def no_replications(purpose: str) -> PplSimError:
    return PplSimError(
        f"{purpose} needs the simulation noise taken out, and so at least two replications at a "
        "draw. Run the study with replications=2 or more."
    )


def selected(kind: str, name: str | None, names: list[str]) -> list[str]:
    """The one named, or else all."""
    if name is not None and name not in names:
        raise PplSimError(f"There is no {kind} {name!r}. {suggestion(name, names)}")
    return names if name is None else [name]


def only_output(study: Runs, output: str | None) -> str:
    found = selected("output", output, study.outputs)
    if len(found) > 1:
        raise PplSimError(f"Name one of the outputs with output=: {listing(found)}.")
    return found[0]
