"""Two ways to keep a cell's unused visits in the order of their arrival. Lost ones are not kept.

An *entry* is whatever the rule keeps of a visit, and its *arrival* is the episode from which its
reward is usable. Both classes have the same methods, and the same form in a checkpoint.
"""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import mapping, trees
from damavl_jax.arrays.rings import from_ring, pick, to_ring
from damavl_jax.arrays.rows import Index, Span
from damavl_jax.arrays.tables import Row, Table, Use
from damavl_jax.delays.model import NEVER
from damavl_jax.delays.wheel import Chains, ListedLetters, Peeked, Wheel
from damavl_jax.learning.cells.learner import LearnerState
from damavl_jax.learning.cells.rules.contract import drain
from damavl_jax.learning.moves import Visit
from damavl_jax.learning.storage import Storage

_AT_A_TIME = 8
"""The positions that the native engine sorts at once. XLA takes the whole line."""

_NOT_KEPT = np.int32(-1)
"""An arrival before all others, which therefore changes no position."""

UseEntry: TypeAlias = Callable[[LearnerState, Row, Array], LearnerState]
"""`use(state, entry, n)`, where n counts this entry too."""


class Calendar(NamedTuple):
    """For a cell that is visited in every episode: a timing wheel, whose cost no delay changes."""

    letters: Table  # these three are the tables of the wheel's `Chains`
    links: Table
    last: Table
    counts: Table  # its `free` and `held`

    @staticmethod
    def serves(storage: Storage) -> bool:
        """Where all runs have the same delays, one sorted line for all of them is cheaper."""
        return storage.states == 1 and not storage.same_counts

    @classmethod
    def create(cls, storage: Storage, blank: Row) -> Self:
        wheel = Wheel(slots=storage.pending, buckets=storage.pending)
        box = wheel.init(jax.tree.map(lambda x: x[0], blank), storage.stacked)
        counts = storage.table((box.free[None], box.held[None]))
        return cls(letters=box.letters, links=box.links, last=box.last, counts=counts)

    def use_arrived(
        self, visit: Visit, use: UseEntry, state: LearnerState, used: Array
    ) -> tuple[LearnerState, Array, Peeked]:
        """The state and n after all entries that have arrived, and what `add` must know of them."""

        def receive(old: tuple, entry: Row, arrived: Array | bool) -> tuple:
            state, used = old
            return trees.where(jnp.asarray(arrived), (use(state, entry, used + 1), used + 1), old)

        wheel, box = self._wheel(visit.step), self._chains(self.counts.read(*visit.cell))
        (state, used), seen = wheel.peek(box, visit.episode, receive, (state, used))
        return state, used, seen

    def add(self, visit: Visit, found: Peeked, arrival: Array, entry: Row) -> tuple[Self, Array]:
        """Drop the entries that were used, and keep this one. Also says if there was no room."""
        wheel = self._wheel(visit.step)
        box = wheel.discard(self._chains(self.counts.read(*visit.cell)), visit.episode, found)
        full, box = box.held + 1 >= wheel.slots, wheel.post(box, (arrival, entry))
        counts = self.counts.write(*visit.cell, row=(box.free, box.held))
        return self._replace(
            letters=box.letters, links=box.links, last=box.last, counts=counts
        ), full

    def save(self, episode: int) -> ListedLetters:
        return self._wheel().save(self._chains(self.counts.rows()))

    def load(self, saved: ListedLetters) -> None:
        box = self._wheel().load(self._chains(self.counts.rows()), saved)
        self.counts.fill((box.free, box.held))

    def _wheel(self, step: Index = 0) -> Wheel:
        size = self.last.shape[1]
        return Wheel(slots=size, buckets=size, step=step)

    def _chains(self, counts: tuple[Array, Array]) -> Chains:
        free, held = counts
        return Chains(letters=self.letters, links=self.links, last=self.last, free=free, held=held)


class _InLine(NamedTuple):
    arrival: Array
    place: Array  # in `entries`


class _Draining(NamedTuple):
    length: Array  # of the line
    next: _InLine
    state: LearnerState
    used: Array  # n


