"""The state of runs as named arrays that do not depend on the engine, the batch or the buffers.

Every array's first axis is the run. Cells come in sections, each of which names the `step` and
`state` of its cells. A ring is a list of its live entries. The names are explained in
`docs/reference/stored-formats.md`.
"""

from typing import cast

import numpy as np
from jax import Array

from damavl_jax.arrays.tables import Row
from damavl_jax.arrays.trees import SavedTrees, from_named, named
from damavl_jax.engines.contract import Buffers, Members, Saved
from damavl_jax.errors import InputError
from damavl_jax.simulation.configuration import Configuration
from damavl_jax.simulation.parts import Parts
from damavl_jax.simulation.structure import Run

_LISTS = {"snapshots", "pending", "holdings", "history", "unreceived"}
"""Arrays under these names are as long as the longest list that they hold."""


def save(members: Members, slots: Buffers, runs: Run, episode: int) -> Saved:
    """`runs` has NumPy arrays with a first axis of runs, and its buffers have so many `slots`."""
    return named(_described(members, slots, runs, episode))


def buffers(saved: Saved) -> Buffers:
    """The least `pending` and `history` that hold it."""
    return int(saved["slots.pending"].max()), int(saved["slots.history"].max())


def check(members: Members, blank: Run, saved: Saved) -> None:
    """Refuse a saved state that is not one of these jobs. `blank` is any one run of theirs."""
    wanted, count = named(_template(members, blank)), len(members.which)
    if unknown := saved.keys() ^ wanted.keys():
        raise InputError(f"its array {min(unknown)!r} does not fit this experiment")
    for name, array in saved.items():
        like, shape = wanted[name], (count, *wanted[name].shape[1:])
        ragged = sum(a != b for a, b in zip(array.shape, shape, strict=False))
        alike = (array.dtype, array.ndim, len(array)) == (like.dtype, like.ndim, count)
        if not alike or ragged > bool(_LISTS & {*name.split(".")}):
            raise InputError(f"its array {name!r} does not fit this experiment")
    for name, array in named({"cells": places(members)}).items():
        if not np.array_equal(saved[name], array):
            raise InputError("its cells are not those of this experiment")


def load(members: Members, blank: Run, fresh: Run, arrays: Saved) -> Run:
    """Overwrite `fresh`, the first states of the runs, with their saved ones."""
    saved, parts = from_named(_template(members, blank), arrays), _parts(members)
    visit_counts = []
    for section, table in enumerate(parts.structure.steps.sections(fresh.visit_counts)):
        visit_counts.append(saved[f"cells.{section}.visits"])
        table.fill(Row(visit_counts[-1]))
    pairs = zip(parts.lineup.players, fresh.memories, strict=True)
    return fresh._replace(
        memories=tuple(players.load(memory, saved, visit_counts) for players, memory in pairs),
        tallies={name: x.load(fresh.tallies[name], saved) for name, x in parts.observers.items()},
        loss_chance=saved["loss_chance"],
        state=saved["state"],
        unsummed=parts.summing and parts.summing.mailbox.load(fresh.unsummed, saved["unsummed"]),
    )


def places(members: Members) -> list[dict[str, np.ndarray]]:
    """For each section, the `step` and `state` of each run's cells. A cell that pads has −1."""
    found = []
    for section in zip(*(job.inputs.game.cells() for job in members.jobs), strict=True):
        steps, states = zip(*section, strict=True)
        found.append(
            {"step": np.stack(steps)[members.which], "state": np.stack(states)[members.which]}
        )
    return found


def _template(members: Members, blank: Run) -> SavedTrees:
    one = Members(jobs=members.jobs[:1], which=np.zeros(1, int))
    return _described(one, (0, 0), blank, episode=0)


def _parts(members: Members) -> Parts:
    """Saving and loading need only what the jobs of a family have in common."""
    job: Configuration = members.jobs[0]
    return Parts(job.structure, job.inputs, seed=cast(Array, None))


def _described(members: Members, slots: Buffers, runs: Run, episode: int) -> SavedTrees:
    parts, count = _parts(members), len(members.which)
    visit_counts = [x.rows().bookkeeping for x in parts.structure.steps.sections(runs.visit_counts)]
    saved: SavedTrees = {
        "slots.pending": np.full(count, slots[0], np.int32),
        "slots.history": np.full(count, slots[1], np.int32),
        "loss_chance": runs.loss_chance,
        "state": runs.state,
    }
    if parts.summing:
        saved["unsummed"] = parts.summing.mailbox.save(runs.unsummed, episode)
    for section, place in enumerate(places(members)):
        saved[f"cells.{section}"] = place
        saved[f"cells.{section}.visits"] = visit_counts[section]

    unused = visit_counts
    for players, memory in zip(parts.lineup.players, runs.memories, strict=True):
        trees, most_used = players.save(memory, visit_counts, episode)
        saved |= trees
        each_section = zip(unused, visit_counts, most_used, strict=True)
        unused = [np.minimum(old, visits - used) for old, visits, used in each_section]
    for name, observer in parts.observers.items():
        saved |= observer.save(runs.tallies[name], unused, episode)
    return saved
