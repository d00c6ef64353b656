"""A timing wheel, which holds letters until the episodes in which they are due.

A letter lies in any free slot, so the size follows what is in flight, however long one letter
takes. The wheel has a *bucket* for each episode of one turn. The letters that are due in a bucket's
episode form a chain, in the order in which they were posted. An episode walks the chain of its own
bucket. It delivers what is due, and leaves what is due only in a later turn of the wheel.

One table of `links` holds all chains. Its entries are *nodes*:

    0                   nowhere. A run that has nothing to write puts a 0 here.
    1, ..., slots       the next letter in the slot's chain, or for a free slot the next free one
    the rest            the first letter of each bucket
"""

import dataclasses
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from chex import ArrayTree
from jax import Array, lax

from damavl_jax.arrays import rings
from damavl_jax.arrays.mapping import anywhere
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.arrays.tables import Layout, Table, Use
from damavl_jax.delays.mailbox import Owner, Receive
from damavl_jax.delays.model import NEVER

NOWHERE = np.int32(0)


class Chains(NamedTuple):
    letters: Table  # by slot: the episode in which the letter is due, and the letter
    links: Table  # by node
    last: Table  # by bucket: the node that ends its chain, which is its own if that is empty
    free: Array  # the first free slot, or NOWHERE
    held: Array  # how many slots are in use


class ListedLetters(NamedTuple):
    """What waits, with first axes for the owners of the wheels."""

    dues: Numbers
    letters: Any
    length: Numbers


class Chain(NamedTuple):
    """That of one bucket."""

    first: Array  # NOWHERE if it is empty
    end: Array


class Peeked(NamedTuple):
    """What `Wheel.peek` found in a chain."""

    chain: Chain
    arrived: Array  # how many letters were due
    mixed: Array  # whether any is due only in a later turn of the wheel


class _Found(NamedTuple):
    """At a node of a chain."""

    letter: ArrayTree
    arrived: Array
    stays: Array  # whether it is due only in a later turn of the wheel
    following: Array  # the next node, or NOWHERE


class _Walk(NamedTuple, Generic[Owner]):
    """Along the chain of one bucket."""

    node: Array  # the next letter to look at, or NOWHERE at the end
    last: Array  # the end of the new chain, of the letters that stay
    links: Table
    free: Array
    held: Array
    owner: Owner


