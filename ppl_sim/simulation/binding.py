"""Match a simulator's arguments, by name, to what a run can give it."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ppl_sim.core.naming import last_part
from ppl_sim.core.options import BASE_SCENARIO
from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.simulation.usage import is_used_as_array, lookups

type Simulator = Callable[..., Any]
type Scenarios = Mapping[str, Mapping[str, Any]]
type Names = Mapping[str, str]  # from arguments to variables

REQUIRED: Any = inspect.Parameter.empty
UNKNOWN_DEFAULT: Any = ...  # of a key that is looked up in **kwargs


class Offer(NamedTuple):
    """What a simulator can ask for, besides settings and random numbers."""

    parameters: Collection[str]  # in the posterior
    streams: Collection[str] = ()
    family: bool = False
    partial: Collection[str] = ()  # parameters that only some candidates have
    observed: Collection[str] = ()  # would be streams, if the model were given
    deterministics: Collection[str] = ()  # the model's, in the posterior or not
    data: Mapping[str, Any] = {}  # the values of the model's pm.Data
    changed: Collection[str] = ()  # those that were different in the fit

    @property
    def variables(self) -> list[str]:
        groups = self.parameters, self.streams, self.deterministics, self.data, self.observed
        return list(dict.fromkeys(name for group in groups for name in group))


class Forecast(NamedTuple):
    """Stands for a setting that is drawn afresh at each draw."""

    key: str
    description: str


@dataclass
class Binding:
    """What the simulator receives in one scenario. The mappings are by argument."""

    scenario: str
    settings: dict[str, Any]  # all the scenario's, under the names that it gave them
    overrides: dict[str, str]  # for each variable that has a setting, the setting's name
    reserved: frozenset[str]
    positional: dict[str, Any]  # arguments that cannot be passed by name, with their defaults
    variables: dict[str, str] = field(default_factory=dict)  # the one that each stands for
    parameters: dict[str, str] = field(default_factory=dict)  # keys among a draw's values
    streams: dict[str, str] = field(default_factory=dict)  # keys among the job's streams
    set_by: dict[str, str] = field(default_factory=dict)  # the names of settings
    data: dict[str, Any] = field(default_factory=dict)  # the values of pm.Data
    defaults: list[str] = field(default_factory=list)  # arguments that get nothing
    optional: list[str] = field(default_factory=list)  # left out at a draw that lacks them
    unread: set[str] = field(default_factory=set)  # go to **kwargs, and are never looked up
    unnamed: set[str] = field(default_factory=set)  # go to **kwargs, and may be
    idle: list[str] = field(default_factory=list)  # settings that nothing reads
    behind_streams: tuple[str, ...] = ()  # parameters to name when a run fails

    def arguments(self, values: Mapping[str, Any]) -> dict[str, Any]:
        found = {name: values[key] for name, key in self.parameters.items()} | self.data
        for name, setting in self.set_by.items():
            value = self.settings[setting]
            found[name] = values[value.key] if isinstance(value, Forecast) else value
        return found

    @property
    def read(self) -> dict[str, str]:
        """The variable of each parameter that the outputs may depend on."""
        return {n: self.variables[n] for n in self.parameters if n not in self.unread}

    @property
    def where(self) -> str:
        return _where(self.scenario)


def bind(
    simulator: Simulator, offer: Offer, scenarios: Scenarios | None, names: Names | None = None
) -> list[Binding]:
    """The binding for each scenario, or an error that says what cannot be matched."""
    binder = _Binder(simulator, offer, checked_names(names, offer.variables))
    return [binder.bind(*scenario) for scenario in checked_scenarios(scenarios).items()]


def meanings(name: str, variables: Collection[str], names: Names) -> list[str]:
    """The variables that an argument or a setting of this name could stand for."""
    if name in names:
        return [names[name]]
    return [name] if name in variables else [x for x in variables if last_part(x) == name]


def overrides_of(
    scenario: str, settings: Iterable[str], variables: Collection[str], names: Names
) -> dict[str, str]:
    """For each variable that has a setting, the setting's name."""
    found: dict[str, str] = {}
    for setting in settings:
        meant = meanings(setting, variables, names)
        if len(meant) == 1 and found.setdefault(meant[0], setting) != setting:
            raise PplSimError(
                f"The settings {found[meant[0]]!r} and {setting!r}{_where(scenario)} are both for "
                f"{meant[0]}. Keep one."
            )
    return found


