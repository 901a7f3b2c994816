"""One function for each command."""

import argparse
import contextlib
import json
import sys
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import ppl_sim as ps
from ppl_sim.commands.export import export_runs
from ppl_sim.commands.returned import Roles, returned_runs
from ppl_sim.commands.study import load_study, write_starter
from ppl_sim.core.options import resolve_ci_kind, resolve_ci_prob, spelt_as_flags
from ppl_sim.errors import warn
from ppl_sim.io.results import check_writable
from ppl_sim.io.tables.reading import Layout
from ppl_sim.io.tables.writing import write_table
from ppl_sim.simulation.checkpoints.store import discard

_SIZE = ("draws", "replications", "budget", "method", "random_seed")
_RUN = (*_SIZE, "ci_prob", "ci_kind", "cores", "on_error", "timeout", "precision", "max_runs")


def new(arguments: argparse.Namespace) -> None:
    folder = arguments.folder
    for path in write_starter(folder, arguments.arrivals):
        print(f"Wrote {path}")
    print(f"Next: ppl-sim run {folder / 'study.py'} --out {folder / 'results'}")


def run(arguments: argparse.Namespace) -> None:
    options, out = _given(arguments, _RUN), _folder(arguments)
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))  # its prints are no findings
        study = load_study(arguments.study, arguments.posterior, needs_simulator=True)
        if out:
            options["checkpoint"] = out / "checkpoint.sqlite"
            if arguments.fresh:
                discard(options["checkpoint"])
        if arguments.scheduler:
            options["executor"] = stack.enter_context(_dask_client(arguments.scheduler))
        options |= {
            "scenarios": study.scenarios,
            "names": study.names,
            "posterior": study.posterior,
        }
        simulator = (
            ps.deterministic(study.simulator) if arguments.deterministic else study.simulator
        )
        result = ps.run(study.model, simulator, **options)
    _deliver(_annotated(result, study.annotations), out, arguments)


def draws(arguments: argparse.Namespace) -> None:
    path = arguments.out.resolve()
    check_writable(path.parent)
    with contextlib.redirect_stdout(sys.stderr):
        study = load_study(arguments.study, arguments.posterior, needs_simulator=False)
        options = _given(arguments, (*_SIZE, "deterministic"))
        runs, beside = export_runs(study, path, **options)
    print(
        f"Wrote {runs:,} runs to {arguments.out}, and the fit to {beside.name}; keep them together."
    )
    print(f"Add a column for each output, then: ppl-sim analyze {arguments.out} --out results")


def analyze(arguments: argparse.Namespace) -> None:
    out = _folder(arguments)
    roles = Roles(**{field.name: getattr(arguments, field.name) for field in fields(Roles)})
    with spelt_as_flags():
        runs = returned_runs(
            arguments.table, roles, _layout(arguments), arguments.design, arguments.common_seeds
        )
    names = "random_seed", "ci_prob", "ci_kind", "deterministic", "common_seeds"
    result = ps.analyze(runs, **_given(arguments, names))
    _deliver(_annotated(result, result.settings.get("annotate", {})), out, arguments)


def components(arguments: argparse.Namespace) -> None:
    from ppl_sim.commands.components import fitted_table, write_files

    out = _folder(arguments)
    ci = resolve_ci_prob(arguments.ci_prob), resolve_ci_kind(arguments.ci_kind)
    with spelt_as_flags():
        columns = arguments.output, arguments.groups
        found = fitted_table(
            arguments.table, _layout(arguments), *columns, ci, arguments.random_seed
        )
    try:
        if out:
            print(f"Wrote {write_files(found, out)} in {arguments.out}", file=sys.stderr)
    finally:
        print(_as_json(found.summary()) if arguments.json else found.as_text())


def report(arguments: argparse.Namespace) -> None:
    path = arguments.result / "result.nc" if arguments.result.is_dir() else arguments.result
    out = arguments.out or path.with_name("report.html")
    if out.resolve() == path.resolve():
        raise ps.PplSimError(f"The report would replace {path}. Give --out a name ending in .html.")
    ps.load(path).report(out)
    print(f"Wrote {out}", file=sys.stderr)


def _given(arguments: argparse.Namespace, names: Any) -> dict[str, Any]:
    return {name: x for name in names if (x := getattr(arguments, name, None)) is not None}


def _layout(arguments: argparse.Namespace) -> Layout:
    return Layout(**_given(arguments, [field.name for field in fields(Layout)]))


def _folder(arguments: argparse.Namespace) -> Path | None:
    if arguments.out is None:
        return None
    check_writable(arguments.out)
    return Path(arguments.out).resolve()  # a study may change the working directory


def _annotated(result: "ps.Result", annotations: Mapping[str, Any]) -> "ps.Result":
    """The outputs are known only now, and a misspelt one must not cost the runs."""
    from ppl_sim.api.annotations import annotated

    kept: dict[str, Any] = {"title": annotations.get("title"), "goals": {}, "units": {}}
    for name in "goals", "units":
        for output, value in annotations.get(name, {}).items():
            try:
                annotated(result.tree, **{name: {output: value}})
                kept[name][output] = value
            except ps.PplSimError as error:
                warn(f"An entry of the study's `{name}` is not used. {error}")
    return result.annotate(**kept) if annotations else result


def _deliver(result: "ps.Result", out: Path | None, arguments: argparse.Namespace) -> None:
    """The findings are printed even if a file cannot be written."""
    try:
        if out:
            result.save(out / "result.nc")
            write_table(result.summary(), out / "summary.csv")
            result.report(out / "report.html")
            print(
                f"Wrote report.html, summary.csv and result.nc in {arguments.out}", file=sys.stderr
            )
    finally:
        print(_as_json(result.summary()) if arguments.json else result)


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ps.PplSimError(
            "--scheduler needs Dask: install ppl_sim with its dask extra, or `pip install "
            "distributed`."
        ) from None
    try:
        return Client(address)
    except (OSError, ValueError) as error:
        raise ps.PplSimError(
            f"No Dask scheduler answered at {address}: {error}. Check the address and that it is "
            "running."
        ) from None


def _as_json(summary: Any) -> str:
    summary = summary.replace([float("inf"), float("-inf")], float("nan"))
    return json.dumps(
        summary.astype(object).where(summary.notna(), None).to_dict("records"), indent=1
    )
