"""In-order release that gives up on a reward which has waited too long."""

import abc
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax import hashing
from damavl_jax.errors import InputError
from damavl_jax.learning import wide
from damavl_jax.learning.rules.common import (
    Held,
    Released,
    Rule,
    Sizes,
    Stamp,
    Status,
    Student,
    Tally,
    Visit,
    drain,
    flag,
)
from damavl_jax.learning.tables import Row, Table, Use, slot

Function = Callable[[Array], Array]


class Timing(NamedTuple):
    arrival: Array
    holding: Array


class Queue(NamedTuple):
    states: Table
    lessons: Table  # by visit number


class _Progress(NamedTuple):
    tally: Tally
    state: Any
    entry: Row  # of the earliest visit not yet used
    waited: Array  # n − e, once the earliest unreceived visit e has been met


class Skipping(Rule):
    """Skip an unreceived visit i when a metric of n − i exceeds a threshold of Tⁿ⁻¹ + n − e.

    A metric never falls with age, so it is enough to judge the oldest visit, again and again.
    """

    drains = True

    @abc.abstractmethod
    def overdue(self, age: Array, total: wide.Wide, dtype: Any) -> Array: ...

    @abc.abstractmethod
    def longest_wait(self, episodes: int) -> float:
        """The age, in visits, that a run reaches. Buffers grow if it gets older."""

    def init(self, states: Any, lesson: Any, student: Student, sizes: Sizes) -> Queue:
        entry = Row(Timing(*sizes.zeros()), lesson)
        return Queue(sizes.table(states), sizes.table(entry, Use.SLOT, sizes.lag))

    def release(self, queue: Queue, visit: Visit, tally: Tally, student: Student) -> Released:
        def face_next(counts: Tally, state: Any, waited: Array) -> _Progress:
            entry = queue.lessons.read(visit.cell, slot(counts.used + 1, queue.lessons.shape[1]))
            age = jnp.where(entry.counts.arrival > visit.episode, visit.number - counts.used - 1, 0)
            return _Progress(counts, state, entry, jnp.maximum(waited, age))

        def due(now: _Progress) -> Array:
            age, total = visit.number - now.tally.used - 1, tally.holding.plus(now.waited)
            received = now.entry.counts.arrival <= visit.episode
            return (age > 0) & (received | self.overdue(age, total, tally.holding_at_used.dtype))

        def use(now: _Progress) -> _Progress:
            used, ((arrival, holding), lesson) = now.tally.used + 1, now.entry
            skip = arrival > visit.episode
            state = student.learn(now.state, lesson, Stamp(used, holding), used, skip)
            counts = Tally(tally.holding, used, holding, now.tally.skipped + skip.astype(np.int32))
            return face_next(counts, state, now.waited)

        start = face_next(tally, queue.states.read(visit.cell), jnp.int32(0))
        end = drain(due, use, start)
        return Released(student.visible(end.state), end.tally, state=end.state)

    def hold(
        self, queue: Queue, visit: Visit, held: Held, released: Released, student: Student
    ) -> tuple[Queue, Array]:
        entry, slots = (
            Row(Timing(held.arrival, held.stamp.holding), held.lesson),
            queue.lessons.shape[1],
        )
        lessons = queue.lessons.write(visit.cell, slot(visit.number, slots), row=entry)
        full = flag(visit.number - released.tally.used > slots, Status.LAG_FULL)
        return queue._replace(lessons=lessons), full

    def lag(self, delay: int, loses: bool, episodes: int) -> int:
        wait = math.ceil(self.longest_wait(episodes)) + 2
        return wait if loses else min(wait, delay + 1)


class ByVisitsHeldUp(Skipping):
    """The paper's φ = 1 + 2 + ... + (n − i) against a root, squared so that the test is exact."""

    def overdue(self, age: Array, total: wide.Wide, dtype: Any) -> Array:
        age = jnp.minimum(age, 40_000)  # no run waits this long, and φ then fits in int32
        return wide.square((age * (age + 1)) >> 1).exceeds(total)

    def longest_wait(self, episodes: int) -> float:
        """T grows by at most the longest wait a at each visit, so (a²/2)² ≤ K·a."""
        return (4 * episodes) ** (1 / 3)


class ByAge(Skipping):
    """The paper's previous method, with the metric n − i."""

    def overdue(self, age: Array, total: wide.Wide, dtype: Any) -> Array:
        return wide.square(age).exceeds(total)

    def longest_wait(self, episodes: int) -> float:
        return episodes / 2 + 8


class ByFunctions(Skipping):
    """A user's metric and threshold, which get floats."""

    def __init__(self, metric: Function | None, threshold: Function | None) -> None:
        self.metric = _held_up if metric is None else metric
        self.threshold = jnp.sqrt if threshold is None else threshold
        for name, function in vars(self).items():
            _check(name, function)

    def overdue(self, age: Array, total: wide.Wide, dtype: Any) -> Array:
        sides = self.metric(age.astype(dtype)), self.threshold(total.to_float(dtype))
        return jnp.greater(*(jnp.asarray(side).astype(dtype) for side in sides))

    def longest_wait(self, episodes: int) -> float:
        return min(episodes, 250)

    def identity(self, dtype: str) -> hashing.Identity:
        number, both = np.zeros((), dtype), (self.metric, self.threshold)
        return hashing.join(*(hashing.of_call(function, number) for function in both))


def _held_up(age: Array) -> Array:
    return age * (age + 1) / 2


def _check(name: str, function: Any) -> None:
    """Refuse a function that is not from one number to one, gives NaN, or is a falling metric."""
    counts = np.unique(np.geomspace(1, 2**20, 500).round()).astype(np.float32)
    try:
        values = np.asarray(jax.vmap(function)(counts), np.float64)
    except Exception as error:
        raise InputError(
            f"the skipping {name} must be a JAX function of one number, but calling it failed: "
            f"{str(error).splitlines()[0]}"
        ) from error
    if values.shape != counts.shape:
        raise InputError(f"the skipping {name} must return one number, not {values.shape[1:]}.")
    if np.isnan(values).any():
        raise InputError(f"the skipping {name} is NaN at {counts[np.isnan(values)][0]:g}.")
    falls = (values[1:] < values[:-1]) & ~np.isclose(values[1:], values[:-1])
    if name == "metric" and falls.any():
        raise InputError(
            f"the skipping metric falls after the age {counts[:-1][falls][0]:g}. Visits are "
            "judged oldest first, so it must never fall."
        )