def ambiguous_setting(setting: str, binding: Binding, meant: list[str]) -> PplSimError:
    return PplSimError(
        f"The setting {setting!r}{binding.where} could be for any of {listing(meant)}. Give it "
        "that variable's whole name."
    )


def defaults_of(simulator: Simulator) -> dict[str, Any]:
    """Of its named arguments, and the keys that it looks up in ``**kwargs``."""
    keys = dict.fromkeys(lookups(simulator).keys, UNKNOWN_DEFAULT)
    named = {name: x.default for name, x in _named(_signature(simulator)).items()}
    return named | {key: default for key, default in keys.items() if key not in named}


def checked_names(names: Names | None, variables: Collection[str]) -> dict[str, str]:
    if names is None:
        return {}
    if not isinstance(names, Mapping) or not all(
        isinstance(x, str) for pair in names.items() for x in pair
    ):
        raise PplSimError(
            'names must map the simulator\'s arguments to variables, as in {"rate": "ward::rate"}; '
            f"got {names!r}."
        )
    found = {}
    for argument, variable in names.items():
        if len(meant := meanings(variable, variables, {})) != 1:
            backwards = f"The argument comes first, as in { ({variable: argument})!r}. "
            raise PplSimError(
                f"names= binds {argument!r} to {variable!r}, which is not the name of a variable. "
                + (backwards if argument in variables else "")
                + suggestion(variable, meant or variables)
            )
        found[argument] = meant[0]
    return found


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


def _where(scenario: str) -> str:
    return "" if scenario == BASE_SCENARIO else f" in scenario {scenario!r}"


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


def _named(signature: inspect.Signature) -> dict[str, inspect.Parameter]:
    arguments = signature.parameters.values()
    return {a.name: a for a in arguments if a.kind not in (a.VAR_KEYWORD, a.VAR_POSITIONAL)}


