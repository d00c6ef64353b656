"""`sweep.json`, which says what experiment a folder holds."""

import collections
import json
import warnings
from pathlib import Path
from typing import Any

from damavl_jax.errors import InputError
from damavl_jax.files import atomic_path, busy
from damavl_jax.results import dataset
from damavl_jax.sweeps import aliases, growth, store
from damavl_jax.sweeps.extension import MANIFEST as NAME
from damavl_jax.sweeps.growth import LENGTH
from damavl_jax.sweeps.plan import Plan

FORMAT_VERSION = 2
"""Version 2 has the numbering of a sweep that grew. Any other is written as version 1."""

_FROM_LENGTH = ("iota", "rate_numerator", "agent_settings")


def write(plan: Plan, folder: Path) -> None:
    content = {
        "format_version": FORMAT_VERSION if plan.growth.numbering else 1,
        "experiment": plan.identifier,
        "axes": plan.grid.labels,
        "combinations": plan.descriptions,
        "versions": aliases.versions(),
    }
    if others := [name for name in plan.aliases.identifiers if name != plan.identifier]:
        content["aliases"] = others
    if plan.growth.numbering:
        content |= plan.growth._asdict()
    if plan.frames:
        content["frames"] = plan.frames
    if plan.faults:
        content["faults"] = plan.faults
    if plan.aliases.assumed:
        content["assumed"] = True
    if plan.keep_state or plan.past.identifiers:
        content |= {
            "keep_state": plan.keep_state,
            "stops": plan.grid.jobs[0].stops.tolist(),
            "earlier": plan.past.identifiers,
            "from": plan.past.episodes,
        }
    with atomic_path(folder / NAME) as temporary:
        temporary.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def check(plan: Plan, folder: Path) -> bool:
    """Whether the folder has the plan's manifest. Refuses that of another experiment."""
    path = folder / NAME
    if not path.exists():
        return False
    try:
        old = json.loads(busy.patiently(path.read_bytes))
        store.check_version(path, old["format_version"], FORMAT_VERSION)
        if old["experiment"] in (*plan.identifiers, *plan.growth.numbering):
            return True
        old = plan.aliases.restated(old)
        if _difference(plan, old, LENGTH):
            if not _difference(*_outlines(plan, old), LENGTH):
                raise InputError(_other_functions(plan, folder, old))
            plan, old = _outlines(plan, old)  # so that the refusal names another difference
        if old["experiment"] in plan.past.identifiers:
            if not (difference := _difference(plan, old, LENGTH)):
                return True
        elif not _difference(plan, old, LENGTH + _FROM_LENGTH) and (
            (before := old["combinations"][0]["episodes"]) != plan.episodes
        ):
            raise InputError(_other_length(folder, before, plan.episodes))
        elif not (difference := _difference(plan, old)):
            raise ValueError("the identifier does not match the combinations")
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        # Every chunk and checkpoint names its experiment too, so nothing can be mixed up.
        warnings.warn(f"{path} is damaged, and will be written again.", stacklevel=2)
        return False
    raise InputError(
        f"{folder} holds another experiment ({difference}). A folder's sweep can gain seeds, "
        "values in its lists, and with keep_state episodes. For any other change, choose "
        "another folder."
    )


def _outlines(plan: Plan, old: dict[str, Any]) -> tuple[Plan, dict[str, Any]]:
    """Both, with a blank for all that a user's functions compute."""
    stored, today = aliases.sides(old, plan.side)
    return plan._replace(descriptions=today.outlines()), old | {"combinations": stored.outlines()}


def _other_functions(plan: Plan, folder: Path, old: dict[str, Any]) -> str:
    """Only the hashes of a user's functions differ, and an upgrade can have done that."""
    if plan.aliases.match and plan.aliases.match.unclear:
        return f"{folder} cannot be resumed with assume_unchanged: {plan.aliases.match.unclear}"
    now, then = aliases.versions(), old.get("versions") or _versions_of_results(folder)
    changed = [f"{name} {then[name]}, not {now[name]}" for name in then if then[name] != now[name]]
    way_on = "--assume-unchanged, or assume_unchanged=True"
    if not changed and then:
        return (
            f"{folder} holds another experiment ({_difference(plan, old, LENGTH)}). Choose "
            f"another folder. If your edit cannot have changed a result, go on with {way_on}."
        )
    cause = (
        f"with {'; '.join(changed)}" if changed else f"perhaps with another JAX than {now['JAX']}"
    )
    return (
        f"{folder} was written {cause}. Another version can trace the same function differently, "
        "so it is not known whether it holds another experiment or this one. If your functions "
        f"are as they were, go on with {way_on}. If not, choose another folder."
    )


def _versions_of_results(folder: Path) -> dict[str, str]:
    """Version 0.1 wrote none into its manifest. Its own hashes have been tried already."""
    try:
        with dataset.open_netcdf(folder / "results.nc") as result:
            return {"JAX": json.loads(result.attrs["versions"])["jax"]}
    except (OSError, ValueError, LookupError, RuntimeError):
        return {}


def _other_length(folder: Path, before: int, episodes: int) -> str:
    held = f"{folder} holds another experiment (it has episodes = {before}, not {episodes})."
    if episodes < before:
        return f"{held} A sweep cannot be made shorter. Choose another folder."
    return (
        f"{held} A sweep can go on to more episodes only if it ran with keep_state = true. "
        "Choose another folder, and set keep_state there."
    )


def _difference(plan: Plan, old: dict[str, Any], ignored: tuple[str, ...] = ()) -> str | None:
    """Why one of the folder's combinations is not among the plan's, if so."""
    labels, now = (
        plan.grid.labels,
        collections.Counter(growth.key(x, ignored) for x in plan.descriptions),
    )
    for theirs, there in enumerate(old["combinations"]):
        now[key := growth.key(there, ignored)] -= 1
        if now[key] >= 0:
            continue
        for axis, label in growth.at(old["axes"], theirs).items():
            if label not in labels.get(axis, [label]) or (
                axis not in labels and len(old["axes"][axis]) > 1
            ):
                listed = ", ".join(map(str, old["axes"][axis]))
                return f"its {axis} axis differs: it lists {listed:.200}"
        closest = max(
            range(len(plan.descriptions)),
            key=lambda x: growth.agreement(labels, x, old["axes"], theirs),
        )
        here = plan.descriptions[closest]
        for name in here | there:
            if here.get(name) == there.get(name) or name in ignored:
                continue
            if name == "algorithm_id":
                return f"the code of the algorithm {here['algorithm']!r} differs"
            if name in ("game", "record"):
                return f"its {name} differs"
            return f"it has {name} = {there.get(name)}, not {here.get(name)}"
    return None
