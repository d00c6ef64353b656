"""What a cell and its release rule hand to each other. Everything here is about one agent."""

import abc
import enum
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.hashing import Identity
from damavl_jax.learning.tables import Table, Use
from damavl_jax.learning.wide import Wide


class Status(enum.IntFlag):
    """Why a run cannot be trusted from some episode on."""

    FLIGHT_FULL = 1
    LAG_FULL = 2
    BAD_DELAY = 4
    NAN_POLICY = 8
    UNNORMALISED_POLICY = 16
    ILLEGAL_POLICY = 32


def flag(condition: Array, status: Status) -> Array:
    return jnp.where(condition, np.int32(status), np.int32(0))


class Sizes(NamedTuple):
    """The static sizes of a block of cells."""

    cells: int
    dtype: str
    delayed: bool
    lockstep: bool  # all runs visit the same cell with the same delays, so they share all counts
    flight: int  # slots for rewards on their way; a power of two
    lag: int  # slots for the latest visits; a power of two

    def table(self, first: Any, use: Use = Use.CELL, slots: int | None = None) -> Table:
        """A row for each cell, or a ring of `slots` rows."""
        shape = (self.cells, slots) if slots else (self.cells,)
        return Table.create(shape, first, use, self.lockstep)

    def zeros(self) -> tuple[Array, Array]:
        """A count and a T with which to start a table."""
        return jnp.zeros(1, np.int32), jnp.zeros(1, self.dtype)


class Visit(NamedTuple):
    cell: Array
    number: Array  # n
    episode: Array  # k


class Tally(NamedTuple):
    """A cell's counts as of its latest visit."""

    holding: Wide  # T
    used: Array  # u
    holding_at_used: Array  # Tᵘ
    skipped: Array


class Stamp(NamedTuple):
    visit: Array  # n
    holding: Array  # Tⁿ


class Student(NamedTuple):
    """A learner, as a rule sees it."""

    learn: Callable[..., Any]  # (state, lesson, stamp, used, skipped=False) -> state
    visible: Callable[[Any], Any]  # the part of a state that acting needs


class Released(NamedTuple):
    visible: Any  # of the state, after all that has been used
    tally: Tally  # with T still as of the visit before
    waiting: Array | None = None  # for the rule's own use in `hold`
    state: Any = None  # if the rule has just updated it


class Held(NamedTuple):
    """A visit whose reward has just been earned."""

    lesson: Any  # what the learner will need of it
    stamp: Stamp
    arrival: Array  # the episode from which it may be used


class Rule(abc.ABC):
    """When a cell may use each reward. `queue` is the rule's own pytree of tables."""

    keeps_order: ClassVar[bool] = True  # whether the order of use is the happening order
    drains: ClassVar[bool] = False  # whether `release` loops over the visits that it uses

    @abc.abstractmethod
    def init(self, states: Any, lesson: Any, student: Student, sizes: Sizes) -> Any:
        """The first queue. `states` has an axis of cells, and the blank `lesson` one of 1."""

    @abc.abstractmethod
    def release(self, queue: Any, visit: Visit, tally: Tally, student: Student) -> Released:
        """Use what has become usable. A new state goes into the queue's table `states`."""

    @abc.abstractmethod
    def hold(
        self, queue: Any, visit: Visit, held: Held, released: Released, student: Student
    ) -> tuple[Any, Array]:
        """Keep a visit until it is used. Also returns `Status` flags."""

    def lag(self, delay: int, loses: bool, episodes: int) -> int:
        """How far the used count can trail the visit number while it still grows."""
        return delay + 1

    def identity(self, dtype: str) -> Identity:
        """Equal for rules that do the same. Stored sweeps hold it, so a class keeps its name."""
        return Identity(type(self).__name__)

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(type(self))


def drain(due: Callable[[Any], Array], use: Callable[[Any], Any], start: Any) -> Any:
    """Apply `use` for as long as `due`, which is then evaluated once in each turn of a batch."""

    def turn(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        after = use(carry[1])
        return due(after), after

    return jax.lax.while_loop(lambda carry: carry[0], turn, (due(start), start))[1]