class _Binder:
    def __init__(self, simulator: Simulator, offer: Offer, names: Names) -> None:
        signature = _signature(simulator)
        self._simulator, self._offer, self._names = simulator, offer, names
        self._named, self._lookups = _named(signature), lookups(simulator)
        self._takes_all = any(a.kind is a.VAR_KEYWORD for a in signature.parameters.values())
        self._reserved = ["rng", "seed", *(["family"] if offer.family else [])]
        self._variables = dict.fromkeys(offer.variables)
        if signature.parameters and not self._named and not self._takes_all:
            raise PplSimError(
                "The simulator takes only *args, but values are passed by name. Name its "
                "arguments, or use functools.wraps if it is a decorated function."
            )
        for name in names:
            if name not in self._named and not self._takes_all:
                raise PplSimError(
                    f"names= binds {name!r}, which is not an argument of the simulator. "
                    + suggestion(name, self._named)
                )
        wanted = dict.fromkeys(names, UNKNOWN_DEFAULT) | defaults_of(simulator)
        self._defaults = {name: x for name, x in wanted.items() if name not in self._reserved}

    def bind(self, scenario: str, settings: Mapping[str, Any]) -> Binding:
        self._check_reserved(settings)
        named = self._named
        binding = Binding(
            scenario,
            dict(settings),
            overrides_of(scenario, settings, self._variables, self._names),
            frozenset(name for name in self._reserved if name in named),
            {n: a.default for n, a in named.items() if a.kind is a.POSITIONAL_ONLY},
        )
        if self._takes_all:
            self._bind_the_rest(binding)
        for name in self._defaults:
            self._bind_argument(binding, name)
        self._check_settings(binding)
        place = {name: index for index, name in enumerate(self._variables)}
        order = sorted(binding.parameters, key=lambda name: place[binding.variables[name]])
        binding.parameters = {name: binding.parameters[name] for name in order}
        binding.optional = [
            name
            for name, variable in binding.parameters.items()
            if variable in self._offer.partial and self._defaults.get(name) is not REQUIRED
        ]
        return binding

    def _bind_the_rest(self, binding: Binding) -> None:
        """``**kwargs`` gets every setting, and every parameter that ``names`` has not renamed."""
        binding.set_by |= {name: name for name in binding.settings if isinstance(name, str)}
        for name in self._offer.parameters:
            if name in self._defaults or name in self._names.values():
                continue
            binding.variables[name] = name
            (binding.unread if self._lookups.complete else binding.unnamed).add(name)
            if name in binding.overrides:
                binding.set_by[name] = binding.overrides[name]
            else:
                binding.parameters[name] = name

    def _bind_argument(self, binding: Binding, name: str) -> None:
        offer, meant = self._offer, meanings(name, self._variables, self._names)
        variable = meant[0] if len(meant) == 1 else ""
        if name in binding.settings or variable in binding.overrides:
            binding.set_by[name] = binding.overrides.get(variable, name)
        # Data with missing values give both a stream and an array with the gaps filled.
        elif variable in offer.streams and not (
            variable in offer.parameters and is_used_as_array(self._simulator, name)
        ):
            binding.streams[name] = variable
        elif variable in offer.parameters or variable in offer.deterministics:
            binding.parameters[name] = variable
        elif variable in offer.data and self._wants_data(name, variable):
            binding.data[name] = offer.data[variable]
        else:
            self._check_unmatched(binding, name, meant)
            binding.defaults.append(name)
        if variable:
            binding.variables[name] = variable

    def _wants_data(self, name: str, variable: str) -> bool:
        """A default is the user's own choice, unless the model was changed after its fit."""
        default, value = self._defaults[name], self._offer.data[variable]
        if default is REQUIRED or name in self._names or self._lookups.keys.get(name):
            return True
        same_kind = default is None or default is UNKNOWN_DEFAULT
        return variable in self._offer.changed and (same_kind or np.ndim(default) == np.ndim(value))

    def _check_unmatched(self, binding: Binding, name: str, meant: list[str]) -> None:
        offer, required = self._offer, self._defaults[name] is REQUIRED
        unclaimed = [x for x in meant if x not in offer.data and x not in self._names.values()]
        if len(meant) > 1 and (required or unclaimed):
            raise PplSimError(
                f"The simulator's argument {name!r} could be any of {listing(meant)}. Say which, "
                f"as in names={ ({name: meant[0]})!r}."
            )
        if len(meant) == 1 and meant[0] in offer.observed and meant[0] not in offer.data:
            raise PplSimError(
                f"The simulator asks for the input stream {name!r}, which needs the model. Pass "
                "model= too."
            )
        if required:
            valid = [*self._variables, *binding.settings, *self._reserved]
            raise PplSimError(
                f"The simulator's argument {name!r} matches no model variable or setting"
                f"{binding.where}, and has no default. {suggestion(name, valid)} To bind it to a "
                "variable of another name, use names=."
            )

    def _check_reserved(self, settings: Mapping[str, Any]) -> None:
        taken = [*settings, *self._names]
        taken += [
            name
            for name in self._named
            if name in self._offer.parameters and name not in self._names.values()
        ]
        if clash := [name for name in self._reserved if name in taken]:
            raise PplSimError(
                f"{listing(map(repr, clash))} has a meaning of its own to a simulator, so it "
                "cannot also be a model variable or a setting. Rename that variable or setting."
            )

    def _check_settings(self, binding: Binding) -> None:
        """Whether one for a pm.Data has an effect is for the model's graph to say."""
        for name in binding.settings:
            meant = meanings(name, self._variables, self._names)
            if name not in binding.set_by.values() and not self._offer.data.keys() & set(meant):
                raise PplSimError(
                    f"The setting {name!r}{binding.where} is not an argument of the simulator. "
                    + suggestion(name, [*self._named, *self._offer.data])
                )
        if self._takes_all and self._lookups.complete:
            read = {binding.set_by.get(name) for name in self._defaults}
            # One for an unread parameter is spelt rightly, and the model's checks speak for it.
            read |= {binding.overrides.get(name) for name in self._offer.parameters}
            binding.idle = [name for name in binding.settings if name not in read]
