"""What the learner and its release rules hand to each other."""

import enum
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.lanes import tables
from damavl_jax.lanes.wide import Wide
from damavl_jax.learning.values import Bounds

NEVER = 2**30
"""The delay, and the episode of arrival, of a lost reward."""


class Status(enum.IntFlag):
    """Why a run cannot be trusted from some episode on."""

    FLIGHT_FULL = 1
    LAG_FULL = 2
    BAD_DELAY = 4


def flag(condition: Array, status: Status) -> Array:
    return jnp.where(condition, np.int32(status), np.int32(0))


class Sample(NamedTuple):
    """What one visit teaches, or the mean of that over the used visits."""

    target: Bounds  # [M, lanes] each: r + V̄′ and r + V̲′
    loss: Array  # [A, M, lanes]
    rider: Any  # [..., M, lanes] or None: whatever else must be averaged in the order of use


class Visit(NamedTuple):
    cell: Array  # [lanes]
    number: Array  # [1, lanes]: n
    episode: Array  # []: k


class Released(NamedTuple):
    """All that a cell has used."""

    used: Array  # [M, lanes]: u
    holding_at_used: Array  # [M, lanes]: Tᵘ
    mean: Sample
    skipped: Array | None = None  # [M, lanes]


class Sizes(NamedTuple):
    """The static sizes of a block of cells."""

    horizon: int
    agents: int
    actions: int
    cells: int
    lanes: int
    dtype: str
    delayed: bool
    lockstep: bool  # all runs visit the same cell with the same delays, so they share all counts
    flight: int  # slots for rewards on their way; a power of two
    lag: int  # slots for the latest visits; a power of two

    @property
    def count_lanes(self) -> int:
        return 1 if self.lockstep else self.lanes

    def counts(self, *lead: int, fill: int = 0, dtype: Any = np.int32) -> Array:
        """`[*lead, M, lanes]`, for what depends on visits and delays alone."""
        return jnp.full((*lead, self.agents, self.count_lanes), fill, dtype)

    def ring(self, slots: int, entry: Any, per_agent: bool = True) -> tables.Table:
        """A table of `slots` copies of `entry` for each cell."""
        owners = (self.agents, self.lanes) if per_agent else (self.lanes,)
        start = jax.tree.map(lambda leaf: leaf[None], entry)
        return tables.create(slots * self.cells, start, owners, self.lockstep)

    def slot(self, cell: Array, position: Array, slots: int) -> Array:
        """The row of a `ring` that holds a cell's entry at an ever growing `position`."""
        return (position & (slots - 1)) * self.cells + (cell[None] if position.ndim > 1 else cell)


class Rule(Protocol):
    """When a cell may use each reward. A module with these functions is a rule.

    `queue` is the rule's part of a cell's row, and `buffer` its tables for all cells.
    """

    def init(self, blank: Sample, sizes: Sizes) -> tuple[Any, Any]:
        """The first queue and buffer."""

    def release(
        self, queue: Any, buffer: Any, visit: Visit, holding: Wide, neutral: Sample, sizes: Sizes
    ) -> tuple[Any, Released]:
        """Use what has become usable. `holding` is Tⁿ⁻¹; `neutral` stands in for a skip."""

    def hold(
        self,
        queue: Any,
        buffer: Any,
        visit: Visit,
        sample: Sample,
        arrival: Array,
        holding: Array,
        sizes: Sizes,
    ) -> tuple[Any, Any, Array]:
        """Keep a sample that arrives for episode `arrival`. Also returns `Status` flags."""

    def lag(self, delay: int, loses: bool, episodes: int) -> int:
        """How far the used count can trail the visit number while it still grows."""
