"""The ``ppl-sim`` command. Findings go to stdout; progress, warnings and errors to stderr."""

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import ppl_sim as ps
from ppl_sim.errors import UserCodeError, users_traceback

type Add = Callable[..., Any]  # a parser's add_argument

_IF_REPEATED = {
    "draw": " For nested or crossed groups, use `ppl-sim components` with --group for each.",
    "output": " Run the command once for each output.",
}


class _Once(argparse.Action):
    """A flag that takes one value. With a second, either would be dropped unseen."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        found: argparse.Namespace,
        value: Any,
        flag: str | None = None,
    ) -> None:
        if self.dest in (seen := vars(found).setdefault("given", set())):
            hint = _IF_REPEATED.get(self.dest, "")
            parser.error(f"{flag} was given twice, and takes one value. Leave one out.{hint}")
        seen.add(self.dest)
        setattr(found, self.dest, value)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a letter of a user's names
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            from ppl_sim.commands import actions

            getattr(actions, arguments.command)(arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # its reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except ps.PplSimError as error:
        if isinstance(error, UserCodeError):
            sys.stderr.write(users_traceback(error.__cause__))
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        resumable = arguments.command == "run" and arguments.out
        kept = " Finished runs are kept: the same command resumes." if resumable else ""
        print(f"Interrupted.{kept}", file=sys.stderr)
        return 130
    return 0


def program() -> int:
    """As a process of its own, which can be set up to be short-lived unless it runs a study."""
    if sys.argv[1:2] not in (["analyze"], ["report"]):
        return main()  # a study may count on the collector, to close its files for one
    # Both libraries ask for huge pages, whose first use can take seconds on a virtual machine.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    gc.set_threshold(200_000)  # looking for garbage among the libraries takes a second
    status = main()
    gc.freeze()
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ppl-sim", description="Carry input uncertainty through a simulation."
    )
    parser.add_argument("--version", action="version", version=f"ppl-sim {ps.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")

    def command(name: str, summary: str, *groups: Callable[[Add], None]) -> Add:
        own = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        own.register("action", None, _Once)
        for group in groups:
            group(own.add_argument)
        return own.add_argument

    add = command("new", "write a study and sample data, ready to run and edit")
    add("folder", type=Path, metavar="DIR")
    add("--arrivals", action="store_true", help="start from a log of arrival times")

    command("run", "fit, simulate and analyze a study", _size, _results, _execution)

    add = command("draws", "write a table of runs for a simulator elsewhere", _size)
    add("--out", type=Path, metavar="FILE", default=Path("design.csv"), help="default: design.csv")

    command("analyze", "analyze a table of runs made elsewhere", _columns, _results, _layout)

    command(
        "components", "split the variance of measurements in groups", _groups, _results, _layout
    )

    add = command("report", "rebuild the report of a saved result")
    add("result", type=Path, metavar="result.nc")
    add("--out", type=Path, metavar="FILE", help="default: report.html beside the result")
    return parser


def _size(add: Add) -> None:
    add("study", type=Path, metavar="STUDY.py", help="defines model and simulator")
    add(
        "--posterior",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="draws to use in place of a fit: ArviZ netCDF, CmdStan CSV or tables",
    )
    add("--draws", type=int, metavar="N", help="posterior draws (default 1000)")
    add("--replications", type=int, metavar="N", help="runs per draw (default 5)")
    add("--budget", type=int, metavar="N", help="runs for each scenario, in place of those two")
    _deterministic(add)
    add("--method", metavar="NAME", help="route to the posterior (default auto)")
    add("--seed", type=int, metavar="N", dest="random_seed", help="default: a new one")


def _deterministic(add: Add) -> None:
    said = "the simulator has no randomness, so one run at each draw is enough"
    add("--deterministic", action="store_true", default=None, help=said)


def _results(add: Add) -> None:
    add("--out", type=Path, metavar="DIR", help="where to write the report and the result")
    add("--ci-prob", type=float, metavar="P", help="of the intervals (default 0.89)")
    add("--ci-kind", choices=["eti", "hdi"], help="equal-tailed (default) or shortest")
    add("--json", action="store_true", help="print the summary's rows as JSON")


def _execution(add: Add) -> None:
    add(
        "--precision",
        type=float,
        metavar="P",
        help="add draws until means are within this fraction",
    )
    add("--max-runs", type=int, metavar="N", help="with --precision (default 1,000,000)")
    add("--cores", type=int, metavar="N", help="default: all, if that is quicker")
    add("--scheduler", metavar="ADDRESS", help="make the runs on a Dask cluster")
    add("--on-error", choices=["raise", "record"], help="stop, or carry on")
    add("--timeout", type=float, metavar="SECONDS", help="allowed for one run")
    add("--fresh", action="store_true", help="discard the checkpoint in DIR first")


def _columns(add: Add) -> None:
    several: dict[str, Any] = {"metavar": "COL", "action": "append", "default": []}
    add("table", type=Path, metavar="TABLE", help="CSV, text or Excel, with one row per run")
    add("--draw", metavar="COL", help="groups the runs (default: draw)")
    add("--output", dest="outputs", help="repeat for several (default: all numbers)", **several)
    add("--parameter", dest="parameters", help="repeat for several", **several)
    add("--scenario", metavar="COL", help="default: scenario, if there is one")
    add("--replication", metavar="COL", help="default: replication, if there is one")
    _deterministic(add)
    add(
        "--common-seeds",
        action=argparse.BooleanOptionalAction,
        help="replication j had the same seed at every draw (default: a column seed tells)",
    )
    add("--design", type=Path, metavar="FILE", help="from ppl-sim draws, if not beside the table")
    add("--seed", type=int, metavar="N", dest="random_seed", help="default: the design's, or new")


def _groups(add: Add) -> None:
    add(
        "table", type=Path, metavar="TABLE", help="CSV, text or Excel, with one row per measurement"
    )
    add("--output", metavar="COL", required=True, help="the measurements")
    add(
        "--group",
        dest="groups",
        metavar="COL",
        action="append",
        required=True,
        help="repeat for crossed groups; casks within batches are batch and batch:cask",
    )
    add("--seed", type=int, metavar="N", dest="random_seed", help="default: a new one")


def _layout(add: Add) -> None:
    either = argparse.BooleanOptionalAction
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--delimiter", metavar="CHAR", type=lambda text: text.replace("\\t", "\t"))
    add("--encoding", metavar="NAME", help="as in cp1250")
    add("--header", type=int, metavar="ROW", help="the header's row, from 1; 0 for none")
    add("--clock", choices=["h:mm", "m:ss"], help="what 3:20 means")
    add("--dayfirst", action=either, help="whether 01/02/2026 is in February")
    add("--totals", action=either, help="refuse rows that look like totals (default)")


def _show_warning(message: Warning | str, category: type[Warning], *place: Any, **_: Any) -> None:
    ours = issubclass(category, ps.PplSimWarning)
    text = (
        f"warning: {message}\n" if ours else warnings.formatwarning(message, category, *place[:2])
    )
    sys.stderr.write(text)
