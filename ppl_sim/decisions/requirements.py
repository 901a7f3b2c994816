"""What every question about a decision needs of a result."""

from ppl_sim.core.options import check_choice
from ppl_sim.errors import PplSimError, listing
from ppl_sim.output_analysis.runs import Runs, unknown

SIGNS = {"min": 1, "max": -1}  # that make an output a loss


def need_draws(study: Runs, purpose: str) -> None:
    if not (kind := study.design.kind).is_distribution:
        raise PplSimError(
            f'{purpose} needs draws from a posterior, and method="{kind.value}" has none. Run '
            'the study with method="auto".'
        )


def need_scenarios(study: Runs) -> None:
    if len(study.scenarios) < 2:
        raise PplSimError(
            "There is only one scenario, so nothing to compare it with. Run the study with "
            'scenarios=, as in {"two": {"servers": 2}, "three": {"servers": 3}}.'
        )


def no_replications(purpose: str) -> PplSimError:
    return PplSimError(
        f"{purpose} needs the simulation noise taken out, and so at least two replications at a "
        "draw. Run the study with replications=2 or more."
    )


def selected(kind: str, name: str | None, names: list[str]) -> list[str]:
    """The one named, or else all."""
    if name is not None and name not in names:
        raise unknown(kind, name, names)
    return names if name is None else [name]


def only_output(study: Runs, output: str | None) -> str:
    """By default it is the first goal."""
    named = next(iter(goals_of(study)), None) if output is None else output
    found = selected("output", named, study.outputs)
    if len(found) > 1:
        raise PplSimError(f"Name one of the outputs with output=: {listing(found)}.")
    return found[0]


def goals_of(study: Runs) -> dict[str, str]:
    """A user may have dropped an output since it was made a goal."""
    return {x: way for x, way in study.record.annotations.goals.items() if x in study.outputs}


def goal_of(study: Runs, output: str | None, best: str | None) -> tuple[str, str]:
    """What is not given comes from the result's goals."""
    goals = goals_of(study)
    output = only_output(study, output)
    if best is None and output not in goals:
        raise PplSimError(
            f'Say whether less or more of {output} is better, with best="min" or best="max"; or '
            "give the result its goals with result.annotate."
        )
    return output, check_choice("best", goals[output] if best is None else best, SIGNS)
