"""Checkpoints of format 2, converted to the arrays of `simulation/saving.py`.

Format 2 had one axis for a long game's cells. It listed all of the evaluator's G, at every visit
from the one in use on.
"""

import re
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from damavl_jax.arrays import rings
from damavl_jax.arrays.trees import named
from damavl_jax.engines.batch import Batch
from damavl_jax.engines.contract import Saved
from damavl_jax.evaluation.gap import INDEPENDENT, Gap
from damavl_jax.evaluation.informed import Informed
from damavl_jax.games.dynamics import ActionValues
from damavl_jax.simulation import saving
from damavl_jax.simulation.sizes import slots_for
from damavl_jax.user_code import tracing

Arrays = dict[str, np.ndarray]

_RENAMED = {
    "learner": "learner.own",
    "rider": "learner.sequences",
    "snapshots.content": "snapshots.content.own",
    "snapshots.rider": "snapshots.content.sequences",
    "lessons.content": "pending.content.own",
    "lessons.rider": "pending.content.sequences",
    "lessons": "pending",
}
_OLD_NAME = re.compile(rf"^({'|'.join(map(re.escape, _RENAMED))})(?=\.|$)")


class Overwritten(Exception):
    """A full history had dropped a G that the runs would come to need."""


def convert(batch: Batch, old: Saved) -> Saved:
    """The batch holds the checkpoint's jobs, seeds and episode."""
    job = batch.family.first
    structure, first_states = job.structure, len(job.inputs.game.initial)
    new: dict[str, Any] = {k: x for k, x in old.items() if k.startswith(("loss_", "returns."))}
    new["cells"], new["roots"] = [], {kind: part(f"roots.{kind}", old) for kind in job.inputs.gaps}
    for index, places in enumerate(saving.places(batch.members())):
        section, shape = part(f"cells.{index}", old), places["state"].shape[1:]
        groups = [_renamed(part(f"groups.{g}", section)) for g in range(len(structure.groups))]
        gaps: dict[str, Any] = {kind: {} for kind in job.inputs.gaps}
        for kind, gap in job.inputs.gaps.items():
            if kind != INDEPENDENT:
                history = _history(part(f"gaps.{kind}", section), section["visits"], groups, batch)
                if index == 0:
                    new["roots"][kind] |= jax.tree.map(lambda x: x[:, :first_states], history)
                if index or structure.steps.scanned:
                    gaps[kind] = _summarised(gap, history, batch, section)
        own = {name: section.get(name) for name in ("step", "state", "visits", "policy")}
        own = _with_cells(shape, 1, own | {"gaps": gaps})
        for kind, tables in own["gaps"].items():
            tables["next_values"] = _next_values(part("cells", old), index, kind, shape)
        new["cells"].append(own | {"groups": _with_cells(shape, 2, groups)})

    saved = named(new)
    waiting = (x.max() for k, x in saved.items() if k.endswith("length") and ".groups." not in k)
    by_visit = old["lag"] * (not structure.in_order)
    slots = np.maximum(slots_for(int(max(waiting, default=0))), by_visit)
    return saved | {"slots.pending": old["flight"], "slots.history": slots}


def part(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays under a name, without that name."""
    return {
        k.removeprefix(f"{prefix}."): x for k, x in arrays.items() if k.startswith(f"{prefix}.")
    }


def _with_cells(shape: tuple[int, ...], axis: int, tree: Any) -> Any:
    return jax.tree.map(lambda x: x.reshape(*x.shape[:axis], *shape, *x.shape[axis + 1 :]), tree)


def _renamed(old: Arrays) -> Arrays:
    return {_OLD_NAME.sub(lambda found: _RENAMED[found[1]], name): x for name, x in old.items()}


def _next_values(cells: Arrays, index: int, kind: str, shape: tuple[int, ...]) -> Arrays:
    """What each state was shown to be worth now belongs to the step before."""
    if len(shape) == 1:
        return part(f"{index + 1}.gaps.{kind}.shown", cells)
    shown = _with_cells(shape, 1, part(f"0.gaps.{kind}.shown", cells))
    return {k: np.concatenate([x[:, 1:], np.zeros_like(x[:, :1])], 1) for k, x in shown.items()}


def _history(old: Arrays, visits: np.ndarray, groups: list[Arrays], batch: Batch) -> dict[str, Any]:
    """As `MeanHistory.save` gives it, with all of G."""
    new: dict[str, Any] = {"mean": part("mean", old)}
    if "length" not in old:
        return new
    furthest, arrivals = np.max([own["used"].max(1) for own in groups], 0), None
    if batch.family.first.structure.in_order:
        counts, arrivals, length = _timed(groups, visits.shape)
        times = [own["snapshots.arrival"].max(-1) for own in groups]
        order = np.argsort(
            [m for group in batch.family.first.structure.groups for m in group.agents]
        )
        new["usable_from"] = np.concatenate(times, 1)[:, order].swapaxes(1, 2)
    else:
        length = visits - furthest + 1
        counts = furthest[..., None] + np.arange(length.max())
    # A full history may lack G of the latest visit, which is also the mean of all.
    latest, positions = counts >= visits[..., None], counts - furthest[..., None]
    needed = (np.arange(counts.shape[-1]) < length[..., None]) & ~latest
    if (needed & (rings.pick(old["history.visit"], positions) != counts)).any():
        raise Overwritten
    content = rings.pick(part("history.mean", old), positions)
    for name, entries in content.items():
        whole = np.broadcast_to(old[f"mean.value.{name}"][:, :, None], entries.shape)
        entries[latest] = whole[latest]
    return new | {"history": {"arrival": arrivals, "content": content}, "length": length}


def _timed(groups: list[Arrays], shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """The evaluator's groups: the last visit of each, when it is usable, and how many there are."""

    def of_agents(run: int, cell: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for own in groups:
            names = "snapshots.visit", "snapshots.arrival", "length"
            for counts, times, length in zip(*(own[x][run, :, cell] for x in names), strict=True):
                yield counts[:length], np.r_[0, times[1:length]]

    found = {}
    for index in np.ndindex(shape):
        each = list(of_agents(*index))
        counts = np.unique(np.concatenate([own for own, _ in each]))
        times = np.min([x[np.searchsorted(own, counts)] for own, x in each], 0)
        last = np.diff(times, append=-1) != 0
        found[index] = counts[last], times[last]
    length = np.array([len(counts) for counts, _ in found.values()], np.int32).reshape(shape)
    both = np.zeros((2, *shape, length.max()), np.int32)
    for index, lists in found.items():
        both[:, *index, : length[index]] = lists
    return both[0], both[1], length


def _summarised(gap: Gap, history: dict[str, Any], batch: Batch, section: Arrays) -> dict[str, Any]:
    """The history of a later step keeps only what the step before needs."""
    if "history" not in history or not isinstance(gap, Informed):
        return dict(history)
    (jobs, which), entries = batch.members(), history["history"]
    runs = zip(which, section["step"], section["state"], strict=True)
    legal: Any = np.stack([jobs[job].game.legal[step, state] for job, step, state in runs])
    with tracing.on_the_host():
        summary = gap.summary(ActionValues(**entries["content"]), legal[:, :, None])
    return history | {"history": entries | {"content": jax.tree.map(np.asarray, summary)}}
