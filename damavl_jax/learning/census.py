"""Counting a cell's unreceived visits, whose largest number is the C of Assumption 2."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.delays.model import NEVER
from damavl_jax.learning.rules.common import Sizes, Status, Visit, flag
from damavl_jax.learning.tables import Row, Table, Use


class Census(NamedTuple):
    arrivals: Array  # [slots], in no order. A slot is free once its episode has come.
    lost: Array
    peak: Array


def init(sizes: Sizes) -> Table:
    count, _ = sizes.zeros()
    return sizes.table(Row(Census(jnp.zeros((1, sizes.flight), np.int32), count, count)), Use.SLOT)


def count(table: Table, visit: Visit, arrival: Array) -> tuple[Table, Array]:
    """Add a visit. As in the assumption, it counts as unreceived itself."""
    arrivals, lost, peak = table.read(visit.cell).counts
    waiting, slots = arrivals > visit.episode, np.arange(len(arrivals), dtype=np.int32)
    peak = jnp.maximum(peak, waiting.sum(dtype=np.int32) + lost + 1)
    free = jnp.where(waiting, len(slots), slots).min()
    arrivals = jnp.where((slots == free) & (arrival < NEVER), arrival, arrivals)
    census = Census(arrivals, lost + (arrival == NEVER).astype(np.int32), peak)
    return table.write(visit.cell, row=Row(census)), flag(free == len(slots), Status.FLIGHT_FULL)
