"""The CCE-gap of Definition 1: the deviator sees states and joint actions, but never a draw.

Maximising does not commute with averaging over the draws. So the stream averages the
probabilities of whole sequences, and the best response is found at the root, on the tree.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.evaluation import informed, opponents
from damavl_jax.evaluation.informed import Worth
from damavl_jax.evaluation.tree import Level, Links
from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.ops import count_up, dot, gather, largest, lookup, take, total
from damavl_jax.lanes.tables import Table


class Sequences(NamedTuple):
    """The evaluator's Q of one visit, or its mean G."""

    value: Any  # [M, lanes]; None with independent draws, where the tree gives it
    chances: Any  # [entries, M, lanes]


def extend(links: Links, row: Array, first: Array, later: tuple[Table, Array] | None) -> Array:
    """The chances of a state's sequences, from those of their `first` action `[.., M, lanes]`."""
    if later is None or links.action.shape[1] == 0:
        return first
    agents, lanes = first.shape[1:]
    rest = later[0].read_all(lambda shown: shown.chances)
    lines = lookup(links.action, row) * agents + count_up(agents, 2)[None]
    longer = take(first.reshape(-1, lanes), lines) * take(
        rest.reshape(-1, lanes), lookup(links.rest, row)
    )
    return materialize(jnp.concatenate([first, materialize(longer)]))


def expect(
    tables: informed.Model,
    links: Links,
    row: Array,
    policy: Array,
    later: tuple[Table, Array] | None,
    actions: tuple[int, ...],
) -> Sequences:
    """Q under the policies just played, when the agents share their draws."""
    others = opponents.chances(policy, actions)
    (value,) = informed.action_values(tables, row, others, later, ("value",), actions)
    return Sequences(materialize(dot(policy, value)), extend(links, row, others, later))


def worth(levels: list[Level], roots: Sequences, actions: tuple[int, ...]) -> Worth:
    """Each first state's value and best response, from its G. All have a first axis `[S]`."""
    agents, lanes = roots.chances.shape[2:]
    lines, column = roots.chances.reshape(-1, lanes), np.arange(agents, dtype=np.int32)
    view = opponents.views(actions)
    value = best = None
    for level in reversed(levels):
        rewards = level.rewards[..., None]
        reach = gather(lines, level.entries * agents + column[None, None])  # [nodes, J, M, lanes]
        if roots.value is None:
            reach, everyone = _products(materialize(reach))
            value = materialize(total(_outcomes(everyone * rewards, level, value).swapaxes(0, 1)))
        outcomes = _outcomes(reach * rewards, level, best)
        nodes = count_up(len(outcomes), 3)[None] * len(view.own)
        arranged = gather(
            outcomes.reshape(-1, lanes),
            (nodes + view.joint[:, None]) * agents + column[None, None, None],
        )
        by_action = dot(jnp.asarray(view.real[:, None, None, :, None], lines.dtype), arranged)
        allowed = jnp.where(level.legal[..., None], materialize(by_action), -jnp.inf)
        best = materialize(largest(allowed.swapaxes(0, 1)))
    return Worth(roots.value if value is None else value, best)


def _outcomes(rewards: Array, level: Level, below: Array | None) -> Array:
    """`[nodes, J, M, lanes]`: the weighted rewards, plus what the children bring."""
    if below is not None:
        rewards = rewards + dot(level.chances[..., None, None], gather(below, level.children))
    return materialize(rewards)


def _products(own: Array) -> tuple[Array, Array]:
    """From each agent's own chances, those of its opponents and those of everyone."""
    factors = (jnp.roll(own, shift, axis=2) for shift in range(1, own.shape[2]))
    others = materialize(functools.reduce(jnp.multiply, factors, jnp.ones_like(own)))
    return others, others * own
