"""What a release rule provides, to the simulator and to an online agent. It is about one cell."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jax import Array

from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.arrays.wide import Wide
from damavl_jax.learning.cells.learner import LearnerState, Value
from damavl_jax.learning.moves import Counts, Move, Visit
from damavl_jax.learning.storage import Storage
from damavl_jax.user_code.hashing import Identity

Carry = TypeVar("Carry")

Queue = TypeVar("Queue")
"""A rule's own pytree of tables. It has the learner's state, and the visits not yet used."""

Kept = Any
"""The part of a state or a move that is worth storing. Only the learner looks inside."""

Memo = Any
"""What a rule's `release` tells its own `hold`, at the end of the same episode."""


class Turn(NamedTuple):
    """An earlier visit i whose turn has come to be used."""

    step: Index
    number: Array  # i
    holding: Array  # T at that visit
    used: Array  # n, once this visit is counted

    @classmethod
    def in_order(cls, visit: Visit, move: Move) -> "Turn":
        """If visits are used in the order in which they happen, the i-th is used as the i-th."""
        holding = move.counts.holding_as_float
        return cls(step=visit.step, number=visit.number, holding=holding, used=visit.number)


class Skip(NamedTuple):
    """What a rule that can give up on a reward adds to a `Turn`."""

    skipped: Array
    latest_value: Value  # the cell's own now
    episode: Array  # the present one


class Updater(Protocol):
    """A cell's learner, as a rule calls it."""

    def update(
        self, state: LearnerState, move: Move, turn: Turn, skip: Skip | None = None
    ) -> LearnerState:
        """The state after it has used one more move."""

    def for_acting(self, state: LearnerState) -> Kept:
        """The part of a state that acting reads."""

    def keep(self, move: Move) -> Kept:
        """The part of a move that `update` reads."""

    def restore(self, kept: Kept) -> Move:
        """A move from what `keep` gave."""


class Latest(NamedTuple):
    """A cell as its latest visit left it."""

    counts: Counts
    value: Value


class Released(NamedTuple):
    """A cell that has used every visit that it may."""

    state: Kept  # `for_acting`
    counts: Counts  # with T still as of the visit before
    memo: Memo = None


class Rule(abc.ABC, Generic[Queue]):
    """When a cell may use each reward.

    A new rule writes the five abstract methods, which keep its queue in arrays of a fixed size. The
    simulator calls `release` at each visit, and `hold` after the episode.

    An online agent keeps its queue in Python, and asks only `order_key` and `overdue`. By default
    these use every visit, in order. A rule that does otherwise says so in them and in its flags.

    At a step without delays no reward waits, so `Immediate` takes the place of any rule there.
    """

    name: ClassVar[str]  # of its function in `damavl_jax.release`
    keeps_order: ClassVar[bool] = True  # whether the order of use is the happening order
    skips: ClassVar[bool] = False  # whether a reward can be `overdue`
    # Whether a visit is used exactly when it and all earlier ones have arrived. The evaluator then
    # works out the used counts in advance, which is quicker.
    as_in_the_paper: ClassVar[bool] = False

    def order_key(self, arrival: float, visit: int) -> tuple[float, ...]:
        """Visits are used in the order of this key. The arrival is inf until the reward comes."""
        return (visit,) if self.keeps_order else (arrival, visit)

    def overdue(self, age: Array, total: Wide, dtype: str) -> Array | bool:
        """Whether to skip the visit i that is next in order, whose reward has not come.

        `age` is n′ − i. `total` is T as of the visit before, plus the age of the earliest
        unreceived visit.
        """
        return False

    @abc.abstractmethod
    def init(self, states: LearnerState, blank: Kept, learner: Updater, storage: Storage) -> Queue:
        """The empty queue of a step.

        Args:
            states: the learner's first state, with a first axis of the step's states.
            blank: what `keep` gives of a move, with a first axis of length 1.
        """

    @abc.abstractmethod
    def release(self, queue: Queue, visit: Visit, latest: Latest, learner: Updater) -> Released:
        """The learner once it has used every visit that it may. It writes nothing."""

    @abc.abstractmethod
    def hold(
        self, queue: Queue, visit: Visit, move: Move, memo: Memo, learner: Updater
    ) -> tuple[Queue, Array]:
        """The queue without what `release` used and with this move, and `Status` flags."""

    @abc.abstractmethod
    def save(self, queue: Queue, visits: np.ndarray, used: np.ndarray, episode: int) -> SavedTrees:
        """A queue of NumPy arrays as plain lists, for a checkpoint.

        `learner` is the state that the next update starts from. A list is called `snapshots` or
        `pending`, has the learner's part as its `content`, and comes with a `length`.
        """

    @abc.abstractmethod
    def load(self, queue: Queue, saved: SavedTrees, visits: np.ndarray, used: np.ndarray) -> None:
        """Fill an empty queue of NumPy arrays with what `save` gave."""

    def backlog(self, delay: int, loses: bool, episodes: int) -> int:
        """How far the used count can trail the visit number while it still grows."""
        return delay + 1

    def identity(self, dtype: str) -> Identity:
        """Equal for rules that do the same. Stored sweeps hold it, so a class keeps its name."""
        return Identity(type(self).__name__)

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{self.name}()"


def drain(due: Callable[[Carry], Array], use: Callable[[Carry], Carry], start: Carry) -> Carry:
    """Apply `use` for as long as `due`, which is then evaluated once in each turn of a batch."""

    def turn(carry: tuple[Array, Carry]) -> tuple[Array, Carry]:
        after = use(carry[1])
        return due(after), after

    return jax.lax.while_loop(lambda carry: carry[0], turn, (due(start), start))[1]
