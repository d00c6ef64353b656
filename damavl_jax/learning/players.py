"""The contract between an episode and its agents.

Agents that follow one algorithm with the same settings are a `Group`, and are computed together by
one implementation of `Players`. A `Lineup` makes all the groups of a run look like one.
"""

import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from chex import ArrayTree
from jax import Array, lax

from damavl_jax.arrays import mapping
from damavl_jax.arrays.loops import ByStep, Steps
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.arrays.tables import Table
from damavl_jax.arrays.trees import SavedTrees, Tree
from damavl_jax.games.dynamics import Dynamics
from damavl_jax.learning.algorithms import Algorithm
from damavl_jax.learning.moves import Bounds, Decision, Move, Visit
from damavl_jax.learning.storage import Storage

Memory = TypeVar("Memory")
"""All that a group keeps from one episode to the next."""

Notes = TypeVar("Notes")
"""What a group worked out as it acted, and wants back when it learns. Nobody else reads it."""

_FEW_STRETCHES = 8


class Progress(NamedTuple):
    """How far each agent of a group has come, `[agents]` each."""

    certificate: Array  # V̄ − V̲ at the start of an episode, or NaN if it has no such bounds
    total_delay: Array  # T_K of Theorem 1, or NaN if it has no cells
    pending: Array  # visits that it has not used yet
    skipped: Array
    most_unreceived: Array  # of one cell at one time, if they are counted; −1 if it has no cells


class SavedPlayers(NamedTuple):
    trees: SavedTrees
    most_used: list[np.ndarray]  # for each section of steps, the largest n of each run and cell


class Players(Protocol[Memory, Notes]):
    """The agents of one group. Every array of theirs has a first axis of those agents.

    An episode first calls `act` at each step, and then `learn` once. So `act` only reads, which
    lets both engines update the memory in place.
    """

    def init(self) -> Memory:
        """The memory before the first episode."""

    def act(self, memory: Memory, visit: Visit) -> tuple[Decision, Notes]:
        """What each agent plays. It may depend only on rewards that have arrived."""

    def learn(
        self, memory: Memory, visits: ByStep[Visit], moves: ByStep[Move], notes: ByStep[Notes]
    ) -> tuple[Memory, Array]:
        """The memory after an episode, and `Status` flags for any buffer that was too small.

        The moves are those of all M agents, and each already has its reward and its delay. Players
        must keep the reward from `act` until `move.usable_from`.
        """

    def policies(self, memory: Memory, episode: Array) -> ByStep[Array] | None:
        """`[S, agents, A]`: what each has learned to play, or None if only a visit shows it."""
        return None

    def bounds(self, notes: Notes) -> Bounds:
        """Those at a visit, for a trace. They are NaN for agents that have none."""

    def progress(self, memory: Memory, visit_counts: ByStep[Table], episode: Array) -> Progress: ...

    def save(self, memory: Memory, visit_counts: list[np.ndarray], episode: int) -> SavedPlayers:
        """A memory of NumPy arrays, in a form that does not depend on the sizes of its buffers."""

    def load(self, fresh: Memory, saved: SavedTrees, visit_counts: list[np.ndarray]) -> Memory:
        """The memory that `save` was given. It may overwrite the `fresh` one."""


class Inspected(Protocol):
    """An algorithm that has been traced and checked for one game. Equal ones compute the same."""

    @property
    def algorithm(self) -> Algorithm: ...

    @property
    def identity(self) -> str:
        """What it computes, as a sweep's folder stores it."""

    @property
    def digest(self) -> str:
        """What it computes and stores, in this process."""

    @property
    def reads(self) -> frozenset[str]:
        """Those optional fields of its records that it reads, such as `expected_rewards`."""

    @property
    def checked(self) -> bool:
        """Whether it runs code of a user's, whose policies must be checked in full."""

    @property
    def draws_policy(self) -> bool:
        """Whether the probabilities that it gives are themselves drawn at random."""


