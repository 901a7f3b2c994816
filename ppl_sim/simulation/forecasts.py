"""Settings that are themselves uncertain (Muñoz 2003), and so are drawn once for each draw."""

import hashlib
import sys
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ppl_sim.core.design import Kind
from ppl_sim.core.groups import variable_name
from ppl_sim.core.options import Step, generator
from ppl_sim.errors import PplSimError
from ppl_sim.simulation.binding import Forecast, Scenarios, checked_scenarios
from ppl_sim.simulation.job import Array

type _Drawer = Callable[[int, np.random.Generator], Any]

_BLOCK = 4096  # draws; set, so that asking for more keeps the earlier values


def draw_forecasts(
    scenarios: Scenarios | None, seed: int, draws: int, kind: Kind = Kind.POSTERIOR
) -> tuple[Scenarios, xr.Dataset]:
    """The scenarios with a stand-in for each distribution, and the values that those stand for."""
    settled: dict[str, dict[str, Any]] = {}
    variables: dict[str, Any] = {}
    for scenario, settings in checked_scenarios(scenarios).items():
        settled[scenario] = dict(settings)
        for setting, value in settings.items():
            where = f"The forecast for {setting!r} in scenario {scenario!r}"
            if (sampler := _sampler(value, where)) is None:
                continue
            if not kind.is_distribution:
                raise PplSimError(
                    f'{where} cannot be carried by method="{kind.value}", which has no draws from '
                    'a distribution. Give the setting a number, or use method="auto".'
                )
            values = _values(sampler, seed, str(setting), draws, where)
            key = variable_name(f"{setting} ({scenario})", list(variables))
            dims = ["draw", *(f"{key}_dim_{axis}" for axis in range(values.ndim - 1))]
            variables[key] = dims, values[:draws], {"setting": setting, "scenario": scenario}
            # The description tells one distribution from another, for a checkpoint.
            mark = hashlib.sha256(values[:_BLOCK].astype("<f4").tobytes()).hexdigest()[:8]
            settled[scenario][setting] = Forecast(key, f"forecast {mark}")
    coords = {"draw": np.arange(draws)}
    return settled, xr.Dataset(variables, coords, {"sample_dims": ["draw"]})


def forecast_values(forecasts: xr.Dataset) -> dict[str, Array]:
    return {str(name): variable.values for name, variable in forecasts.items()}


def described(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as they are recorded in a result."""
    return {n: x.description if isinstance(x, Forecast) else x for n, x in settings.items()}


def _values(sampler: _Drawer, seed: int, setting: str, draws: int, where: str) -> Array:
    """Independent draws, whose ranks depend only on the seed and the setting's name.

    A draw that is high in one scenario's forecast is then as high in another's.
    """
    blocks = []
    for block in range(-(-draws // _BLOCK)):
        rng = generator(seed, Step.SIMULATE, zlib.crc32(setting.encode()), block)
        ranks = rng.permutation(_BLOCK)
        try:
            values = np.asarray(sampler(_BLOCK, rng))
        except (ValueError, TypeError, NotImplementedError) as error:
            raise PplSimError(
                f"{where} cannot be drawn from: {str(error).splitlines()[0]}. Give a proper "
                "distribution with all its parameters, as in scipy.stats.norm(10, 2)."
            ) from error
        if not np.isfinite(values).all():
            raise PplSimError(f"{where} gives values that are not finite. Check its parameters.")
        blocks.append(np.sort(values)[ranks] if values.ndim == 1 else values)
    return np.concatenate(blocks)


def _sampler(value: Any, where: str) -> _Drawer | None:
    if type(value).__module__.startswith("scipy.stats"):
        if hasattr(value, "sample"):
            return lambda size, rng: value.sample(size, rng=rng)
        if hasattr(value, "rvs"):
            given = [*getattr(value, "args", ()), *getattr(value, "kwds", {}).values()]
            shape = np.broadcast_shapes(*map(np.shape, given))
            return lambda size, rng: value.rvs(size=(size, *shape), random_state=rng)
    pytensor = sys.modules.get("pytensor")
    if pytensor is None or not isinstance(value, pytensor.graph.Variable):
        return None
    from ppl_sim.inputs.graph import draw_forward, is_constant

    ancestors = pytensor.graph.ancestors([value])
    if is_constant(value) or any(v.name and v.owner and not is_constant(v) for v in ancestors):
        raise PplSimError(
            f"{where} must be a distribution of its own, as in pm.Normal.dist(10, 2), not a "
            "model's variable. A simulator gets a model's variable by naming it as an argument."
        )
    return lambda size, rng: draw_forward([value], size, rng)[0]
