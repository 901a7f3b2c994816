"""A progress bar that suits a terminal, a notebook or a log file."""

import sys
from importlib.util import find_spec
from typing import Any


def progress_bar(total: int, show: bool, doing: str = "Simulating", **options: Any) -> Any:
    """The options are tqdm's."""
    options |= {"total": total, "disable": not show}
    in_notebook = "ipykernel" in sys.modules
    if in_notebook and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    live = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(desc=doing, mininterval=0.2 if live else 30, maxinterval=60, **options)
