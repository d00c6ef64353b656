"""`results.nc`, assembled one chunk at a time, so that it may be larger than the memory."""

import errno
import io
import os
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from damavl_jax.errors import InputError
from damavl_jax.files import atomic_path
from damavl_jax.results import dataset
from damavl_jax.sweeps import labels, manifest, rows, store
from damavl_jax.sweeps.plan import Plan

NAME = "results.nc"
_SPARE_BYTES = 2**16
_BLOCK_BYTES = 2**22


def open_result(path: str | os.PathLike) -> xr.Dataset:
    """Like `load_result`, but values are read only as they are used."""
    file = os.path.join(path, NAME) if os.path.isdir(path) else path
    with suppress(OSError, ValueError, KeyError, RuntimeError):
        result = dataset.open_netcdf(file)
        if result.attrs.get("format_version") == dataset.FORMAT_VERSION:
            return result
        result.close()
    return dataset.load_result(path)  # which says what is wrong


def stored_seeds(plan: Plan, folder: Path) -> np.ndarray:
    """The seeds in the folder's results. Refuses results that are not the plan's."""
    none = np.array([], np.int64)
    if not (folder / NAME).exists():
        return none
    try:
        result = open_result(folder)
    except InputError:
        if not manifest.check(plan, folder):
            raise InputError(
                f"{folder} holds a {NAME} that is not this sweep's. Choose another folder."
            ) from None
        warnings.warn(f"{folder / NAME} cannot be read, and will be written again.", stacklevel=2)
        return none
    with result:
        if result.attrs.get("experiment") not in (*plan.identifiers, *plan.past.identifiers):
            raise InputError(
                f"{folder} holds the results of another experiment. Choose another folder."
            )
        return result["seed"].values


def are_current(plan: Plan, folder: Path) -> bool:
    """Whether the folder's results have every run of the plan."""
    with suppress(InputError), open_result(folder) as result:
        own = result.attrs.get("experiment") == plan.identifier
        return own and bool(np.isin(plan.seeds, result["seed"]).all())
    return False


def write(plan: Plan, folder: Path) -> None:
    """HDF5 does not recover from a full disk, so it writes only into space already reserved."""
    header = _header(plan, labels.frame(plan, _check_complete(plan, folder)))
    size = len(header) + len(plan.grid.jobs) * len(plan.seeds) * plan.run_bytes + _SPARE_BYTES
    with atomic_path(folder / NAME) as temporary:
        # Where a disk cannot reserve space, glibc does so by reading and writing the file.
        with temporary.open("r+b") as raw:
            raw.write(header)
            _reserve(raw, size)
        with h5py.File(temporary, "r+", locking=False) as file:
            targets = {name: file[name] for name in plan.variables}
            for chunk in _chunks(plan, folder, plan.variables.keys):
                rows.copy(plan, chunk, targets)


def _reserve(file: BinaryIO, size: int) -> None:
    """Extend the file. A network disk may report that it is full only when it is synchronised."""
    file.flush()
    if not _allocated(file, size):
        for start in range(file.tell(), size, _BLOCK_BYTES):
            file.write(bytes(min(_BLOCK_BYTES, size - start)))
        file.flush()
    os.fsync(file.fileno())


def _allocated(file: BinaryIO, size: int) -> bool:
    if not hasattr(os, "posix_fallocate"):
        return False
    try:
        os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
            raise
        return False
    return True


def _header(plan: Plan, frame: xr.Dataset) -> bytes:
    """The file with its variables declared. They take no space until they are written."""
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        # Before xarray 2025.8, `to_netcdf` cannot write this format into memory.
        frame.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"))
        for name in plan.variables:
            variable = file.create_variable(name, labels.dimensions(plan, name), plan.dtype)
            variable.attrs.update(labels.variable_attributes(plan, frame, name))
    return buffer.getvalue()


def _chunks(
    plan: Plan, folder: Path, variables: Callable[[], Collection[str]]
) -> Iterator[rows.Rows]:
    for path in store.files(folder, store.CHUNKS):
        try:
            yield store.read_chunk(plan, path, variables())
        except store.Unusable as error:
            raise InputError(f"{error}. Start the sweep again to redo its runs.") from None


def _check_complete(plan: Plan, folder: Path) -> labels.Findings:
    """Refuse chunks that lack a run."""
    findings, missing = labels.Findings(plan), np.ones((len(plan.grid.jobs), len(plan.seeds)), bool)
    for chunk in _chunks(plan, folder, findings.needed):
        missing[rows.cells(chunk, plan.seeds)] = False
        findings.add(chunk, chunk["engine_notes"].tolist())
    if missing.any():
        raise InputError(
            f"{folder} lacks {missing.sum():,} of {missing.size:,} runs. Start the sweep again."
        )
    return findings
