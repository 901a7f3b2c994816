"""The ``ppl-sim`` command. Findings go to stdout; progress, warnings and errors to stderr."""

import argparse
import contextlib
import json
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ppl_sim as ps
from ppl_sim.errors import UserCodeError, users_traceback
from ppl_sim.study import load_study, write_starter


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.command(arguments)
    except ps.PplSimError as error:
        if isinstance(error, UserCodeError):
            sys.stderr.write(users_traceback(error.__cause__))
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        kept = (
            " Finished runs are kept: the same command resumes."
            if getattr(arguments, "out", None)
            else ""
        )
        print(f"Interrupted.{kept}", file=sys.stderr)
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ppl-sim", description="Carry input uncertainty through a simulation."
    )
    parser.add_argument("--version", action="version", version=f"ppl-sim {ps.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    new = commands.add_parser("new", help="write a study and sample data, ready to run and edit")
    new.add_argument("folder", type=Path, metavar="DIR")
    new.set_defaults(command=_new)

    run = commands.add_parser("run", help="fit, simulate and analyze a study")
    run.add_argument("study", type=Path, metavar="STUDY.py", help="defines model and simulator")
    run.add_argument("--out", type=Path, metavar="DIR", help="where to write the result's files")
    run.add_argument("--draws", type=int, metavar="N", help="posterior draws (default 1000)")
    run.add_argument("--replications", type=int, metavar="N", help="runs per draw (default 5)")
    run.add_argument("--seed", type=int, metavar="N", dest="random_seed", help="default: a new one")
    run.add_argument("--cores", type=int, metavar="N", help="default: all, if that is quicker")
    run.add_argument("--scheduler", metavar="ADDRESS", help="make the runs on a Dask cluster")
    run.add_argument("--method", metavar="NAME", help="route to the posterior (default auto)")
    run.add_argument("--on-error", choices=["raise", "record"], help="stop, or carry on")
    run.add_argument("--timeout", type=float, metavar="SECONDS", help="allowed for one run")
    run.add_argument("--fresh", action="store_true", help="discard the checkpoint in DIR first")
    run.add_argument("--ci-prob", type=float, metavar="P", help="of the intervals (default 0.89)")
    run.add_argument("--json", action="store_true", help="print the summary's rows as JSON")
    run.set_defaults(command=_run)
    return parser


def _new(arguments: argparse.Namespace) -> None:
    folder = arguments.folder
    for path in write_starter(folder):
        print(f"Wrote {path}")
    print(f"Next: ppl-sim run {folder / 'study.py'} --out {folder / 'results'}")


def _run(arguments: argparse.Namespace) -> None:
    from ppl_sim.io.results import check_writable, write_summary
    from ppl_sim.simulation.checkpoint import discard

    keywords = (
        "draws",
        "replications",
        "random_seed",
        "ci_prob",
        "cores",
        "method",
        "on_error",
        "timeout",
    )
    options = {k: getattr(arguments, k) for k in keywords if getattr(arguments, k) is not None}
    out = arguments.out and arguments.out.resolve()  # a study may change the working directory
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            contextlib.redirect_stdout(sys.stderr)
        )  # a study's prints are no findings
        study = load_study(arguments.study)
        if out:
            check_writable(out)
            options["checkpoint"] = out / "checkpoint.sqlite"
            if arguments.fresh:
                discard(options["checkpoint"])
        if arguments.scheduler:
            options["executor"] = stack.enter_context(_dask_client(arguments.scheduler))
        scenarios = getattr(study, "scenarios", None)
        result = ps.run(study.model, study.simulator, scenarios=scenarios, **options)
    try:
        if out:
            result.save(out / "result.nc")
            write_summary(result.summary(), out / "summary.csv")
            print(f"Wrote result.nc and summary.csv in {arguments.out}", file=sys.stderr)
    finally:
        print(_as_json(result) if arguments.json else result)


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


def _as_json(result: "ps.Result") -> str:
    summary = result.summary().replace([float("inf"), float("-inf")], float("nan"))
    return json.dumps(
        summary.astype(object).where(summary.notna(), None).to_dict("records"), indent=1
    )


def _show_warning(message: Warning | str, category: type[Warning], *place: Any, **_: Any) -> None:
    ours = issubclass(category, ps.PplSimWarning)
    text = (
        f"warning: {message}\n" if ours else warnings.formatwarning(message, category, *place[:2])
    )
    sys.stderr.write(text)
