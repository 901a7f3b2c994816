"""What is known of the data behind an input, and so of what more of them would tell."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ppl_sim.core.record import InputRecord
from ppl_sim.decisions.effects import Effects
from ppl_sim.decisions.inputs import Input, informed
from ppl_sim.errors import PplSimError, listing, suggestion
from ppl_sim.estimators.information_value import linear_part
from ppl_sim.estimators.learning import Learning, degrees_of, own_part, whitened
from ppl_sim.estimators.mixture import Mixture
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.draws import DrawColumns
from ppl_sim.output_analysis.runs import Runs

type ByInput = float | Mapping[str, float]

_UNEVEN = 0.25  # in the prior's part of what is known
_SPARE_DRAWS = 30  # beyond two for each direction
_KURTOSIS, _SURE_TO = 1.2, 1  # beyond the first, a normal holds for so many times the data more
_REFIT = "Fit the model to a larger, simulated data set to see"


class Data(NamedTuple):
    """Those of one input."""

    observations: float = np.nan
    one: str = ""  # what one observation is
    # From the values of some quantities at the effects' draws. None if it is not known.
    learning: Callable[[Array], Learning] | None = None
    doubt: str = ""  # a sentence, which is the reason if it is not known
    directed: bool = False  # whether it matters which quantities
    followed: bool = True  # false if the posterior is far from normal, and that is not allowed for
    fewest: float = 0  # new observations, below which their outcomes are too lumpy for the EVSI

    @property
    def is_unknown(self) -> bool:
        """Whether it has data, but what more of them would do cannot be said."""
        return self.learning is None and bool(self.doubt)

    def doubt_of(self, name: str, extra: float) -> str:
        """Of the figures for so many more observations."""
        if not self.doubt and 0 < extra < self.fewest:
            return (
                f"The posterior of {name} is very skewed, as after few or no events, so the gain "
                f"from under {float(f'{self.fewest:.2g}'):,.0f} more observations is rough. It may "
                "be far too high: a small sample may be unable to change the choice at all."
            )
        if self.doubt or self.followed or not _SURE_TO * self.observations < extra < np.inf:
            return self.doubt
        return (
            f"The posterior of {name} is far from normal, as where the spread between groups is "
            "uncertain, and the draws are too few to allow for that. More than twice its present "
            "data may well do more than is shown."
        )

    def of_output(self, index: int, effects: Callable[[], Effects | None]) -> Learning | None:
        """Along the output's average gradient in the input, and allowing for its curvature."""
        if self.learning is None or (found := effects()) is None:
            return self.learning and self.learning(np.empty((0, 1)))
        (one,), columns = found.each, found.columns[index]
        degrees = degrees_of(one.best[index], columns, one.weights)
        if not self.directed:
            return self.learning(np.empty((0, 1)))._replace(degrees=degrees)
        effect = one.best[index] if one.best[index].any() else one.whole
        gradient = whitened(linear_part(effect[None], columns, one.weights).T, one.weights)
        if not gradient.size:
            return Learning.even(np.inf)
        return self.learning(gradient)._replace(degrees=degrees)


def data_of(study: Runs, one: Input, given: float, effects: Callable[[], Effects | None]) -> Data:
    """A number of observations that is ``given`` is taken to be of exchangeable ones."""
    if not np.isnan(given):
        return _even(given, "", given / _own_part(study, one))
    if (block := study.record.inputs.get(one.block or "")) is None:
        forecasts = one.sources and all(x.startswith("forecast ") for x in one.sources)
        return Data(0 if forecasts else np.nan)
    count, unit = block.observations, block.observation
    if unit and one.name != one.block:
        unit += f", for the whole of {one.block} and not for this part alone"
    if not count:
        return Data(0)

    def unknown(reason: str) -> Data:
        return Data(
            count,
            unit,
            doubt=(
                f"What more observations of {one.name} would do is not known, because {reason}. "
                f"{_REFIT}; or give observations=, if its variance does fall as they grow in "
                "number."
            ),
        )

    def guess(reason: str) -> str:
        said = f"What more observations of {one.name} would do is only a guess, because {reason}."
        return f"{said} {_REFIT}." if reason else ""

    if block.obstacle:
        return unknown(block.obstacle)
    if (stored := informed(study, str(one.block))) is not None:
        if (found := effects()) is None:
            return Data(count, unit)
        positions, parts = stored
        if not (placed := _placed(positions, found.source, found.rows, found.each[0].weights)):
            return unknown(
                f"there are too few draws for the {len(parts)} things that its data inform"
            )
        kept, directions, weights = placed
        # Mardia's kurtosis, over a normal distribution's.
        kurtosis = weights @ np.sum(directions**2, axis=1) ** 2 / len(parts) / (len(parts) + 2)
        key = one.block, found.source is study, found.rows.tobytes()
        if kurtosis > _KURTOSIS and key not in study.mixtures:
            study.mixtures[key] = Mixture.of(directions, weights)
        mixture = study.mixtures.get(key)

        def learning(x: Array) -> Learning:
            linear = Learning.along(x[kept], directions, parts / count, weights)
            return linear.beyond_normal(x[kept], mixture) if mixture else linear

        followed = bool(mixture or kurtosis <= _KURTOSIS)
        return Data(count, unit, learning, guess(block.doubt), True, followed)

    labels = sorted({study.owner(x) for x in one.labels if study.knows(x)})
    if beyond := [x for x in labels if x in block.beyond_the_data]:
        return unknown(
            f"they need not pin down {listing(beyond)}" + f", and {block.doubt}" * bool(block.doubt)
        )
    size, doubt = _size(block, labels)
    return _even(count, unit, size)._replace(doubt=guess(block.doubt or doubt))


