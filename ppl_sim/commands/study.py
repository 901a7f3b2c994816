"""Study files define ``model``, ``simulator`` and so on, as docs/cli.md describes."""

import os
import sys
from collections.abc import Mapping, Sequence
from importlib import resources, util
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ppl_sim.errors import PplSimError, UserCodeError, listing, warn
from ppl_sim.simulation.binding import defaults_of, meanings


class Study(NamedTuple):
    """What a study file defines. Whatever it leaves out is None."""

    model: Any
    simulator: Any
    scenarios: Any
    names: Mapping[str, str] | None
    posterior: Any
    annotations: Mapping[str, Any]  # its goals, units and title


def write_starter(folder: Path, arrivals: bool = False) -> list[Path]:
    """Copy the starter study and its data into a folder, replacing nothing."""
    starter = resources.files("ppl_sim") / "starter"
    own = starter / "arrivals" if arrivals else starter
    sources = [*own.iterdir(), starter / "simulated_service_times.csv"]
    files = {folder / f.name: f for f in sources if f.name.endswith((".py", ".csv"))}
    if existing := sorted(str(path) for path in files if path.exists()):
        raise PplSimError(
            f"Nothing was written, because {listing(existing)} would be replaced. Choose another "
            "folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, source in files.items():
            path.write_bytes(source.read_bytes())
    except OSError as error:
        raise PplSimError(
            f"Could not write to {folder}: {error.strerror}. Choose another folder."
        ) from None
    return sorted(files)


def load_study(path: Path, posterior: Sequence[Path] | None, needs_simulator: bool) -> Study:
    """Files of a ``posterior`` take the place of the study's own, or of a fit."""
    folder = path.resolve().parent  # a study may change the working directory
    files = [file.expanduser().resolve() for file in posterior or ()]
    study = _executed(path)
    draws = files or _posterior_in(study, folder)
    needs = {"model": draws is None, "simulator": needs_simulator}
    if missing := [name for name, needed in needs.items() if needed and not hasattr(study, name)]:
        raise PplSimError(
            f"{path.name} does not define {' or '.join(missing)}. A study needs a PyMC model named "
            "`model` (or draws named `posterior`) and a function named `simulator`, at its top "
            "level."
        )
    if not hasattr(study, "scenarios"):
        for name, value in vars(study).items():
            if name.lower() in ("scenario", "scenarios") and isinstance(value, dict):
                warn(f"{path.name} defines `{name}`, which is not used. Did you mean `scenarios`?")
    model, simulator, scenarios = map(vars(study).get, ("model", "simulator", "scenarios"))
    names = _names_in(study, draws is not None)
    return Study(model, simulator, scenarios, names, draws, _annotations_in(study))


def _annotations_in(study: ModuleType) -> dict[str, Any]:
    """A study may use any of these names for something of its own."""
    from ppl_sim.api.annotations import check_annotations

    found = {}
    for name in ("goals", "units", "title"):
        if (value := vars(study).get(name)) is not None:
            try:
                check_annotations(**{name: value})
                found[name] = value
            except PplSimError as error:
                warn(f"The study's `{name}` is not used: {error} Mend it, or rename it.")
    return found


def _executed(path: Path) -> ModuleType:
    """Run a study file as a module. It can import the files beside it, as a script can."""
    if not path.is_file():
        hint = (
            f"Did you mean {path / 'study.py'}?"
            if path.is_dir()
            else "`ppl-sim new DIR` writes one."
        )
        raise PplSimError(f"There is no study file at {path}. {hint}")
    path = path.resolve()
    # Under its own name, if that is free, a worker can import what it cannot be sent.
    free = (
        path.stem.isidentifier() and path.stem not in sys.modules and not util.find_spec(path.stem)
    )
    name = path.stem if free else "ppl_sim_study"
    study = sys.modules[name] = ModuleType(name)
    study.__file__ = str(path)
    study.__spec__ = util.spec_from_file_location(name, path) if free else None
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(study))
    except PplSimError:
        raise
    except Exception as error:
        raise UserCodeError(f"{path.name} raised {type(error).__name__}: {error}") from error
    return study


def _posterior_in(study: ModuleType, folder: Path) -> Any:
    """Beside a model only files count, since a study may sample for purposes of its own."""
    given, alone = getattr(study, "posterior", None), getattr(study, "model", None) is None
    listed: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    if listed and all(isinstance(x, str | os.PathLike) for x in listed):
        files = [folder / Path(x).expanduser() for x in listed]
        if alone or all(file.suffix or file.is_file() for file in files):
            return files
    if given is None or alone:
        return given
    warn(
        "The study's `posterior` is not used, because beside a `model` it must name files. The "
        "model is fitted. To use those draws, save them and set `posterior` to the file's path; "
        "otherwise rename it."
    )
    return None


def _names_in(study: ModuleType, has_posterior: bool) -> Mapping[str, str] | None:
    """Its ``names``, unless that is something of the study's own, such as a list of wards."""
    names = getattr(study, "names", None)
    if not isinstance(names, Mapping) or not all(
        isinstance(x, str) for pair in names.items() for x in pair
    ):
        return None
    if has_posterior:  # its variables are not known yet, and binding will refuse what is wrong
        return names
    from ppl_sim.inputs.study_models import models_in, parts_of

    variables = {name for one in models_in(parts_of(study.model)) for name in one.named_vars}
    simulator = getattr(study, "simulator", None)
    arguments = defaults_of(simulator) if callable(simulator) else {}
    # Labels, as in {"rate": "Arrivals an hour"}, have neither a variable nor an unbound argument.
    if names and not any(
        meanings(value, variables, {})
        or value in arguments
        or (key in arguments and not meanings(key, variables, {}))
        for key, value in names.items()
    ):
        warn(
            f"The study's `names` is not used, because the model has no variable named "
            f"{listing(map(repr, names.values()), 3)}. Mend that, or rename `names`."
        )
        return None
    return names
