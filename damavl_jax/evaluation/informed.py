"""Backward induction that maximises at every step.

It gives the policy's exact value. Its best deviation is that of an agent who also sees the
draws of earlier steps, so its gap is an upper bound on the CCE-gap.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.evaluation import joint
from damavl_jax.games.steps import Step, uniform_policy
from damavl_jax.learning.tables import Table
from damavl_jax.lookup import at

FEW_STATES = 8
_LINE = 16  # numbers in a cache line


class Worth(NamedTuple):
    """What a state is worth to each agent, `[M]` each."""

    value: Any
    best: Any


class Prospects(NamedTuple):
    """The evaluator's Q of one visit, or its mean G."""

    value: Any  # [M]
    deviations: Any  # [M, A]: each action's value, with the best play after it. See `swaps`.


class Model(NamedTuple):
    """A step's rewards and transitions, with a row for each state."""

    outcomes: Any  # [rows, J, C]: the chances of N next states, the M rewards, and zeros
    targets: Any  # [rows, J, N], or None if the N are all of the next step's states


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Later:
    """What the next step's states are worth: `count` rows of `shown` from `first` on."""

    shown: Table
    first: Array
    count: int = dataclasses.field(metadata={"static": True})


def model(step: Step, following: int) -> Model:
    """The tables of a step that leads into `following` states."""
    rows, joint_actions, width = step.chances.shape
    if following > max(FEW_STATES, 4 * width):
        return Model(np.concatenate([step.chances, step.rewards], -1), step.successors)
    # Listing every next state is more arithmetic, but it needs no look-ups.
    columns = following + step.rewards.shape[-1]
    dense = np.zeros((rows, joint_actions, columns + _padding(columns)))
    dense[..., following:columns] = step.rewards
    if following:
        row, action = np.arange(rows)[:, None, None], np.arange(joint_actions)[:, None]
        np.add.at(dense, (row, action, step.successors), step.chances)
    return Model(dense, None)


def _padding(columns: int) -> int:
    """Rows of whole cache lines are read faster, if that adds little."""
    return -columns % _LINE if 3 * (-columns % _LINE) <= columns else 0


def value(
    tables: Model, row: Array, policy: Array, later: Later | None, actions: tuple[int, ...]
) -> Array:
    """`[M]`: the expected reward plus the next step's value."""
    chances = joint.product([policy[m, :count] for m, count in enumerate(actions)])
    blocks = _priced(tables, row, later, ("value",), len(actions))
    return _total([worth(joint.weigh(chances, x)[None, None]) for x, (worth,) in blocks])[:, 0]


def expect(
    tables: Model, row: Array, policy: Array, later: Later | None, actions: tuple[int, ...]
) -> Prospects:
    """Q under the policies just played."""
    values, deviations = [], []
    for outcomes, (worth, best) in _priced(tables, row, later, Worth._fields, len(actions)):
        expected = joint.expect(outcomes, policy, actions)
        values.append(worth(joint.weigh(policy[0], expected[0])[None, None]))
        deviations.append(best(expected))
    return Prospects(_total(values)[:, 0], _total(deviations))


def _total(blocks: list[Array]) -> Array:
    return functools.reduce(jnp.add, blocks).sum(-1)


def _priced(
    tables: Model, row: Array, later: Later | None, fields: tuple[str, ...], agents: int
) -> list[tuple[Array, list[Callable[[Array], Array]]]]:
    """A state's outcomes in blocks `[J, C]`, and what they are worth by each of `fields`.

    That is a function from expected outcomes `[M or 1, A, C]` to each agent's terms `[M, A, ...]`.
    """
    outcomes = at(tables.outcomes, row)

    def column(first: int, expected: Array) -> Array:
        return jnp.stack([expected[m % len(expected), :, first + m, None] for m in range(agents)])

    if later is None:
        return [(outcomes, [functools.partial(column, 0)] * len(fields))]
    if tables.targets is not None:
        worths = jax.vmap(jax.vmap(later.shown.read))(later.first + at(tables.targets, row))
        worths = jnp.concatenate([getattr(worths, field) for field in fields], -1)
        chances, rewards = jnp.split(outcomes, [outcomes.shape[1] - agents], 1)
        totals = jax.vmap(joint.weigh)(chances, worths) + jnp.tile(rewards, (1, len(fields)))
        return [(totals, [functools.partial(column, i * agents) for i in range(len(fields))])]

    count, width = later.count, outcomes.shape[1]
    worths = [getattr(later.shown.read(later.first, count=count), x).T[:, None] for x in fields]

    def own_reward_and(worth: Array, expected: Array) -> Array:
        return jnp.concatenate([expected[..., :count] * worth, column(count, expected)], -1)

    if width <= FEW_STATES:
        return [(outcomes, [functools.partial(own_reward_and, worth) for worth in worths])]
    # An agent's own reward is an outcome that is worth 1. Each block is used up while in cache.
    own = np.eye(agents, width - count, dtype=outcomes.dtype)[:, None]
    prices = [jnp.concatenate([worth, own], -1) for worth in worths]
    size = _LINE if width % _LINE == 0 and width <= 8 * _LINE else width
    blocks = (slice(start, start + size) for start in range(0, width, size))
    return [(outcomes[:, x], [price[..., x].__mul__ for price in prices]) for x in blocks]


def swaps(prospects: Prospects, policy: Any) -> Prospects:
    """Q for a deviator who sees its recommended action: `[M, recommended, played]`."""
    return prospects._replace(deviations=policy[..., None] * prospects.deviations[..., None, :])


def worth(mean: Prospects, legal: Array) -> Worth:
    """The best action, or for `swaps` the best replacement of each recommendation."""
    if mean.deviations.ndim == legal.ndim:
        return Worth(mean.value, jnp.where(legal, mean.deviations, -jnp.inf).max(-1))
    return Worth(mean.value, jnp.where(legal[:, None], mean.deviations, -jnp.inf).max(-1).sum(-1))


def under_uniform_play(
    steps: list[Step], actions: tuple[int, ...]
) -> list[tuple[Prospects, Worth]]:
    """G and the worth of each step's states before any visit is used, with a first axis `[S]`."""
    result: list[tuple[Prospects, Worth]] = []
    own, seen = joint.seen(actions, shared=False), joint.seen(actions, shared=True)
    chosen = own[..., None] == np.arange(max(actions))
    for step in reversed(steps):
        policy = uniform_policy(step)
        others = joint.opponents(policy, actions)[:, np.arange(len(actions)), seen]
        outcomes = [step.rewards] * 2
        if result:
            outcomes = [
                step.rewards + np.einsum("sjn,sjnm->sjm", step.chances, later[step.successors])
                for later in result[-1][1]
            ]
        value, deviations = (np.einsum("sjm,jma->sma", others * x, chosen) for x in outcomes)
        value = (policy * value).sum(-1)
        best = np.where(step.legal, deviations, -np.inf).max(-1)
        result.append((Prospects(value, deviations), Worth(value, best)))
    return result[::-1]