class SortedLine(NamedTuple):
    """For any cell: a sorted list, whose cost grows with the visits of that cell that wait.

    Position 0 has the arrival NEVER. The visits that wait follow, the latest arrival first, so the
    next to be used is at the end. The positions after that hold the places that are free.
    """

    lengths: Table
    line: Table  # an `_InLine` for each position
    entries: Table

    @classmethod
    def create(cls, storage: Storage, blank: Row) -> Self:
        count, slots = storage.zero_count(), 1 + max(storage.pending, _AT_A_TIME)
        positions = lax.broadcasted_iota(np.int32, (storage.states, slots), 1)
        empty = _InLine(arrival=jnp.where(positions == 0, np.int32(NEVER), 0), place=positions)
        line = storage.table(Row(_InLine(arrival=count, place=count)), Use.RANGE, slots)
        return cls(
            lengths=storage.table(Row(count)),
            line=line.replaced(Row(empty)),
            entries=storage.table(blank, Use.SLOT, slots),
        )

    def use_arrived(
        self, visit: Visit, use: UseEntry, state: LearnerState, used: Array
    ) -> tuple[LearnerState, Array, Array]:
        """As `Calendar.use_arrived`. What `add` must know is the length that is left."""

        def use_next(now: _Draining) -> _Draining:
            length, used = now.length - 1, now.used + 1
            state = use(now.state, self.entries.read(*visit.cell, now.next.place), used)
            return _Draining(length=length, next=self._at(visit, length), state=state, used=used)

        length = self.lengths.read(*visit.cell).bookkeeping
        start = _Draining(length=length, next=self._at(visit, length), state=state, used=used)
        end = drain(lambda now: now.next.arrival <= visit.episode, use_next, start)
        return end.state, end.used, end.length

    def add(self, visit: Visit, found: Array, arrival: Array, entry: Row) -> tuple[Self, Array]:
        length, full = found, found + 2 >= self.line.shape[1]
        kept = (arrival < NEVER) & ~full
        place = self._at(visit, length + 1).place
        new = _InLine(arrival=jnp.where(kept, arrival, _NOT_KEPT), place=place)
        longer = self._replace(
            lengths=self.lengths.write(*visit.cell, row=Row(length + kept.astype(np.int32))),
            line=self._with(visit, new, length),
            entries=self.entries.write(*visit.cell, new.place, row=entry),
        )
        return longer, full

    def _with(self, visit: Visit, new: _InLine, length: Array) -> Table:
        """The line with the `new` visit. Those that are used before it move up by one."""
        size = self.line.shape[1] - 1 if mapping.for_xla() else _AT_A_TIME

        def sort_into(line: Table, start: Index) -> Table:
            """The `size` positions after `start`."""
            below, old = (
                line.read(*visit.cell, Span(first, size)).bookkeeping
                for first in (start, start + 1)
            )
            # Past the first free position, nothing changes. Arrivals there lie in the past.
            arrival = jnp.where(below.arrival > visit.episode, new.arrival, _NOT_KEPT)
            moved = jnp.where(below.arrival > arrival, new.place, below.place)
            changed = _InLine(
                arrival=jnp.maximum(old.arrival, jnp.minimum(below.arrival, arrival)),
                place=jnp.where(old.arrival > arrival, old.place, moved),
            )
            return line.write(*visit.cell, Span(start + 1, size), row=Row(changed))

        if mapping.for_xla():
            return sort_into(self.line, 0)
        # From the end down, so that nothing is overwritten before it has moved.
        highest = mapping.largest(length) & -size
        return lax.while_loop(
            lambda now: now[1] >= 0,
            lambda now: (sort_into(*now), now[1] - size),
            (self.line, highest),
        )[0]

    def _at(self, visit: Visit, position: Array) -> _InLine:
        return self.line.read(*visit.cell, position).bookkeeping

    def save(self, episode: int) -> ListedLetters:
        length, line = self.lengths.rows().bookkeeping, self.line.rows().bookkeeping
        by_position = line.arrival, pick(self.entries.rows(), line.place)
        backwards = jax.tree.map(lambda x: np.flip(x, length.ndim), by_position)
        arrivals, entries = from_ring(backwards, -1 - length, length)
        return ListedLetters(dues=arrivals, letters=entries, length=length)

    def load(self, saved: ListedLetters) -> None:
        """The line is fresh, so each position still has the place of the same number."""
        slots, length = self.line.shape[1], saved.length
        backwards = to_ring((saved.dues, saved.letters), -1 - length, length, slots)
        arrivals, entries = jax.tree.map(lambda x: np.flip(x, length.ndim), backwards)
        arrivals[..., 0] = NEVER
        self.lengths.fill(Row(length))
        self.line.fill(Row(self.line.rows().bookkeeping._replace(arrival=arrivals)))
        self.entries.fill(entries)
