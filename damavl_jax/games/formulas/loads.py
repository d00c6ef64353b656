"""Expectations over how many of the other agents take each action, for every agent at once.

One pass over the agents gives the law of the counts among those before each. A second pass, from
the other end, averages the outcomes over those after it. Together they leave that agent out, by
weighted means alone. Dividing it out of the whole law would be unstable.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays.rows import Numbers


def of_one_action(chances: Array, outcomes: Sequence[Array]) -> Array:
    """`[N, M]`: each agent's expectation of N outcomes of the number of others on one action.

    Args:
        chances: `[M]`: that each agent takes it.
        outcomes: `[M]` each: for 0, ..., M − 1 others.
    """
    zero = jnp.zeros(1, chances.dtype)

    def join(law: Array, chance: Array) -> tuple[Array, Array]:
        return law + chance * (jnp.concatenate([zero, law[:-1]]) - law), law

    def average(tables: list[Array], own: tuple[Array, Array]) -> tuple[list[Array], Array]:
        chance, law = own
        mixed = [x + chance * (jnp.concatenate([x[1:], zero]) - x) for x in tables]
        return mixed, jnp.stack([(law * x).sum() for x in tables])

    _, laws = lax.scan(join, jnp.asarray(np.arange(len(chances)) == 0, chances.dtype), chances)
    tables = [jnp.asarray(x, chances.dtype) for x in outcomes]
    return lax.scan(average, tables, (chances, laws), reverse=True)[1].T


class Neighbours(NamedTuple):
    """Between the C count vectors of M − 1 agents, by their positions. C stands for none.

    While agents are added one by one, those not yet added are counted on the last action.
    """

    more: Numbers  # [A − 1, C]: after one agent has moved from the last action to this one
    fewer: Numbers  # [A − 1, C]: the reverse


def of_all_actions(policies: Array, outcomes: Array, neighbours: Neighbours) -> Array:
    """`[M, N]`: each agent's expectation of `outcomes[C, N]` of the others' count vector."""

    def mixed(array: Array, policy: Array, sources: Array) -> Array:
        padded = jnp.concatenate([array, jnp.zeros_like(array[:1])])
        moved = padded.at[sources].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return policy[-1] * array + jax.vmap(jnp.multiply)(policy[:-1], moved).sum(0)

    def join(law: Array, policy: Array) -> tuple[Array, Array]:
        return mixed(law, policy, neighbours.fewer), law

    def average(table: Array, own: tuple[Array, Array]) -> tuple[Array, Array]:
        return mixed(table, own[0], neighbours.more), (own[1][:, None] * table).sum(0)

    _, laws = lax.scan(join, jnp.asarray(np.arange(len(outcomes)) == 0, policies.dtype), policies)
    return lax.scan(average, outcomes, (policies, laws), reverse=True)[1]


def count(agents: int, actions: int) -> int:
    """How many count vectors there are."""
    return math.comb(agents + actions - 1, agents)


def vectors(agents: int, actions: int) -> np.ndarray:
    """`[C, A]`: all count vectors, in the order of `positions`. The first is (0, ..., 0, M)."""
    found, left = np.zeros((1, 0), np.int32), np.array([agents])
    for _ in range(actions - 1):
        parents = np.repeat(np.arange(len(left)), left + 1)
        taken = np.arange(len(parents)) - np.searchsorted(parents, parents)
        found, left = np.column_stack([found[parents], taken]), left[parents] - taken
    found = np.column_stack([found, left]).astype(np.int32)
    return found[np.argsort(positions(found))]


def positions(counts: np.ndarray) -> np.ndarray:
    """Of count vectors `[..., A]`, by the combinatorial number system."""
    totals, found = np.cumsum(counts[..., :-1], -1), np.zeros(counts.shape[:-1], np.int64)
    for action, terms in enumerate(ways(counts.sum(-1).max(), counts.shape[-1])):
        found += terms[totals[..., action]]
    return found


def ways(agents: int, actions: int) -> np.ndarray:
    """`[A − 1, M + 1]`: a position's term for each action, by the agents on it or before it."""
    table = np.tile(np.arange(agents + 1), (actions - 1, 1))
    for action in range(1, actions - 1):
        table[action] = np.cumsum(table[action - 1])
    return table


def neighbours(others: np.ndarray) -> Neighbours:
    """Of the count vectors `[C, A]`, as from `vectors`."""
    size, actions = others.shape
    unit, (more, fewer) = np.eye(actions, dtype=np.int32), np.full((2, actions - 1, size), size)
    free = np.flatnonzero(others[:, -1])
    for action in range(actions - 1 if len(free) else 0):
        more[action, free] = positions(others[free] + unit[action] - unit[-1])
        fewer[action, more[action, free]] = free
    return Neighbours(more.astype(np.int32), fewer.astype(np.int32))
