"""The CCE-gap of Definition 1: the deviator sees states and joint actions, but never a draw.

Maximising does not commute with averaging over the draws. So the stream averages the
probabilities of whole sequences, and the best response is found at the root, on the tree.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from damavl_jax.arrays import mapping, rows
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.evaluation.gap import Gap
from damavl_jax.evaluation.tree import Level, Links
from damavl_jax.games import joint
from damavl_jax.games.dynamics import Dynamics, NextValues, Values


class Sequences(NamedTuple):
    """The exact gap's Q, or its mean G."""

    value: Numbers  # [M]; None with independent draws, where the tree gives it
    chances: Numbers  # [M, entries]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Exact(Gap[Sequences, Sequences]):
    """Its game must be unrolled, since each step has sequences of another length."""

    links: list[Links]  # by step
    levels: list[Level]
    shared: bool = dataclasses.field(metadata={"static": True})  # whether agents share their draws

    def expect(
        self,
        game: Dynamics,
        step: Index,
        state: Index,
        policies: Array,
        following: NextValues | None,
    ) -> Sequences:
        first = joint.opponents(policies, game.actions) if self.shared else policies
        chances = mapping.heavy(_extend)(self.links[step], state, first, following)
        if not self.shared:
            return Sequences(value=None, chances=chances)
        values = following and Partial(_values, following)
        return Sequences(value=game.expect(step, state, policies, values).value, chances=chances)

    def summary(self, mean: Sequences, legal: Array) -> Sequences:
        return mean

    def of_first_states(self, game: Dynamics, means: Sequences) -> Values:
        """The best response, by backward induction over the histories."""
        sequences = means.chances.swapaxes(0, 1).reshape(len(game.actions), -1)
        value: Numbers = None
        best: Numbers = None
        for level in reversed(self.levels):
            reach = jax.vmap(rows.look_up)(sequences, level.entries)  # [M, nodes, J]
            if not self.shared:
                own, reach = reach, _others(reach)
                value = _outcomes(own * reach, level, value).sum(-1)
            by_action = _by_own_action(_outcomes(reach, level, best), game.actions)
            best = jnp.where(level.legal, by_action, -jnp.inf).max(-1)
        return Values(value=means.value if self.shared else value.T, best=best.T)

    def work(self, game: Dynamics) -> int:
        actions = game.actions
        singles = math.prod(actions) // min(actions) if self.shared else max(actions)
        longer = max(links.action.shape[-1] for links in self.links)
        return len(actions) * (5 * longer + 2 * (singles + self.shared))

    def work_to_measure(self) -> int:
        return 2 * sum(level.entries.size for level in self.levels)


def _values(following: NextValues, states: Array | None) -> Values:
    """No best deviation is known before the root, and none is asked for."""
    value = following(states).value
    return Values(value=value, best=value)


def _extend(links: Links, state: Index, first: Array, following: NextValues | None) -> Array:
    """The chances of a state's sequences, from those of their `first` action `[M, ...]`."""
    if following is None or links.action.shape[-1] == 0:
        return first
    action, next_state, rest = (rows.look_up(table, state) for table in links)
    later = jax.vmap(rows.look_up, (1, 0, 0))(following(None).chances, next_state, rest)
    return jnp.concatenate([first, jax.vmap(rows.look_up)(first, action) * later], 1)


def _outcomes(reach: Array, level: Level, below: Array | None) -> Array:
    """`[M, nodes, J]`: the weighted rewards, plus what the children bring."""
    if below is None:
        return reach * level.rewards
    children = jax.vmap(rows.look_up, (0, None))(below, level.children)
    return reach * level.rewards + (level.chances[None] * children).sum(-1)


def _by_own_action(outcomes: Array, actions: tuple[int, ...]) -> Array:
    """`[M, nodes, J]` to `[M, nodes, A]`."""
    parts = zip(outcomes, actions, joint.strides(actions).tolist(), strict=True)
    sums = [mine.reshape(len(mine), -1, count, after).sum((1, 3)) for mine, count, after in parts]
    return joint.stack(sums, 1)


def _others(own: Array) -> Array:
    """From each agent's own chances, those of its opponents."""
    factors = (jnp.roll(own, shift, axis=0) for shift in range(1, len(own)))
    return functools.reduce(jnp.multiply, factors, jnp.asarray(np.ones((), own.dtype)))
