"""Match a simulator's arguments, by name, to what a run can give it."""

import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from ppl_sim.core.options import BASE_SCENARIO
from ppl_sim.errors import PplSimError, listing, suggestion, warn

type Simulator = Callable[..., Any]
type Scenarios = Mapping[str, Mapping[str, Any]]


class Offer(NamedTuple):
    """What a simulator can ask for, besides settings and random numbers."""

    parameters: Collection[str]
    streams: Collection[str] = ()
    family: bool = False
    partial: Collection[str] = ()  # parameters that only some candidates have
    observed: Collection[str] = ()  # would be streams, if the model were given


class Forecast(NamedTuple):
    """Stands for a setting that is drawn afresh at each draw."""

    key: str
    description: str


class Binding(NamedTuple):
    """What the simulator receives in one scenario."""

    scenario: str
    parameters: tuple[str, ...]
    settings: dict[str, Any]
    streams: dict[str, str]  # for each argument that is a stream, its key among the job's
    reserved: frozenset[str]
    optional: tuple[str, ...]  # parameters to leave out at a draw that does not have them
    positional: dict[str, Any]  # arguments that cannot be passed by name, with their defaults
    behind_streams: tuple[str, ...] = ()  # parameters to name when a run fails

    def arguments(self, values: Mapping[str, Any]) -> dict[str, Any]:
        drawn = {name: values[key] for name, key in self.forecasts.items()}
        return {name: values[name] for name in self.parameters} | self.settings | drawn

    @property
    def forecasts(self) -> dict[str, str]:
        """The settings that differ by draw, and their keys among a draw's values."""
        return {n: x.key for n, x in self.settings.items() if isinstance(x, Forecast)}


def bind(simulator: Simulator, offer: Offer, scenarios: Scenarios | None) -> list[Binding]:
    """The binding for each scenario, or an error that says what cannot be matched."""
    signature = _signature(simulator)
    return [
        _bind_one(signature, offer, *scenario) for scenario in checked_scenarios(scenarios).items()
    ]


def warn_of_near_misses(
    simulator: Simulator, parameters: Collection[str], bindings: Collection[Binding]
) -> None:
    """A misspelt argument with a default would silently ignore the posterior."""
    given = {
        name for b in bindings for name in (*b.parameters, *b.settings, *b.streams, *b.reserved)
    }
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


def checked_scenarios(scenarios: Scenarios | None) -> Scenarios:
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
    offer: Offer,
    scenario: str,
    settings: Mapping[str, Any],
) -> Binding:
    arguments = signature.parameters.values()
    named = {a.name: a for a in arguments if a.kind not in (a.VAR_KEYWORD, a.VAR_POSITIONAL)}
    takes_all = any(a.kind is a.VAR_KEYWORD for a in arguments)
    parameters, reserved = offer.parameters, ["rng", "seed"]
    if offer.family:
        reserved.append("family")
    where = "" if scenario == BASE_SCENARIO else f" in scenario {scenario!r}"

    for name in settings:
        if name not in named and not (takes_all and isinstance(name, str)):
            raise PplSimError(
                f"The setting {name!r}{where} is not an argument of the simulator. "
                + suggestion(name, named)
            )
    if clash := [n for n in reserved if n in settings or (n in named and n in parameters)]:
        raise PplSimError(
            f"{listing(map(repr, clash))} has a meaning of its own to a simulator, so it "
            "cannot also be a model variable or a setting. Rename that variable or setting."
        )
    valid = [*parameters, *offer.streams, *settings, *reserved]
    for name, argument in named.items():
        if name not in valid and name in offer.observed:
            raise PplSimError(
                f"The simulator asks for the input stream {name!r}, which needs the model. Pass "
                "model= too."
            )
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
    taken = tuple(n for n in parameters if n not in settings and (takes_all or n in named))
    required = {name for name, argument in named.items() if argument.default is argument.empty}
    return Binding(
        scenario=scenario,
        parameters=taken,
        settings=dict(settings),
        streams={n: n for n in offer.streams if n in named and n not in (*settings, *taken)},
        reserved=frozenset(name for name in reserved if name in named),
        optional=tuple(n for n in taken if n in offer.partial and n not in required),
        positional={n: a.default for n, a in named.items() if a.kind is a.POSITIONAL_ONLY},
    )
