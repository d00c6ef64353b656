"""The CCE-gap of Definition 1: the deviator sees states and joint actions, but never a draw.

Maximising does not commute with averaging over the draws. So the stream averages the
probabilities of whole sequences, and the best response is found at the root, on the tree.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.evaluation import informed, joint
from damavl_jax.evaluation.informed import Later, Worth
from damavl_jax.evaluation.tree import Level, Links
from damavl_jax.lookup import at


class Sequences(NamedTuple):
    """The evaluator's Q of one visit, or its mean G."""

    value: Any  # [M]; None with independent draws, where the tree gives it
    chances: Any  # [M, entries]


def extend(links: Links, row: Array, first: Array, later: Later | None) -> Array:
    """The chances of a state's sequences, from those of their `first` action `[M, ...]`."""
    if later is None or links.action.shape[-1] == 0:
        return first
    action, state, rest = (at(table, row) for table in links)
    agent = np.arange(len(first), dtype=np.int32)[:, None]
    following = at(later.shown.rows().chances, state, agent, rest)
    return jnp.concatenate([first, jax.vmap(at)(first, action) * following], 1)


def expect(
    tables: informed.Model,
    links: Links,
    row: Array,
    policy: Array,
    later: Later | None,
    actions: tuple[int, ...],
) -> Sequences:
    """Q under the policies just played, when the agents share their draws."""
    chances = extend(links, row, joint.opponents(policy, actions), later)
    return Sequences(informed.value(tables, row, policy, later, actions), chances)


def worth(levels: list[Level], roots: Sequences, actions: tuple[int, ...]) -> Worth:
    """Each first state's value and best response, from its G. All have a first axis `[S]`."""
    sequences = roots.chances.swapaxes(0, 1).reshape(len(actions), -1)
    value: Any = None
    best: Any = None
    for level in reversed(levels):
        reach = jax.vmap(at)(sequences, level.entries)  # [M, nodes, J]
        if roots.value is None:
            own, reach = reach, _others(reach)
            value = _outcomes(own * reach, level, value).sum(-1)
        by_action = _by_own_action(_outcomes(reach, level, best), actions)
        best = jnp.where(level.legal, by_action, -jnp.inf).max(-1)
    return Worth(roots.value if value is None else value.T, best.T)


def _outcomes(reach: Array, level: Level, below: Array | None) -> Array:
    """`[M, nodes, J]`: the weighted rewards, plus what the children bring."""
    if below is None:
        return reach * level.rewards
    children = jax.vmap(at, (0, None))(below, level.children)
    return reach * level.rewards + (level.chances[None] * children).sum(-1)


def _by_own_action(outcomes: Array, actions: tuple[int, ...]) -> Array:
    """`[M, nodes, J]` to `[M, nodes, A]`."""
    parts = zip(outcomes, actions, joint.strides(actions).tolist(), strict=True)
    sums = [mine.reshape(len(mine), -1, count, after).sum((1, 3)) for mine, count, after in parts]
    return joint.stack(sums, 0, 1)


def _others(own: Array) -> Array:
    """From each agent's own chances, those of its opponents."""
    factors = (jnp.roll(own, shift, axis=0) for shift in range(1, len(own)))
    return functools.reduce(jnp.multiply, factors, jnp.asarray(np.ones((), own.dtype)))
