"""The mailbox for any delays: a timing wheel.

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
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from chex import ArrayTree
from jax import Array, lax

from damavl_jax.arrays.loops import fold
from damavl_jax.arrays.mapping import anywhere
from damavl_jax.arrays.rows import Numbers
from damavl_jax.arrays.tables import Layout, Table, Use
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.arrays.wide import Wide
from damavl_jax.delays.mailbox import Mailbox, Owner, Receive
from damavl_jax.delays.model import NEVER

NOWHERE = np.int32(0)


class Chains(NamedTuple):
    letters: Table  # by slot: the episode in which the letter is due, and the letter
    links: Table  # by node
    last: Table  # by bucket: the node that ends its chain, which is its own if that is empty
    free: Array  # the first free slot, or NOWHERE
    held: Array  # how many slots are in use
    lost: Wide  # how many letters will never be delivered
    latest: Array  # the last episode in which any letter is due


class _Walk(NamedTuple, Generic[Owner]):
    """Along the chain of one bucket."""

    node: Array  # the next letter to look at, or NOWHERE at the end
    last: Array  # the end of the new chain, of the letters that stay
    links: Table
    free: Array
    held: Array
    owner: Owner


@dataclasses.dataclass(frozen=True)
class Wheel(Mailbox[Chains]):
    slots: int
    buckets: int  # a power of two
    in_order: bool  # whether a letter also waits for all that were posted before it

    def init(self, blank: ArrayTree) -> Chains:
        zero = jnp.zeros((), np.int32)
        nodes = jnp.arange(1 + self.slots + self.buckets, dtype=np.int32)
        all_free = jnp.where((nodes > 0) & (nodes < self.slots), nodes + 1, NOWHERE)
        return Chains(
            letters=_table(1 + self.slots, (zero, blank)),
            links=_table(len(nodes), zero).replaced(all_free[None]),
            last=_table(self.buckets, zero).replaced(nodes[None, 1 + self.slots :]),
            free=zero + 1,
            held=zero,
            lost=Wide(high=zero, low=zero),
            latest=zero,
        )

    def exchange(
        self,
        box: Chains,
        episode: Array,
        letters: ArrayTree,
        delays: Array,
        receive: Receive[Owner],
        owner: Owner,
    ) -> tuple[Chains, Owner, Array]:
        dues = jnp.minimum(episode + jnp.maximum(delays, 0), NEVER)
        if self.in_order:
            dues = jnp.maximum(lax.cummax(dues), box.latest)
            box = box._replace(latest=dues[-1])
        lost = (dues == NEVER).sum(dtype=np.int32)
        full = box.held + len(dues) - lost > self.slots
        box = fold(self._post, box._replace(lost=box.lost.plus(lost)), (dues, letters), len(dues))
        return *self._deliver(box, episode, receive, owner), full

    def _post(self, box: Chains, dated: tuple[Array, ArrayTree]) -> Chains:
        """Put a letter into the first free slot, at the end of its bucket's chain."""
        due, slot = dated[0], box.free
        kept, bucket = (due < NEVER) & (slot != NOWHERE), due & (self.buckets - 1)
        last, next_free = _read(box.last, bucket), _read(box.links, slot)
        return box._replace(
            letters=_write(box.letters, slot, dated),
            links=_write(box.links, _if(kept, last), _if(kept, slot)),
            last=_write(box.last, bucket, jnp.where(kept, slot, last)),
            free=jnp.where(kept, next_free, slot),
            held=box.held + kept.astype(np.int32),
        )

    def _deliver(
        self, box: Chains, episode: Array, receive: Receive[Owner], owner: Owner
    ) -> tuple[Chains, Owner]:
        bucket = episode & (self.buckets - 1)
        head, end = 1 + self.slots + bucket, _read(box.last, bucket)

        def look(walk: _Walk[Owner]) -> _Walk[Owner]:
            node, following = walk.node, _read(walk.links, walk.node)
            due, letter = _read(box.letters, node)
            arrived, stays = (
                (node != NOWHERE) & (due == episode),
                (node != NOWHERE) & (due > episode),
            )
            # A letter that has arrived frees its slot, and one that stays joins the new chain.
            source = jnp.where(arrived, node, _if(stays, walk.last))
            target = jnp.where(arrived, walk.free, _if(stays, node))
            return _Walk(
                node=_if(node != end, following),
                last=jnp.where(stays, node, walk.last),
                links=_write(walk.links, source, target),
                free=jnp.where(arrived, node, walk.free),
                held=walk.held - arrived.astype(np.int32),
                owner=receive(walk.owner, letter, arrived),
            )

        first = _if(end != head, _read(box.links, head))
        walk = _Walk(
            node=first, last=head, links=box.links, free=box.free, held=box.held, owner=owner
        )
        walk = lax.while_loop(lambda walk: anywhere(walk.node != NOWHERE), look, walk)
        last = _write(box.last, bucket, walk.last)
        return box._replace(links=walk.links, last=last, free=walk.free, held=walk.held), walk.owner

    def undelivered(self, box: Chains, episode: Array, dtype: str) -> Array:
        return box.held.astype(dtype) + box.lost.to_float(dtype)

    def save(self, box: Chains, episode: int) -> SavedTrees:
        """The list has the letters in the order in which they will be delivered."""
        dues, letters = jax.tree.map(lambda x: x[:, :, 0], box.letters.rows())
        ends, distances = _to_the_end(box.links.rows()[:, :, 0], box.last.rows()[:, :, 0])
        waits, distances = (x[..., : dues.shape[-1]] for x in (ends != NOWHERE, distances))
        order = np.lexsort((-distances, dues, ~waits))[..., : max(1, box.held.max())]

        def listed(slots: np.ndarray) -> np.ndarray:
            entries = _pick(slots, order)
            entries[~_pick(waits, order)] = 0
            return entries

        pending = {"due": listed(dues), "content": jax.tree.map(listed, letters)}
        return {"pending": pending, "length": box.held, "lost": box.lost, "latest": box.latest}

    def load(self, fresh: Chains, saved: SavedTrees) -> Chains:
        dues, held = saved["pending"]["due"], saved["length"]
        links, last = (np.array(table.rows()) for table in (fresh.links, fresh.last))
        slots, buckets = fresh.letters.shape[1] - 1, fresh.last.shape[1]
        for owner in np.ndindex(held.shape):
            _link(links[owner][0], last[owner][0], dues[owner][: held[owner]] % buckets)

        def in_slots(empty: np.ndarray, entries: np.ndarray) -> np.ndarray:
            filled = np.array(empty)
            filled[:, :, 0, 1 : 1 + entries.shape[2]] = entries
            return filled

        listed = dues, saved["pending"]["content"]
        fresh.letters.fill(jax.tree.map(in_slots, fresh.letters.rows(), listed))
        fresh.links.fill(links)
        fresh.last.fill(last)
        free: Numbers = np.where(held < slots, held + 1, NOWHERE)
        return fresh._replace(free=free, held=held, lost=saved["lost"], latest=saved["latest"])


def _table(length: int, blank: ArrayTree) -> Table:
    """One ring, since each agent reaches a slot of its own."""
    first = jax.tree.map(lambda x: jnp.asarray(x)[None], blank)
    return Table.create((1, length), first, Layout(use=Use.SLOT))


def _read(table: Table, index: Array) -> ArrayTree:
    return table.read(0, 0, index)


def _write(table: Table, index: Array, row: ArrayTree) -> Table:
    return table.write(0, 0, index, row=row)


def _if(condition: Array, node: Array) -> Array:
    return jnp.where(condition, node, NOWHERE)


def _pick(slots: np.ndarray, order: np.ndarray) -> np.ndarray:
    return np.take_along_axis(slots, order.reshape(*order.shape, *[1] * (slots.ndim - 3)), 2)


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
