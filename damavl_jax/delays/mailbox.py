"""What holds one agent's moves until their rewards arrive, in arrays of a fixed size.

A *letter* is whatever its owner keeps of a move. An episode posts one for each of its steps. A
letter of episode k with the delay d is delivered at the end of episode k + d, and letters that
arrive together are delivered in the order in which they were posted.

This file has the contract and the two simple cases. `wheel_mailbox.py` serves all other delays.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from chex import ArrayTree
from jax import Array

from damavl_jax.arrays.loops import fold
from damavl_jax.arrays.tables import Layout, Table
from damavl_jax.arrays.trees import SavedTrees

Box = TypeVar("Box")
"""The arrays of a mailbox."""

Owner = TypeVar("Owner")
"""Whatever the letters change, such as an agent's memory."""

Receive: TypeAlias = Callable[[Owner, ArrayTree, Array | bool], Owner]
"""`receive(owner, letter, arrived)`, which must change nothing unless the letter has arrived.

Runs that lie side by side take the same turns, so one may be handed a letter that is not due.
"""


class Mailbox(Protocol[Box]):
    def init(self, blank: ArrayTree) -> Box:
        """An empty one, for letters like this."""

    def exchange(
        self,
        box: Box,
        episode: Array,
        letters: ArrayTree,
        delays: Array,
        receive: Receive[Owner],
        owner: Owner,
    ) -> tuple[Box, Owner, Array]:
        """Post an episode's letters, and deliver all that are due. Also says if the box was full.

        The letters and their `delays` have a first axis of steps.
        """

    def undelivered(self, box: Box, episode: Array, dtype: str) -> Array:
        """How many letters wait or were lost, after this episode."""

    def save(self, box: Box, episode: int) -> SavedTrees:
        """Boxes of NumPy arrays, with first axes of runs and agents, as lists of what waits."""

    def load(self, fresh: Box, saved: SavedTrees) -> Box:
        """The boxes that `save` was given. It may overwrite the `fresh` ones."""


@dataclasses.dataclass(frozen=True)
class NoWait(Mailbox[None]):
    """For a run without delays."""

    def init(self, blank: ArrayTree) -> None:
        return None

    def exchange(
        self,
        box: None,
        episode: Array,
        letters: ArrayTree,
        delays: Array,
        receive: Receive[Owner],
        owner: Owner,
    ) -> tuple[None, Owner, Array]:
        owner = fold(lambda old, letter: receive(old, letter, True), owner, letters, len(delays))
        return None, owner, jnp.bool(False)

    def undelivered(self, box: None, episode: Array, dtype: str) -> Array:
        return jnp.zeros((), dtype)

    def save(self, box: None, episode: int) -> SavedTrees:
        return {}

    def load(self, fresh: None, saved: SavedTrees) -> None:
        return None


class Belt(NamedTuple):
    episodes: Table  # a ring, in which a row has all the letters of one episode
    delay: Array  # so that a checkpoint can tell which rows still wait


@dataclasses.dataclass(frozen=True)
class Conveyor(Mailbox[Belt]):
    """For one constant delay with no losses. Each episode then delivers one whole earlier one."""

    delay: Array
    horizon: int
    length: int  # of the ring, a power of two
    same_row: bool  # whether all the runs of a vector have this delay

    def init(self, blank: ArrayTree) -> Belt:
        row = jax.tree.map(lambda x: jnp.broadcast_to(x, (1, self.horizon, *x.shape)), blank)
        episodes = Table.create((self.length,), row, Layout(same_row=self.same_row))
        return Belt(episodes=episodes, delay=jnp.asarray(self.delay))

    def exchange(
        self,
        box: Belt,
        episode: Array,
        letters: ArrayTree,
        delays: Array,
        receive: Receive[Owner],
        owner: Owner,
    ) -> tuple[Belt, Owner, Array]:
        episodes = box.episodes.write(0, episode & (self.length - 1), row=letters)
        posted = episode - self.delay
        due = episodes.read(0, posted & (self.length - 1))
        owner = fold(lambda old, letter: receive(old, letter, posted > 0), owner, due, self.horizon)
        overwritten = (self.delay >= self.length) & (episode > self.length)
        return box._replace(episodes=episodes), owner, overwritten

    def undelivered(self, box: Belt, episode: Array, dtype: str) -> Array:
        return jnp.minimum(self.delay, episode).astype(dtype) * self.horizon

    def save(self, box: Belt, episode: int) -> SavedTrees:
        """The list has an entry for each episode, the latest first."""
        waiting = np.minimum(box.delay, episode)
        ages = np.arange(max(1, waiting.max()))

        def listed(ring: np.ndarray) -> np.ndarray:
            entries = ring[:, :, (episode - ages) % ring.shape[2]]
            entries[ages >= waiting[..., None]] = 0
            return entries

        return {
            "pending": jax.tree.map(listed, box.episodes.rows()),
            "episode": np.full(waiting.shape, episode, np.int32),
        }

    def load(self, fresh: Belt, saved: SavedTrees) -> Belt:
        def in_ring(empty: np.ndarray, entries: np.ndarray) -> np.ndarray:
            ring, ages = np.array(empty), np.arange(entries.shape[2])
            ring[:, :, (saved["episode"].max() - ages) % ring.shape[2]] = entries
            return ring

        fresh.episodes.fill(jax.tree.map(in_ring, fresh.episodes.rows(), saved["pending"]))
        return fresh