@dataclasses.dataclass(frozen=True)
class Wheel:
    slots: int
    buckets: int  # a power of two
    step: Index = 0  # whose tables to use, if those of all steps are stacked

    def init(self, blank: ArrayTree, stacked: bool = False) -> Chains:
        def ring(length: int, blank: ArrayTree) -> Table:
            first = jax.tree.map(lambda x: jnp.asarray(x)[None], blank)
            return Table.create((1, length), first, Layout(use=Use.SLOT, stacked=stacked))

        zero = jnp.zeros((), np.int32)
        nodes = jnp.arange(1 + self.slots + self.buckets, dtype=np.int32)
        all_free = jnp.where((nodes > 0) & (nodes < self.slots), nodes + 1, NOWHERE)
        return Chains(
            letters=ring(1 + self.slots, (zero, blank)),
            links=ring(len(nodes), zero).replaced(all_free[None]),
            last=ring(self.buckets, zero).replaced(nodes[None, 1 + self.slots :]),
            free=zero + 1,
            held=zero,
        )

    def post(self, box: Chains, dated: tuple[Array, ArrayTree]) -> Chains:
        """Put a letter into the first free slot, at the end of its bucket's chain."""
        due, slot = dated[0], box.free
        kept, bucket = (due < NEVER) & (slot != NOWHERE), self._bucket(due)
        last, next_free = self._read(box.last, bucket), self._read(box.links, slot)
        return box._replace(
            letters=self._write(box.letters, slot, dated),
            links=self._write(box.links, _if(kept, last), _if(kept, slot)),
            last=self._write(box.last, bucket, jnp.where(kept, slot, last)),
            free=jnp.where(kept, next_free, slot),
            held=box.held + kept.astype(np.int32),
        )

    def deliver(
        self, box: Chains, episode: Array, receive: Receive[Owner], owner: Owner
    ) -> tuple[Chains, Owner]:
        """Deliver what is due, and free its slots."""
        return self._deliver(box, episode, self._chain(box, episode), receive, owner)

    def peek(
        self, box: Chains, episode: Array, receive: Receive[Owner], owner: Owner
    ) -> tuple[Owner, Peeked]:
        """Deliver what is due, but write nothing. `discard` must then take those letters out."""
        chain = self._chain(box, episode)

        def look(walk: tuple[Array, Owner, Peeked]) -> tuple[Array, Owner, Peeked]:
            node, owner, seen = walk
            at = self._look_at(box, node, chain, episode)
            seen = seen._replace(
                arrived=seen.arrived + at.arrived.astype(np.int32), mixed=seen.mixed | at.stays
            )
            return at.following, receive(owner, at.letter, at.arrived), seen

        start = chain.first, owner, Peeked(chain, arrived=jnp.int32(0), mixed=jnp.bool(False))
        return lax.while_loop(lambda walk: anywhere(walk[0] != NOWHERE), look, start)[1:]

    def discard(self, box: Chains, episode: Array, seen: Peeked) -> Chains:
        """Free the letters that `peek` delivered: as one chain, unless any other has to stay."""
        chain, whole = seen.chain, (seen.arrived > 0) & ~seen.mixed
        box = box._replace(
            links=self._write(box.links, _if(whole, chain.end), _if(whole, box.free)),
            free=jnp.where(whole, chain.first, box.free),
            held=box.held - jnp.where(whole, seen.arrived, 0),
        )
        rest = chain._replace(first=_if(seen.mixed, chain.first))
        return self._deliver(box, episode, rest, lambda owner, *_: owner, None)[0]

    def _deliver(
        self, box: Chains, episode: Array, chain: Chain, receive: Receive[Owner], owner: Owner
    ) -> tuple[Chains, Owner]:
        def look(walk: _Walk[Owner]) -> _Walk[Owner]:
            node = walk.node
            at = self._look_at(box._replace(links=walk.links), node, chain, episode)
            # A letter that has arrived frees its slot, and one that stays joins the new chain.
            source = jnp.where(at.arrived, node, _if(at.stays, walk.last))
            target = jnp.where(at.arrived, walk.free, _if(at.stays, node))
            return _Walk(
                node=at.following,
                last=jnp.where(at.stays, node, walk.last),
                links=self._write(walk.links, source, target),
                free=jnp.where(at.arrived, node, walk.free),
                held=walk.held - at.arrived.astype(np.int32),
                owner=receive(walk.owner, at.letter, at.arrived),
            )

        walk = _Walk(
            node=chain.first,
            last=self._head(episode),
            links=box.links,
            free=box.free,
            held=box.held,
            owner=owner,
        )
        walk = lax.while_loop(lambda walk: anywhere(walk.node != NOWHERE), look, walk)
        last = self._write(box.last, self._bucket(episode), walk.last)
        return box._replace(links=walk.links, last=last, free=walk.free, held=walk.held), walk.owner

    def _chain(self, box: Chains, episode: Array) -> Chain:
        head, end = self._head(episode), self._read(box.last, self._bucket(episode))
        return Chain(first=_if(end != head, self._read(box.links, head)), end=end)

    def _look_at(self, box: Chains, node: Array, chain: Chain, episode: Array) -> _Found:
        due, letter = self._read(box.letters, node)
        return _Found(
            letter=letter,
            arrived=(node != NOWHERE) & (due == episode),
            stays=(node != NOWHERE) & (due > episode),
            following=_if(node != chain.end, self._read(box.links, node)),
        )

    def _bucket(self, episode: Array) -> Array:
        return episode & (self.buckets - 1)

    def _head(self, episode: Array) -> Array:
        return 1 + self.slots + self._bucket(episode)

    def _read(self, table: Table, index: Array) -> ArrayTree:
        return table.read(self.step, 0, index)

    def _write(self, table: Table, index: Array, row: ArrayTree) -> Table:
        return table.write(self.step, 0, index, row=row)

    def save(self, box: Chains) -> ListedLetters:
        """Wheels of NumPy arrays, as lists in the order in which the letters will be delivered."""
        held = np.asarray(box.held)
        dues, letters = _of_owners(box.letters, held)
        links, last = _of_owners(box.links, held), _of_owners(box.last, held)
        ends, distances = _to_the_end(links, last)
        waits, distances = (x[..., : dues.shape[-1]] for x in (ends != NOWHERE, distances))
        order = np.lexsort((-distances, dues, ~waits))[..., : max(1, held.max())]
        in_order = rings.pick((dues, letters), order)
        dues, letters = rings.from_ring(in_order, np.zeros_like(held), held)
        return ListedLetters(dues=dues, letters=letters, length=held)

    def load(self, fresh: Chains, saved: ListedLetters) -> Chains:
        """The wheels that `save` was given. It overwrites the tables of the `fresh` ones."""
        dues, letters, held = saved
        links, last = (np.array(_of_owners(table, held)) for table in (fresh.links, fresh.last))
        slots, buckets = fresh.letters.shape[1] - 1, fresh.last.shape[1]
        for owner in np.ndindex(held.shape):
            _link(links[owner], last[owner], dues[owner][: held[owner]] % buckets)

        _fill(fresh.letters, rings.to_ring((dues, letters), np.ones_like(held), held, 1 + slots))
        _fill(fresh.links, links)
        _fill(fresh.last, last)
        free: Numbers = np.where(held < slots, held + 1, NOWHERE)
        return fresh._replace(free=free, held=held)


def _of_owners(table: Table, held: np.ndarray) -> Any:
    """The rows of NumPy tables, as `[*owners, slot, ...]`. `held` has the axes of the owners."""
    before_slots = table.own.ndim - 2
    return jax.tree.map(lambda x: x.reshape(*held.shape, *x.shape[before_slots:]), table.rows())


def _fill(table: Table, rows: ArrayTree) -> None:
    """The reverse of `_of_owners`."""
    table.fill(jax.tree.map(lambda new, old: new.reshape(old.shape), rows, table.rows()))


def _if(condition: Array, node: Array) -> Array:
    return jnp.where(condition, node, NOWHERE)


def _to_the_end(links: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the end of its chain and how far that is. Free slots end NOWHERE.

    Each pass doubles the reach of every link.
    """
    ends = np.array(links)
    np.put_along_axis(ends, last, last, -1)
    distances = (ends != np.arange(ends.shape[-1])).astype(np.int64)
    for _ in range(ends.shape[-1].bit_length()):
        distances += np.take_along_axis(distances, ends, -1)
        ends = np.take_along_axis(ends, ends, -1)
    return ends, distances


def _link(links: np.ndarray, last: np.ndarray, buckets: np.ndarray) -> None:
    """Chain the first slots of an empty wheel, whose letters belong into these `buckets`."""
    order = np.argsort(buckets, kind="stable")
    buckets, slots = buckets[order], order + 1
    starts = np.diff(buckets, prepend=-1) != 0
    links[np.where(starts, last[buckets], np.roll(slots, 1))] = slots
    ends = np.roll(starts, -1)
    last[buckets[ends]] = slots[ends]
