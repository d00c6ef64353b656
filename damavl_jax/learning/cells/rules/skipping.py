"""In-order release that gives up on a reward which has waited too long."""

import abc
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import mapping, trees, wide
from damavl_jax.arrays.rings import from_ring, slot, to_ring
from damavl_jax.arrays.tables import Row, Table, Use
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.errors import InputError
from damavl_jax.learning.cells.learner import LearnerState
from damavl_jax.learning.cells.rules.contract import (
    Kept,
    Latest,
    Memo,
    Released,
    Rule,
    Skip,
    Turn,
    Updater,
    drain,
)
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.learning.status import Status, flag
from damavl_jax.learning.storage import Storage
from damavl_jax.user_code import hashing

OfNumber = Callable[[Array], Array]


class SkippingQueue(NamedTuple):
    states: Table  # the learner
    pending: Table  # by visit number: its reward's arrival, its T, and what is kept of its move


class _Using(NamedTuple):
    state: LearnerState
    used: Array  # n


class _Judged(NamedTuple):
    using: _Using
    waited: Array  # n′ − e, for the earliest visit e that was unreceived
    skipped: Array
    again: Array  # whether any cell beside this one has just skipped a visit, or this one has


class Skipping(Rule[SkippingQueue]):
    """Skip an unreceived visit i when a metric of its age n′ − i exceeds a threshold.

    The threshold is one of T as of the visit before, plus the age of the earliest unreceived visit.
    A metric never falls with age, so it is enough to judge the oldest visit, again and again.
    """

    name, skips = "skipping", True

    @abc.abstractmethod
    def longest_wait(self, episodes: int) -> float:
        """The age, in visits, that a run reaches. Buffers grow if it gets older."""

    def init(
        self, states: LearnerState, blank: Kept, learner: Updater, storage: Storage
    ) -> SkippingQueue:
        entry = Row((storage.zero_count(), storage.zero_float()), blank)
        pending = storage.table(entry, Use.SLOT, storage.history)
        return SkippingQueue(states=storage.table(states), pending=pending)

    def release(
        self, queue: SkippingQueue, visit: Visit, latest: Latest, learner: Updater
    ) -> Released:
        before, dtype = latest.counts, latest.counts.holding_at_used.dtype.name

        def entry_of(number: Array) -> Row:
            return queue.pending.read(*visit.cell, slot(number, queue.pending.shape[1]))

        def next_has_come(now: _Using) -> Array:
            arrival, _ = entry_of(now.used + 1).bookkeeping
            return (now.used + 1 < visit.number) & (arrival <= visit.episode)

        def use_next(now: _Using, skip: Skip | None = None) -> _Using:
            used = now.used + 1
            (_, holding), kept = entry_of(used)
            turn = Turn(step=visit.step, number=used, holding=holding, used=used)
            return _Using(learner.update(now.state, learner.restore(kept), turn, skip), used)

        def judge(old: _Judged) -> _Judged:
            """Use the visits that have come, and skip the one after them if it is overdue."""
            now = drain(next_has_come, use_next, old.using)
            age = visit.number - now.used - 1
            waited = jnp.maximum(old.waited, age)
            overdue = (age > 0) & self.overdue(age, before.holding.plus(waited), dtype)
            skip = Skip(skipped=jnp.bool(True), latest_value=latest.value, episode=visit.episode)
            again = mapping.anywhere(overdue)
            return _Judged(
                using=lax.cond(
                    again, lambda: trees.where(overdue, use_next(now, skip), now), lambda: now
                ),
                waited=waited,
                skipped=old.skipped + overdue.astype(np.int32),
                again=again,
            )

        start = _Judged(
            using=_Using(state=queue.states.read(*visit.cell), used=before.used),
            waited=jnp.int32(0),
            skipped=before.skipped,
            again=jnp.bool(True),
        )
        end = lax.while_loop(lambda now: now.again, judge, start)
        state, used = end.using
        _, holding = entry_of(used).bookkeeping
        holding = jnp.where(used > before.used, holding, before.holding_at_used)
        counts = before._replace(used=used, holding_at_used=holding, skipped=end.skipped)
        return Released(state=learner.for_acting(state), counts=counts, memo=state)

    def hold(
        self, queue: SkippingQueue, visit: Visit, move: Move, memo: Memo, learner: Updater
    ) -> tuple[SkippingQueue, Array]:
        slots, arrival = queue.pending.shape[1], move.usable_from(visit.episode)
        entry = Row((arrival, move.counts.holding_after_reading), learner.keep(move))
        pending = queue.pending.write(*visit.cell, slot(visit.number, slots), row=entry)
        states = queue.states.write(*visit.cell, row=memo)
        full = flag(visit.number - move.counts.used > slots, Status.HISTORY_FULL)
        return SkippingQueue(states=states, pending=pending), full

    def save(
        self, queue: SkippingQueue, visits: np.ndarray, used: np.ndarray, episode: int
    ) -> SavedTrees:
        (arrival, holding), content = queue.pending.rows()
        entries = {"arrival": arrival, "holding": holding, "content": content}
        pending = from_ring(entries, used + 1, visits - used)
        return {"learner": queue.states.rows(), "pending": pending, "length": visits - used}

    def load(
        self, queue: SkippingQueue, saved: SavedTrees, visits: np.ndarray, used: np.ndarray
    ) -> None:
        ring = to_ring(saved["pending"], used + 1, saved["length"], queue.pending.shape[1])
        queue.states.fill(saved["learner"])
        queue.pending.fill(Row((ring["arrival"], ring["holding"]), ring["content"]))

    def backlog(self, delay: int, loses: bool, episodes: int) -> int:
        wait = math.ceil(self.longest_wait(episodes)) + 2
        return wait if loses else min(wait, delay + 1)


