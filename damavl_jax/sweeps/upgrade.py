"""Which of a folder's runs come from a version that may have got them wrong.

Files from version 0.3 on name their version. A run that an older checkpoint began ends in such a
file, so the manifest remembers what was found.
"""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from damavl_jax.sweeps import aliases, checkpoints, faults, store
from damavl_jax.sweeps.extension import MANIFEST
from damavl_jax.sweeps.faults import Faults
from damavl_jax.sweeps.plan import Plan


def possible_faults(plan: Plan, folder: Path) -> Faults:
    """By today's numbers of the combinations. The folder must hold the plan's experiment."""
    today = range(len(plan.descriptions))
    try:
        old = json.loads((folder / MANIFEST).read_bytes())
        numbers = plan.growth.numbering.get(old["experiment"], today)
        if not aliases.is_before_0_3(old):
            return {
                name: sorted(numbers[theirs] for theirs in combinations)
                for name, combinations in old.get("faults", {}).items()
            }
        assumed = bool(old.get("assumed"))
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        numbers, assumed = today, False

    begun = _begun_before_0_3(plan, folder)
    found = faults.find({x: plan.grid.arguments[x] for x in sorted(begun)}, plan.side)
    if assumed and (swapped := begun.intersection(faults.swappable(plan.side, numbers))):
        found["swapped"] = sorted(swapped)
    return found


def warning(plan: Plan, folder: Path, found: Faults) -> str:
    affected = sorted(set().union(*found.values()))
    where = ""
    if len(affected) < len(plan.descriptions):
        where = (
            f" That concerns {len(affected):,} of {len(plan.descriptions):,} combinations, such as "
            f"{plan.grid.name(affected[0])}. The result's notes say which."
        )
    return f"{folder}: {faults.note(list(found))}{where} To rerun them, choose another folder."


def _begun_before_0_3(plan: Plan, folder: Path) -> set[int]:
    """The combinations of the files that name no version."""
    begun: set[int] = set()
    for path in (*store.files(folder, store.CHUNKS), *store.files(folder, store.CHECKPOINTS)):
        with suppress(store.Unusable):
            arrays = store.read(
                plan, path, ["combination", store.WRITER], checkpoints.FORMAT_VERSION
            )
            if store.WRITER not in arrays:
                begun.update(np.ravel(arrays.get("combination", ())).tolist())
    return begun.intersection(range(len(plan.descriptions)))
