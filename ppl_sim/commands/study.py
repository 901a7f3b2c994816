"""Study files define ``model``, ``simulator`` and optionally ``scenarios`` and ``names``."""

import sys
from collections.abc import Mapping
from importlib import resources, util
from pathlib import Path
from types import ModuleType

from ppl_sim.errors import PplSimError, UserCodeError, listing, warn
from ppl_sim.simulation.binding import defaults_of, meanings


def write_starter(folder: Path) -> list[Path]:
    """Copy the starter study and its data into a folder, replacing nothing."""
    starter = resources.files("ppl_sim") / "starter"
    files = {folder / f.name: f for f in starter.iterdir() if f.name.endswith((".py", ".csv"))}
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


def load_study(path: Path, needs: tuple[str, ...]) -> ModuleType:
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
    if missing := [name for name in needs if not hasattr(study, name)]:
        raise PplSimError(
            f"{path.name} does not define {' or '.join(missing)}. A study needs a PyMC model named "
            "`model` and a function named `simulator`, at its top level."
        )
    if not hasattr(study, "scenarios"):
        for name, value in vars(study).items():
            if name.lower() in ("scenario", "scenarios") and isinstance(value, dict):
                warn(f"{path.name} defines `{name}`, which is not used. Did you mean `scenarios`?")
    return study


def names_in(study: ModuleType) -> Mapping[str, str] | None:
    """Its ``names``, unless that is something of the study's own, such as a list of wards."""
    names = getattr(study, "names", None)
    if not isinstance(names, Mapping) or not all(
        isinstance(x, str) for pair in names.items() for x in pair
    ):
        return None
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
