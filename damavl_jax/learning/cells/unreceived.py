"""Counting a cell's unreceived visits, whose largest number is the C of Assumption 2."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import rings
from damavl_jax.arrays.rows import Numbers
from damavl_jax.arrays.tables import Row, Table, Use
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.delays.model import NEVER
from damavl_jax.learning.moves import Visit
from damavl_jax.learning.status import Status, flag
from damavl_jax.learning.storage import Storage


class Unreceived(NamedTuple):
    arrivals: Numbers  # [slots], in no order. A slot is free once its episode has come.
    lost: Numbers
    peak: Numbers


def init(storage: Storage) -> Table:
    count, arrivals = storage.zero_count(), jnp.zeros((1, storage.pending), np.int32)
    return storage.table(Row(Unreceived(arrivals=arrivals, lost=count, peak=count)), Use.SLOT)


def count(table: Table, visit: Visit, arrival: Array) -> tuple[Table, Array]:
    """Add a visit, which counts as unreceived itself. Also returns `Status` flags."""
    arrivals, lost, peak = table.read(*visit.cell).bookkeeping
    waiting, slots = arrivals > visit.episode, np.arange(len(arrivals), dtype=np.int32)
    peak = jnp.maximum(peak, waiting.sum(dtype=np.int32) + lost + 1)
    free = jnp.where(waiting, len(slots), slots).min()
    arrivals = jnp.where((slots == free) & (arrival < NEVER), arrival, arrivals)
    lost += (arrival == NEVER).astype(np.int32)
    row = Row(Unreceived(arrivals=arrivals, lost=lost, peak=peak))
    return table.write(*visit.cell, row=row), flag(free == len(slots), Status.PENDING_FULL)


def save(table: Table, episode: int) -> SavedTrees:
    arrivals, lost, peak = table.rows().bookkeeping
    return {"unreceived": rings.later_than(episode, arrivals), "lost": lost, "peak": peak}


def load(table: Table, saved: SavedTrees) -> None:
    length, slots = (saved["unreceived"] > 0).sum(-1), table.rows().bookkeeping.arrivals.shape[-1]
    arrivals = rings.to_ring(saved["unreceived"], np.zeros_like(length), length, slots)
    table.fill(Row(Unreceived(arrivals=arrivals, lost=saved["lost"], peak=saved["peak"])))
