"""What collecting more data would achieve."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.checks.outputs import output_name
from ppl_sim.decisions.contributions import Attribution
from ppl_sim.errors import PplSimError, listing, suggestion, warn
from ppl_sim.estimators.data_value import best_split, observations_needed, reduction
from ppl_sim.estimators.intervals import t_quantile
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.metamodels import performance_errors
from ppl_sim.output_analysis.runs import Runs

type ByInput = float | Mapping[str, float]
type _Figures = Callable[[Attribution, Array, Array], dict[str, Any]]  # given shares and sizes

_ROUGH = 0.2  # half-width of a share


def data_value(
    found: Iterable[Attribution], extra: ByInput, observations: ByInput | None = None
) -> pd.DataFrame:
    _check_amounts("extra", extra, zero=True)

    def columns(one: Attribution, shares: Array, sizes: Array) -> dict[str, Any]:
        return {"variance_reduction": reduction(shares, sizes, _each(one, extra, 0))}

    return _table(found, observations, columns, {"extra": extra})


def narrowing(one: Attribution, factors: Sequence[float]) -> dict[str, tuple[float, Array]]:
    """For each input with data: its observations, and the fractions of the width of
    ``performance`` that so many times as many again would remove.
    """
    return {
        x.name: (
            x.observations,
            1 - np.sqrt(1 - reduction(share.value, x.size, x.observations * np.array(factors))),
        )
        for x, share in zip(one.inputs, one.shares, strict=False)
        if x.size > 0 and not x.doubt
    }


def data_needed(
    tree: xr.DataTree, found: Iterable[Attribution], width: float, observations: ByInput | None
) -> pd.DataFrame:
    _check_amount("width", width)
    summary, study = tree["summary"].to_dataset(), Runs(tree)

    def columns(one: Attribution, shares: Array, sizes: Array) -> dict[str, Any]:
        rows = summary.sel(scenario=one.scenario, output=one.output)
        now = float((rows["upper"] - rows["lower"]).sel(quantity="performance"))
        ratio, slack = (width / now, _width_slack(study, one, rows)) if now else (1, 1)
        extra, lower, upper = observations_needed(np.array(one.shares[:-1]).T, sizes, ratio, slack)
        narrowest = now * np.sqrt(1 - shares)
        return {"extra": extra, "lower": lower, "upper": upper, "narrowest": narrowest}

    table = _table(found, observations, columns, {})
    for (scenario, output), rows in table.groupby(["scenario", "output"], sort=False):
        if np.isinf(rows["lower"]).any() and not np.isfinite(rows["lower"]).any():
            warn(
                f"No one input can narrow the performance of {output} in {scenario!r} to "
                f"{width:g}, however many observations it gets; the narrowest is about "
                f"{rows['narrowest'].min():.3g}. Measure several: see result.data_budget."
            )
            break
    return table


def _width_slack(study: Runs, one: Attribution, rows: xr.Dataset) -> float:
    """The factor by which the width of ``performance`` may be out, from Monte Carlo error."""
    prob = study.record.analyze.ci_prob
    ends = rows.sel(quantity="performance")
    errors, width = (
        performance_errors(study, one.scenario, one.output),
        float(ends["upper"] - ends["lower"]),
    )
    # Noise in the scale moves the two ends apart, so their errors add.
    error = np.hypot(errors.noise[1:].sum(), np.hypot(*errors.draws[1:]))
    return float(1 + np.nan_to_num(t_quantile(np.inf, prob) * error / (width or np.inf)))


def data_budget(
    found: Iterable[Attribution], budget: float, costs: ByInput, observations: ByInput | None
) -> pd.DataFrame:
    _check_amount("budget", budget)
    _check_amounts("costs", costs)

    def columns(one: Attribution, shares: Array, sizes: Array) -> dict[str, Any]:
        prices = _each(one, costs, np.nan)
        extra, open_ = np.zeros(len(shares)), ~np.isnan(shares + sizes + prices)
        extra[open_] = best_split(shares[open_], sizes[open_], prices[open_], budget)
        return {
            "extra": extra.astype(int),
            "cost": extra * np.nan_to_num(prices),
            "variance_reduction": np.where(open_, reduction(shares, sizes, extra), 0),
        }

    return _table(found, observations, columns, {"costs": costs})


def _table(
    found: Iterable[Attribution],
    observations: ByInput | None,
    columns: _Figures,
    by_input: Mapping[str, Any],
) -> pd.DataFrame:
    if observations is not None:
        _check_amounts("observations", observations)
    parts, measurable, rough, doubts = [], False, [], []
    for one in found:
        rough += [
            f"The share of {x.name} in {output_name(one.scenario, one.output)} may be from "
            f"{100 * share.lower:{'.1g' if 0 < share.lower < 0.01 else '.0f'}}% to "
            f"{share.upper:.0%}, so what more data would do is only a guess. Use more replications."
            for x, share in zip(one.inputs, one.shares, strict=False)
            if share.half_width > _ROUGH and not one.caveats
        ]
        given = _each(one, {} if observations is None else observations, np.nan)
        doubts += [
            x.doubt for x, n in zip(one.inputs, given, strict=True) if x.doubt and np.isnan(n)
        ]
        counts, sizes = (
            np.where(np.isnan(given), known, given)
            for known in zip(*((x.observations, x.size) for x in one.inputs), strict=True)
        )
        measurable |= not np.isnan(sizes).all()
        shares = np.array([share.value for share in one.shares[:-1]])
        keys = {"scenario": one.scenario, "output": one.output, "input": one.names[:-1]}
        parts.append(pd.DataFrame(keys | {"observations": counts} | columns(one, shares, sizes)))
    table = pd.concat(parts, ignore_index=True)
    names = list(table["input"].unique())
    for keyword, amounts in {**by_input, "observations": observations}.items():
        for name in amounts if isinstance(amounts, Mapping) else ():
            if name not in names:
                raise PplSimError(
                    f"{keyword} names {name!r}, which is no input. {suggestion(name, names)}"
                )
    if doubts and not measurable:
        raise PplSimError(doubts[0])
    if not measurable:
        raise PplSimError(
            f"No observations are known to lie behind {listing(names)}. Say how many do, as in "
            f"observations={{{names[0]!r}: 50}}; for a prior, its effective sample size."
        )
    for message in *rough[:1], *dict.fromkeys(doubts):
        warn(message)
    return table


def _each(one: Attribution, amounts: ByInput, default: float) -> Array:
    if isinstance(amounts, Mapping):
        return np.array([amounts.get(x.name, default) for x in one.inputs], float)
    return np.full(len(one.inputs), float(amounts))


def _check_amounts(keyword: str, amounts: Any, zero: bool = False) -> None:
    for amount in amounts.values() if isinstance(amounts, Mapping) else [amounts]:
        _check_amount(keyword, amount, zero)


def _check_amount(keyword: str, amount: Any, zero: bool = False) -> None:
    if not (isinstance(amount, Real) and (0 < float(amount) < np.inf or (zero and amount == 0))):
        raise PplSimError(
            f"{keyword} must be a finite number {'from' if zero else 'above'} 0; got {amount!r}."
        )
