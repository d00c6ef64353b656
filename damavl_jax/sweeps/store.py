"""A sweep's files of arrays, and among them the chunks of finished runs.

They are uncompressed `.npz` files, written atomically. The zip format's checksums reveal damage.
"""

import sys
import uuid
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from damavl_jax._version import __version__
from damavl_jax.engines.verification.checks import Check
from damavl_jax.errors import InputError
from damavl_jax.files import atomic_path, read_npz
from damavl_jax.sweeps.plan import Plan
from damavl_jax.sweeps.rows import CHECKS, ENGINE, ENGINE_BITS, INDEX, Rows

FORMAT_VERSION = 1
CHUNKS, CHECKPOINTS = "chunks", "checkpoints"
WRITER = "written_by"  # the version of damavl-jax, from 0.3 on


class Unusable(InputError):
    """A chunk or checkpoint whose runs must be redone."""


class Outgrown(InputError):
    """A chunk of the shorter sweep that this one goes on from."""


def files(folder: Path, kind: str) -> list[Path]:
    return sorted(path for path in (folder / kind).glob("*.npz") if not path.name.startswith("."))


def write_chunk(plan: Plan, folder: Path, rows: Rows) -> None:
    name = f"{rows['combination'][0]}-{rows['seed'][0]}-{uuid.uuid4().hex[:8]}.npz"
    notes = [each.engine.note for each in plan.families]
    write(plan, folder / CHUNKS / name, {**rows, "engine_notes": np.array(notes, str)})


def read_chunk(plan: Plan, path: Path, variables: Collection[str]) -> Rows:
    """The rows, and as `engine_notes` why each family's engine was not the first choice."""
    rows = read(plan, path, [*INDEX, ENGINE, CHECKS, "engine_notes", *variables])
    if (experiment := rows.pop("experiment").item()) not in plan.identifiers:
        raise Outgrown(f"{path} belongs to a shorter sweep")
    del rows["format_version"]
    count, notes = np.size(rows.get("seed", ())), rows.pop("engine_notes", np.array([], str))
    rows.setdefault(ENGINE, np.full(count, ENGINE_BITS["xla"], np.uint8))
    old = np.where(rows[ENGINE] == ENGINE_BITS["xla"], Check.REFERENCE, Check.OLD)
    rows.setdefault(CHECKS, old.astype(np.uint8))
    if experiment in plan.growth.numbering:
        # Its families had other numbers, and its variables were padded to a smaller grid's.
        notes = np.array(
            ["\n".join(dict.fromkeys(filter(None, notes.tolist())))] * len(plan.families)
        )
        for name in variables:
            rows |= _padded(plan, rows, name)
    wanted: dict[str, tuple] = dict.fromkeys([*INDEX, ENGINE, CHECKS], (count,))
    wanted |= {name: (count, *plan.variables[name].shape) for name in variables}
    if not count or {name: array.shape for name, array in rows.items()} != wanted:
        raise Unusable(f"{path} is damaged (an array is missing or has the wrong shape)")
    return rows | {"engine_notes": notes}


def _padded(plan: Plan, rows: Rows, name: str) -> Rows:
    """A variable in today's shape, or nothing if it lacks numbers that its runs have."""
    combinations = np.ravel(rows.get("combination", ()))
    array = np.full((len(combinations), *plan.variables[name].shape), np.nan, plan.dtype)
    for combination in np.unique(combinations).tolist():
        if shape := plan.grid.jobs[combination].record_shapes().get(name):
            own = combinations == combination, *map(slice, shape)
            try:
                array[own] = rows[name][own]
            except (LookupError, ValueError):
                return {}
    return {name: array}


def check_version(path: Path, version: Any, newest: int = FORMAT_VERSION) -> None:
    if version not in range(1, newest + 1):
        raise InputError(f"{path} has format version {version}. Upgrade damavl-jax to read it.")


def write(plan: Plan, path: Path, arrays: Mapping[str, Any], version: int = FORMAT_VERSION) -> None:
    stamp: dict[str, Any] = {
        "format_version": version,
        "experiment": plan.identifier,
        WRITER: __version__,
    }
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **stamp, **arrays)


def read(plan: Plan, path: Path, keys: list[str] | None, newest: int = FORMAT_VERSION) -> Rows:
    """The arrays, with `format_version` and `experiment`. Refuses another experiment's."""
    try:
        stamp = ["format_version", "experiment"]
        arrays = read_npz(path, keys and [*stamp, *keys], max_bytes=sys.maxsize)
        version, experiment = (arrays[name].item() for name in stamp)
    except (KeyError, ValueError):
        raise Unusable(f"{path} is damaged or cannot be read") from None
    check_version(path, version, newest)
    if experiment not in (*plan.identifiers, *plan.past.identifiers):
        raise InputError(f"{path} belongs to another experiment. Choose another folder.")
    if experiment in plan.growth.numbering:
        try:
            arrays["combination"] = np.take(
                plan.growth.numbering[experiment], arrays["combination"]
            )
        except (LookupError, TypeError):
            raise Unusable(f"{path} is damaged (its combinations are not its sweep's)") from None
    return arrays
