"""A sweep's chunks of finished runs and checkpoints of unfinished tiles.

Both are uncompressed `.npz` files, written atomically. The zip format's checksums reveal damage.
"""

import sys
import uuid
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.files import atomic_path, read_npz
from damavl_jax.simulation.tile import Tile
from damavl_jax.sweeps import identity
from damavl_jax.sweeps.plan import Plan
from damavl_jax.sweeps.rows import INDEX, Rows

FORMAT_VERSION = 1
CHUNKS, CHECKPOINTS = "chunks", "checkpoints"
_STAMP = ("format_version", "experiment")


class Unusable(InputError):
    """A chunk or checkpoint whose runs must be redone."""


def files(folder: Path, kind: str) -> list[Path]:
    return sorted(path for path in (folder / kind).glob("*.npz") if not path.name.startswith("."))


def write_chunk(plan: Plan, folder: Path, rows: Rows) -> None:
    name = f"{rows['combination'][0]}-{rows['seed'][0]}-{uuid.uuid4().hex[:8]}.npz"
    _write(plan, folder / CHUNKS / name, rows)


def read_chunk(plan: Plan, path: Path, variables: Collection[str]) -> Rows:
    rows = _read(plan, path, [*INDEX, *variables])
    count = np.size(rows.get("seed", ()))
    wanted = dict.fromkeys(INDEX, (count,)) | {n: (count, *plan.variables[n]) for n in variables}
    if not count or {name: array.shape for name, array in rows.items()} != wanted:
        raise Unusable(f"{path} is damaged (an array is missing or has the wrong shape)")
    return rows


def checkpoint_path(folder: Path, tile: Tile) -> Path:
    seeds = identity.digest(tile.seeds.astype("<i8").tobytes())[:8]
    return folder / CHECKPOINTS / f"{tile.label}-{tile.seeds[0]}-{seeds}.npz"


def write_checkpoint(plan: Plan, folder: Path, tile: Tile) -> None:
    _write(plan, checkpoint_path(folder, tile), {"combination": tile.label, **tile.to_arrays()})


def read_checkpoint(plan: Plan, path: Path) -> Tile:
    arrays = _read(plan, path, None)
    if "combination" not in arrays:
        raise Unusable(f"{path} is damaged (an array is missing)")
    combination = int(arrays["combination"])
    try:
        return Tile.from_arrays(plan.grid.jobs[combination], arrays, combination)
    except InputError as error:
        raise Unusable(f"{path} is damaged or from another release ({error})") from None


def check_version(path: Path, version: Any) -> None:
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade damavl-jax to read it.")


def _write(plan: Plan, path: Path, arrays: Mapping[str, Any]) -> None:
    stamp: dict[str, Any] = dict(zip(_STAMP, (FORMAT_VERSION, plan.identifier), strict=True))
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **stamp, **arrays)


def _read(plan: Plan, path: Path, keys: list[str] | None) -> dict[str, np.ndarray]:
    try:
        arrays = read_npz(path, keys and [*_STAMP, *keys], max_bytes=sys.maxsize)
        version, experiment = (arrays.pop(name).item() for name in _STAMP)
    except (KeyError, ValueError):
        raise Unusable(f"{path} is damaged or cannot be read") from None
    check_version(path, version)
    if experiment != plan.identifier:
        raise InputError(f"{path} belongs to another experiment. Choose another folder.")
    return arrays
