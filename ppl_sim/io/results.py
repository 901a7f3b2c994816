"""A result as one netCDF file. docs/files.md describes the format."""

import io
import json
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_sim.core.record import plain
from ppl_sim.errors import PplSimError
from ppl_sim.io.damage import damage_in, seal

type PathLike = str | os.PathLike[str]

FORMAT = "ppl_sim result"
FORMAT_VERSION = 2
_REQUIRED = ("simulation", "summary", "checks", "performance")
_JSON_ATTRS = "ppl_sim_json_attrs"


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A temporary file that replaces ``path`` only once it is whole."""
    target = Path(path).expanduser().resolve()
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with open(temporary, "rb+") as written:
                os.fsync(written.fileno())
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise PplSimError(
            f"Could not write {path}: {error.strerror or error}. Any earlier file there is "
            "untouched. Free some space or choose another path."
        ) from error


def check_writable(folder: Path) -> None:
    """Find out now, not after the runs, that their results could not be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise PplSimError(
            f"Cannot write to the folder {folder}: {error.strerror}. Choose another."
        ) from error


def as_netcdf(tree: xr.DataTree) -> bytes:
    """Built in memory, because HDF5 does not recover cleanly from a disk that fills up under it."""
    groups = {node.path: _storable(node.to_dataset(inherit=False)) for node in tree.subtree}
    content = io.BytesIO()
    # Where a Dask Client is open, xarray would ask the cluster for a lock on the buffer, and fail.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        xr.DataTree.from_dict(groups).to_netcdf(content, engine="h5netcdf")
    return content.getvalue()


def from_netcdf(source: Path | io.BytesIO) -> xr.DataTree:
    """Bytes in memory come from a checkpoint, which has checked them."""
    if isinstance(source, Path) and (damage := damage_in(source.read_bytes())):
        raise PplSimError(f"{source} is damaged: {damage}. Restore a copy.")
    with xr.open_datatree(source, engine="h5netcdf", decode_timedelta=False) as opened:
        tree = opened.load()
    for node in tree.subtree:
        for holder in _holders(node):
            holder.attrs.update(json.loads(holder.attrs.pop(_JSON_ATTRS, "{}")))
    return tree


def write_tree(tree: xr.DataTree, path: PathLike) -> None:
    content = as_netcdf(tree)
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.writelines([content, seal(content)])


def read_result(path: PathLike) -> xr.DataTree:
    remedy = "Pass a file written by result.save or by `ppl-sim run` (result.nc)."
    return read_tree(path, FORMAT, FORMAT_VERSION, _REQUIRED, remedy)


def read_tree(
    path: PathLike, kind: str, newest: int, groups: Sequence[str], remedy: str
) -> xr.DataTree:
    """A netCDF file of one of the package's formats."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise PplSimError(
            f"{path} {'is a folder' if path.is_dir() else 'does not exist'}. {remedy}"
        )
    try:
        tree = from_netcdf(path)
    except PplSimError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in HDF5 or in decoding
        raise PplSimError(
            f"{path} is not a {kind}, or is damaged: it cannot be read as netCDF ({error}). "
            f"{remedy}"
        ) from error
    if tree.attrs.get("format") != kind:
        raise PplSimError(f"{path} is a netCDF file, but not a {kind}. {remedy}")
    version = tree.attrs.get("format_version")
    if not isinstance(version, int | np.integer) or version < 1:
        raise PplSimError(f"{path} is damaged: its format version is {version}. Restore a copy.")
    if version > newest:
        raise PplSimError(
            f"{path} is in {kind.split()[-1]} format {version}, and this ppl_sim reads formats up "
            f"to {newest}. Upgrade ppl_sim to open it."
        )
    if missing := [group for group in groups if group not in tree.children]:
        raise PplSimError(f"{path} is damaged: it has no {missing[0]} group. Restore a copy.")
    return tree


def _storable(group: xr.Dataset) -> xr.Dataset:
    """The group with what netCDF refuses, and other samplers do produce, in a form it takes."""
    stacked = [name for name, index in group.indexes.items() if isinstance(index, pd.MultiIndex)]
    group = group.reset_index([n for n in stacked if n in group.dims]).drop_encoding()
    for name, variable in group.variables.items():
        if variable.dtype.kind == "O":
            text = ["" if item is None else str(item) for item in variable.values.flat]
            text_array = np.array(text, dtype=object).reshape(variable.shape)
            new = xr.Variable(variable.dims, text_array, variable.attrs)
            group = (
                group.assign_coords({name: new})
                if name in group.coords
                else group.assign({name: new})
            )
    group = group.copy()
    for array in group.data_vars.values():
        if array.dtype.kind in "biuf" and array.ndim and array.size:
            array.encoding["fletcher32"] = True  # so that damage cannot pass for other numbers
    for holder in _holders(group):
        native = {str(key): value for key, value in holder.attrs.items() if _is_native(value)}
        other = {str(key): value for key, value in holder.attrs.items() if str(key) not in native}
        holder.attrs = native | ({_JSON_ATTRS: json.dumps(plain(other))} if other else {})
    return group


def _holders(group: xr.Dataset | xr.DataTree) -> list[Any]:
    """Whatever in a group has attributes."""
    return [group, *group.variables.values()]


def _is_native(value: Any) -> bool:
    if isinstance(value, list):  # netCDF drops the list around fewer than two items
        return len(value) > 1 and all(isinstance(item, str) for item in value)
    if isinstance(value, int) and not isinstance(value, bool):
        return abs(value) < 2**63
    return isinstance(value, str | float | np.integer | np.floating)
