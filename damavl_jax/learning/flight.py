"""The rewards of a cell that are on their way, as a fixed number of slots."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.ops import count_up, smallest, total
from damavl_jax.learning.records import NEVER, Sizes, Status, Visit, flag


def slots(arrivals: Array) -> Array:
    return count_up(len(arrivals), arrivals.ndim)


def admit(arrivals: Array, arrival: Array) -> tuple[Array, Array, Array]:
    """Put `arrival` in the first free slot, which holds NEVER. Also returns it, and `Status`.

    A lost reward leaves its slot free.
    """
    slot = materialize(smallest(jnp.where(arrivals == NEVER, slots(arrivals), len(arrivals))))
    arrivals = jnp.where(slots(arrivals) == slot[None], arrival[None], arrivals)
    return arrivals, slot, flag(slot == len(arrivals), Status.FLIGHT_FULL)


class Census(NamedTuple):
    """Counts a cell's unreceived visits, whose largest number is the C of Assumption 2."""

    arrivals: Array  # [slots, M, lanes]
    lost: Array  # [M, lanes]
    peak: Array  # [M, lanes]


def start_census(sizes: Sizes) -> Census:
    return Census(sizes.counts(sizes.flight, fill=NEVER), sizes.counts(), sizes.counts())


def count(census: Census, visit: Visit, arrival: Array) -> tuple[Census, Array]:
    """Add a visit. As in the assumption, it counts as unreceived itself."""
    arrivals = materialize(jnp.where(census.arrivals <= visit.episode, NEVER, census.arrivals))
    unreceived = total((arrivals < NEVER).astype(np.int32)) + census.lost + 1
    arrivals, _, status = admit(arrivals, arrival)
    lost = census.lost + (arrival == NEVER).astype(np.int32)
    return Census(arrivals, lost, jnp.maximum(census.peak, unreceived)), status