class ByVisitsHeldUp(Skipping):
    """The paper's φ = 1 + 2 + ... + (n′ − i) against a root, squared so that the test is exact."""

    def overdue(self, age: Array, total: wide.Wide, dtype: str) -> Array:
        age = jnp.minimum(age, 40_000)  # no run waits this long, and φ then fits in int32
        return wide.square((age * (age + 1)) >> 1).exceeds(total)

    def longest_wait(self, episodes: int) -> float:
        """T grows by at most the longest wait a at each visit, so (a²/2)² ≤ K·a."""
        return (4 * episodes) ** (1 / 3)


class ByAge(Skipping):
    """The paper's previous method, with the metric n′ − i."""

    def overdue(self, age: Array, total: wide.Wide, dtype: str) -> Array:
        return wide.square(age).exceeds(total)

    def longest_wait(self, episodes: int) -> float:
        return episodes / 2 + 8


class ByFunctions(Skipping):
    """A user's metric and threshold, which get floats."""

    def __init__(self, metric: OfNumber | None, threshold: OfNumber | None) -> None:
        self.metric = _held_up if metric is None else metric
        self.threshold = jnp.sqrt if threshold is None else threshold
        for name, function in vars(self).items():
            _check(name, function)

    def overdue(self, age: Array, total: wide.Wide, dtype: str) -> Array:
        sides = self.metric(age.astype(dtype)), self.threshold(total.to_float(dtype))
        return jnp.greater(*(jnp.asarray(side).astype(dtype) for side in sides))

    def longest_wait(self, episodes: int) -> float:
        return min(episodes, 250)

    def identity(self, dtype: str) -> hashing.Identity:
        number, both = np.zeros((), dtype), (self.metric, self.threshold)
        return hashing.join(*(hashing.of_call(function, number) for function in both))


def _held_up(age: Array) -> Array:
    return age * (age + 1) / 2


def _check(name: str, function: OfNumber) -> None:
    """Refuse a function that is not from one number to one, gives NaN, or is a falling metric."""
    counts = np.unique(np.geomspace(1, 2**20, 500).round()).astype(np.float32)
    try:
        values = np.asarray(jax.vmap(function)(jnp.asarray(counts)), np.float64)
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