class Group(NamedTuple):
    """Agents who share an algorithm.

    The native engine takes many agents in equal blocks. Where their number does not allow that, the
    first few are listed again at the end. These *doubles* do just what their originals do, and
    nothing outside the players sees them.
    """

    learner: Inspected
    agents: tuple[int, ...]
    doubles: int = 0

    def in_equal_blocks(self) -> "Group":
        doubles = mapping.in_equal_blocks(len(self.agents)) - len(self.agents)
        return self._replace(agents=self.agents + self.agents[:doubles], doubles=doubles)

    def with_doubles(self, tree: Tree, axis: int = 0) -> Tree:
        """From arrays that have an axis of its agents without them. NumPy's stay NumPy's."""
        count = len(self.agents) - self.doubles
        return self._listed(tree, np.r_[:count, : self.doubles], axis)

    def without_doubles(self, tree: Tree, axis: int = 0) -> Tree:
        return self._listed(tree, np.arange(len(self.agents) - self.doubles), axis)

    def _listed(self, tree: Tree, places: np.ndarray, axis: int) -> Tree:
        def take(array: Numbers) -> Numbers:
            return (np.take if isinstance(array, np.ndarray) else _take)(array, places, axis)

        return jax.tree.map(take, tree) if self.doubles else tree

    def part(self, tree: Tree, axis: int = 0) -> Tree:
        """Its own entries of arrays that have an axis of all agents."""

        def own(array: Array) -> Array:
            if array.shape[axis] == len(self.agents) and not self.doubles:
                return array
            return _take(array, np.array(self.agents), axis)

        return jax.tree.map(own, tree)


class RunContext(NamedTuple):
    """What players are given of their run."""

    game: Dynamics
    storage: Callable[[Index], Storage]  # of a step
    seed: Array
    observe_c: bool  # whether to count unreceived visits
    first_averages: Callable[[], ByStep[Array]] | None  # see `cells/own_average.py`


class Lineup:
    """All M agents. It has the methods of `Players`, with a memory and notes for each group."""

    def __init__(self, groups: Sequence[Group], players: Sequence[Players], steps: Steps) -> None:
        self.groups, self.players, self._steps = groups, players, steps

    def init(self) -> tuple[ArrayTree, ...]:
        return tuple(players.init() for players in self.players)

    def act(self, memories: tuple, visit: Visit) -> tuple[Decision, tuple]:
        pairs = zip(self.players, memories, strict=True)
        decisions, notes = zip(*(each.act(memory, visit) for each, memory in pairs), strict=True)
        return self._joined(decisions), notes

    def learn(
        self, memories: tuple, visits: ByStep[Visit], moves: ByStep[Move], notes: ByStep[tuple]
    ) -> tuple[tuple, Array]:
        steps, learned, flags = self._steps, [], []
        for index, players in enumerate(self.players):
            own_notes = steps.select(operator.itemgetter(index), notes)
            memory, full = players.learn(memories[index], visits, moves, own_notes)
            learned.append(memory)
            flags.append(full)
        return tuple(learned), self._joined(flags)

    def bounds(self, notes: tuple) -> Bounds:
        pairs = zip(self.players, notes, strict=True)
        return self._joined([players.bounds(own) for players, own in pairs])

    def policies(
        self, memories: tuple, episode: Array, last: ByStep[Array] | None
    ) -> ByStep[Array]:
        """`[S, M, A]`. A group that cannot be asked has the policies that it played `last`."""
        pairs = zip(self.players, memories, strict=True)
        asked = [players.policies(memory, episode) for players, memory in pairs]
        if last is not None and all(own is None for own in asked):
            return last
        axis, by_group = 2 if self._steps.scanned else 1, zip(self.groups, asked, strict=True)
        parts: list = [group.part(last, axis) if own is None else own for group, own in by_group]
        return self._joined(parts, axis)

    def progress(self, memories: tuple, visit_counts: ByStep[Table], episode: Array) -> Progress:
        pairs = zip(self.players, memories, strict=True)
        return self._joined([x.progress(memory, visit_counts, episode) for x, memory in pairs])

    def _joined(self, parts: Sequence[Tree], axis: int = 0) -> Tree:
        """A pytree for each group as one for all agents, in the game's order."""
        if len(parts) == 1:
            return self.groups[0].without_doubles(parts[0], axis)
        _, order = np.unique(np.concatenate([x.agents for x in self.groups]), return_index=True)
        return jax.tree.map(lambda *x: _take(jnp.concatenate(x, axis), order, axis), *parts)


def _take(array: Array, agents: np.ndarray, axis: int) -> Array:
    """A few stretches of neighbours are sliced, which XLA can fuse with other work."""
    stretches = np.split(agents, np.flatnonzero(np.diff(agents) != 1) + 1)
    if len(stretches) > _FEW_STRETCHES:
        return jnp.take(array, agents.astype(np.int32), axis, mode="clip")
    ends = ((int(x[0]), int(x[-1]) + 1) for x in stretches)
    return jnp.concatenate([lax.slice_in_dim(array, *x, axis=axis) for x in ends], axis)