def _own_part(study: Runs, one: Input) -> float:
    """Of what is known of some elements, the part that their own data tell. Pooling does the rest.

    It is 1 for any other input, and for elements that the likelihood does not take.
    """
    elements = all(x in study.owners for x in one.labels)
    if not (elements and one.varies and (stored := informed(study, one.block or ""))):
        return 1
    positions, parts = stored
    if not (placed := _placed(positions, study, np.arange(len(study.order)), study.weights)):
        return 1
    kept, directions, weights = placed
    return own_part(one.columns[kept], directions, parts, weights)


def _placed(
    positions: Array, source: DrawColumns, rows: Array, weights: Array
) -> tuple[Array, Array, Array] | None:
    """Which of some draws have a position, with those positions and weights. None if too few."""
    directions = positions[*source.positions(rows)].astype(float)
    kept = ~np.isnan(directions[:, 0])
    if len(np.unique(rows[kept])) < 2 * directions.shape[1] + _SPARE_DRAWS:
        return None
    return kept, directions[kept], weights[kept] / weights[kept].sum()


def _even(count: float, unit: str, size: float) -> Data:
    return Data(count, unit, lambda x: Learning.even(size, x.shape[1]))


def _size(block: InputRecord, labels: list[str]) -> tuple[float, str]:
    """The observations plus the prior's effective sample size, and any reason to doubt that."""
    parts = block.prior_parts
    own = [parts[x] for x in labels if x in parts]
    if not own or not set(labels) <= parts.keys():
        size, own = block.observations + block.prior_observations, list(parts.values())
    else:
        size = block.observations / (1 - np.median(own))
    if own and np.ptp(own) > _UNEVEN:
        return size, "the prior settles some of its parameters far more than others"
    if not block.observation and block.route != "exact":
        return size, "an earlier version fitted it, and took its data to be independent samples"
    return size, ""


def each(inputs: list[Input], amounts: ByInput | None, default: float) -> Array:
    if amounts is None or isinstance(amounts, Mapping):
        return np.array([(amounts or {}).get(x.name, default) for x in inputs], float)
    return np.full(len(inputs), float(amounts))


def check_amounts(keyword: str, amounts: Any, zero: bool = False) -> None:
    for amount in amounts.values() if isinstance(amounts, Mapping) else [amounts]:
        check_amount(keyword, amount, zero)


def check_amount(keyword: str, amount: Any, zero: bool = False) -> None:
    if not (isinstance(amount, Real) and (0 < float(amount) < np.inf or (zero and amount == 0))):
        raise PplSimError(
            f"{keyword} must be a finite number {'from' if zero else 'above'} 0; got {amount!r}."
        )


def check_names(by_keyword: Mapping[str, Any], names: list[str]) -> None:
    for keyword, amounts in by_keyword.items():
        for name in amounts if isinstance(amounts, Mapping) else ():
            if name not in names:
                raise PplSimError(
                    f"{keyword} names {name!r}, which is no input. {suggestion(name, names)}"
                )


def need_data(found: list[Data], names: list[str]) -> None:
    """Refuse if nothing can be said of any input."""
    if not any(x.learning for x in found):
        raise PplSimError(
            next((x.doubt for x in found if x.doubt), "")
            or f"No observations are known to lie behind {listing(names)}. Say how many do, as in "
            f"observations={{{names[0]!r}: 50}}; for a prior, its effective sample size."
        )
