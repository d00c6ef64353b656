"""`sweep.json`, which says what experiment a folder holds."""

import json
import warnings
from pathlib import Path
from typing import Any

from damavl_jax.errors import InputError
from damavl_jax.files import atomic_path
from damavl_jax.sweeps import store
from damavl_jax.sweeps.plan import Plan

NAME = "sweep.json"


def write(plan: Plan, folder: Path) -> None:
    content = {
        "format_version": store.FORMAT_VERSION,
        "experiment": plan.identifier,
        "axes": plan.grid.labels,
        "combinations": plan.descriptions,
    }
    with atomic_path(folder / NAME) as temporary:
        temporary.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def check(plan: Plan, folder: Path) -> bool:
    """Whether the folder has the plan's manifest. Refuses that of another experiment."""
    path = folder / NAME
    if not path.exists():
        return False
    try:
        old = json.loads(path.read_bytes())
        store.check_version(path, old["format_version"])
        if old["experiment"] == plan.identifier:
            return True
        difference = _difference(plan, old)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        # Every chunk and checkpoint names its experiment too, so nothing can be mixed up.
        warnings.warn(f"{path} is damaged, and will be written again.", stacklevel=2)
        return False
    raise InputError(
        f"{folder} holds another experiment ({difference}). Only the seeds may change. "
        "Choose another folder."
    )


def _difference(plan: Plan, old: dict[str, Any]) -> str:
    for axis in plan.grid.labels | old["axes"]:
        if plan.grid.labels.get(axis) != old["axes"].get(axis):
            return f"its {axis} axis differs"
    for here, there in zip(plan.descriptions, old["combinations"], strict=True):
        for name in here | there:
            if here.get(name) == there.get(name):
                continue
            if name in ("game", "record"):
                return f"its {name} differs"
            return f"it has {name} = {there.get(name)}, not {here.get(name)}"
    raise ValueError("the identifier does not match the combinations")
