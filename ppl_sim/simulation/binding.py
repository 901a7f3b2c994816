"""Match a simulator's arguments, by name, to what a run can give it."""

import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ppl_sim.errors import PplSimError, listing, suggestion, warn
from ppl_sim.layout import BASE_SCENARIO

type Simulator = Callable[..., Any]
type Scenarios = Mapping[str, Mapping[str, Any]]

RESERVED = ("rng", "seed")


@dataclass(frozen=True)
class Binding:
    """What the simulator receives in one scenario."""

    scenario: str
    parameters: tuple[str, ...]
    settings: dict[str, Any]
    reserved: frozenset[str]
    positional: dict[str, Any]  # arguments that cannot be passed by name, with their defaults


def bind(
    simulator: Simulator, parameters: Collection[str], scenarios: Scenarios | None
) -> list[Binding]:
    """The binding for each scenario, or an error that says what cannot be matched."""
    signature = _signature(simulator)
    return [
        _bind_one(signature, parameters, name, settings)
        for name, settings in _checked(scenarios).items()
    ]


def warn_of_near_misses(
    simulator: Simulator, parameters: Collection[str], bindings: Collection[Binding]
) -> None:
    """A misspelt argument with a default would silently ignore the posterior."""
    given = {name for b in bindings for name in (*b.parameters, *b.settings, *b.reserved)}
    unused = [name for name in parameters if name not in given]
    for name, argument in _signature(simulator).parameters.items():
        near = difflib.get_close_matches(name, unused, n=1, cutoff=0.9)
        if near and name not in given and argument.default is not argument.empty:
            warn(
                f"The simulator's argument {name!r} keeps its default in every run, while the "
                f"model's {near[0]!r} goes unused. If they are the same thing, rename one."
            )


def _signature(simulator: Simulator) -> inspect.Signature:
    if not callable(simulator):
        raise PplSimError(
            f"The simulator must be a function or other callable; got a {type(simulator).__name__}"
            ". Pass the function itself, without calling it."
        )
    try:
        return inspect.signature(simulator)
    except (TypeError, ValueError) as error:
        raise PplSimError(
            f"The argument names of {simulator!r} cannot be read. Wrap it in a Python function "
            "whose arguments are named after the model's variables."
        ) from error


def _checked(scenarios: Scenarios | None) -> Scenarios:
    if scenarios is None:
        return {BASE_SCENARIO: {}}
    form = 'scenarios must map names to settings, as in {"two": {"servers": 2}}'
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise PplSimError(f"{form}; got {scenarios!r}.")
    for name, settings in scenarios.items():
        if not isinstance(name, str) or not isinstance(settings, Mapping):
            raise PplSimError(f"{form}; got {name!r}: {settings!r}.")
    return scenarios


def _bind_one(
    signature: inspect.Signature,
    parameters: Collection[str],
    scenario: str,
    settings: Mapping[str, Any],
) -> Binding:
    arguments = signature.parameters.values()
    named = {a.name: a for a in arguments if a.kind not in (a.VAR_KEYWORD, a.VAR_POSITIONAL)}
    takes_all = any(a.kind is a.VAR_KEYWORD for a in arguments)
    where = "" if scenario == BASE_SCENARIO else f" in scenario {scenario!r}"

    for name in settings:
        if name not in named and not (takes_all and isinstance(name, str)):
            raise PplSimError(
                f"The setting {name!r}{where} is not an argument of the simulator. "
                + suggestion(name, named)
            )
    if clash := [n for n in RESERVED if n in settings or (n in named and n in parameters)]:
        raise PplSimError(
            f"{listing(map(repr, clash))} is how a simulator asks for its random numbers, so it "
            "cannot also be a model variable or a setting. Rename that variable or setting."
        )
    valid = [*parameters, *settings, *RESERVED]
    for name, argument in named.items():
        if name not in valid and argument.default is argument.empty:
            raise PplSimError(
                f"The simulator's argument {name!r} matches no model variable or setting{where}, "
                f"and has no default. {suggestion(name, valid)}"
            )
    if not named and not takes_all and arguments:
        raise PplSimError(
            "The simulator takes only *args, but values are passed by name. Name its arguments, "
            "or use functools.wraps if it is a decorated function."
        )
    return Binding(
        scenario=scenario,
        parameters=tuple(n for n in parameters if n not in settings and (takes_all or n in named)),
        settings=dict(settings),
        reserved=frozenset(name for name in RESERVED if name in named),
        positional={n: a.default for n, a in named.items() if a.kind is a.POSITIONAL_ONLY},
    )
