"""What collecting more data would achieve."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.checks.outputs import output_name
from ppl_sim.decisions.contributions import Attribution
from ppl_sim.decisions.more_data import (
    ByInput,
    Data,
    check_amount,
    check_amounts,
    check_names,
    data_of,
    each,
    need_data,
)
from ppl_sim.errors import warn
from ppl_sim.estimators.data_value import best_split, parts_needed
from ppl_sim.estimators.intervals import t_quantile
from ppl_sim.estimators.learning import Learning
from ppl_sim.estimators.sample import Array
from ppl_sim.output_analysis.metamodels import performance_errors
from ppl_sim.output_analysis.runs import Runs

type _Figures = Callable[[Attribution, Array, list[Learning | None]], dict[str, Any]]

_ROUGH = 0.2  # half-width of a share


def learnings(
    study: Runs, one: Attribution, observations: ByInput | None = None
) -> list[tuple[Data, Learning | None]]:
    """For each input: its data, and what more of them would tell of this output."""
    given = each(one.inputs, observations, np.nan)
    data = [data_of(study, x, n, one.effects) for x, n in zip(one.inputs, given, strict=True)]
    return [(x, x.of_output(index, one.effects)) for index, x in enumerate(data)]


def _removed(shares: Array, inputs: Sequence[Learning | None], extra: Iterable[float]) -> Array:
    return shares * [x.removed(k) if x else np.nan for x, k in zip(inputs, extra, strict=True)]


def data_value(
    tree: xr.DataTree, found: Iterable[Attribution], extra: ByInput, observations: ByInput | None
) -> pd.DataFrame:
    check_amounts("extra", extra, zero=True)

    def columns(one: Attribution, shares: Array, inputs: list[Learning | None]) -> dict[str, Any]:
        return {"variance_reduction": _removed(shares, inputs, each(one.inputs, extra, 0))}

    return _table(Runs(tree), found, observations, columns, {"extra": extra})


def data_needed(
    tree: xr.DataTree, found: Iterable[Attribution], width: float, observations: ByInput | None
) -> pd.DataFrame:
    check_amount("width", width)
    summary, study = tree["summary"].to_dataset(), Runs(tree)

    def columns(one: Attribution, shares: Array, inputs: list[Learning | None]) -> dict[str, Any]:
        rows = summary.sel(scenario=one.scenario, output=one.output)
        now = float((rows["upper"] - rows["lower"]).sel(quantity="performance"))
        ratio, slack = (width / now, _width_slack(study, one, rows)) if now else (1, 1)
        extra, lower, upper = (
            [x.needed(part) if x else np.nan for x, part in zip(inputs, row, strict=True)]
            for row in parts_needed(np.array(one.shares[:-1]).T, ratio, slack)
        )
        narrowest = now * np.sqrt(1 - shares * [x.removed(np.inf) if x else 1 for x in inputs])
        return {"extra": extra, "lower": lower, "upper": upper, "narrowest": narrowest}

    table = _table(study, found, observations, columns, {})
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
    tree: xr.DataTree,
    found: Iterable[Attribution],
    budget: float,
    costs: ByInput,
    observations: ByInput | None,
) -> pd.DataFrame:
    check_amount("budget", budget)
    check_amounts("costs", costs)

    def columns(one: Attribution, shares: Array, inputs: list[Learning | None]) -> dict[str, Any]:
        prices, extra = each(one.inputs, costs, np.nan), np.zeros(len(shares))
        open_ = ~np.isnan(shares + prices) & [x is not None for x in inputs]
        known = [x for x, is_open in zip(inputs, open_, strict=True) if x and is_open]
        extra[open_] = best_split(shares[open_], known, prices[open_], budget)
        return {
            "extra": extra.astype(int),
            "cost": extra * np.nan_to_num(prices),
            "variance_reduction": np.where(open_, _removed(shares, inputs, extra), 0),
        }

    return _table(Runs(tree), found, observations, columns, {"costs": costs})


def _table(
    study: Runs,
    found: Iterable[Attribution],
    observations: ByInput | None,
    columns: _Figures,
    by_input: Mapping[str, Any],
) -> pd.DataFrame:
    if observations is not None:
        check_amounts("observations", observations)
    parts, rough, data, units = [], [], list[Data](), dict[str, str]()
    doubts = list[str]()
    for one in found:
        rough += [
            f"The share of {x.name} in {output_name(one.scenario, one.output)} may be from "
            f"{100 * share.lower:{'.1g' if 0 < share.lower < 0.01 else '.0f'}}% to "
            f"{share.upper:.0%}, so what more data would do is only a guess. Use more replications."
            for x, share in zip(one.inputs, one.shares, strict=False)
            if share.half_width > _ROUGH and not (one.caveats or np.isnan(share.value))
        ]
        own, inputs = zip(*learnings(study, one, observations), strict=True)
        data += own
        units |= {x.name: y.one for x, y in zip(one.inputs, own, strict=True) if y.one}
        shares = np.array([share.value for share in one.shares[:-1]])
        keys = {"scenario": one.scenario, "output": one.output, "input": one.names[:-1]}
        counts = {"observations": [float(x.observations) for x in own]}
        parts.append(pd.DataFrame(keys | counts | columns(one, shares, list(inputs))))
        if "variance_reduction" in parts[-1]:
            parts[-1].loc[[x.is_unknown for x in own], "variance_reduction"] = np.nan
        extra = parts[-1].get("extra", each(one.inputs, by_input.get("extra"), 0))
        doubts += map(Data.doubt_of, own, one.names, extra)
    table = pd.concat(parts, ignore_index=True)
    names = list(table["input"].unique())
    check_names({**by_input, "observations": observations}, names)
    need_data(data, names)
    for message in *rough[:1], *dict.fromkeys(filter(None, doubts)):
        warn(message)
    table.attrs["observation"] = units
    return table
