"""Backward induction that maximises at every step.

It gives the policy's exact value. Its best deviation is that of an agent who also sees the
draws of earlier steps, so its gap is an upper bound on the CCE-gap.
"""

import dataclasses
import functools
import itertools
import math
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
    """A step's rewards and transitions, with a row for each state.

    A row is a table `[J, C]` of the chances of N next states, the M rewards, and perhaps zeros.
    It is stored flat, as one of its `_blocks` of columns after another.
    """

    outcomes: Any  # [rows, J · C]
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
        listed = np.concatenate([step.chances, step.rewards], -1)
        return Model(listed.reshape(rows, -1), step.successors)
    # Listing every next state is more arithmetic, but it needs no look-ups.
    columns = following + step.rewards.shape[-1]
    blocks = _blocks(columns) if following else [slice(0, columns)]
    dense = np.zeros((rows, joint_actions, blocks[-1].stop))
    dense[..., following:columns] = step.rewards
    if following:
        row, action = np.arange(rows)[:, None, None], np.arange(joint_actions)[:, None]
        np.add.at(dense, (row, action, step.successors), step.chances)
    return Model(np.concatenate([dense[..., x].reshape(rows, -1) for x in blocks], 1), None)


def _blocks(columns: int) -> list[slice]:
    """A block as wide as a cache line is used up while it is in registers."""
    if columns <= FEW_STATES or columns > 8 * _LINE:
        return [slice(0, columns)]
    starts = range(0, columns, _LINE)
    rest = columns - starts[-1]
    end = starts[-1] + max(4, 1 << (rest - 1).bit_length())
    return list(map(slice, starts, [*starts[1:], end]))


def value(
    tables: Model, row: Array, policy: Array, later: Later | None, actions: tuple[int, ...]
) -> Array:
    """`[M]`: the expected reward plus the next step's value."""
    chances = joint.product([policy[m, :count] for m, count in enumerate(actions)])
    blocks = _priced(tables, row, later, ("value",), actions)
    return _total([worth(joint.weigh(chances, x)[None, None]) for x, (worth,) in blocks])[:, 0]


def expect(
    tables: Model, row: Array, policy: Array, later: Later | None, actions: tuple[int, ...]
) -> Prospects:
    """Q under the policies just played."""
    values, deviations = [], []
    for outcomes, (worth, best) in _priced(tables, row, later, Worth._fields, actions):
        expected = joint.expect(outcomes, policy, actions)
        values.append(worth(joint.weigh(policy[0], expected[0])[None, None]))
        deviations.append(best(expected))
    return Prospects(_total(values)[:, 0], _total(deviations))


def _total(blocks: list[Array]) -> Array:
    alike = itertools.groupby(blocks, jnp.shape)
    return functools.reduce(jnp.add, [functools.reduce(jnp.add, x).sum(-1) for _, x in alike])


def _priced(
    tables: Model,
    row: Array,
    later: Later | None,
    fields: tuple[str, ...],
    actions: tuple[int, ...],
) -> list[tuple[Array, list[Callable[[Array], Array]]]]:
    """A state's outcomes in blocks `[J, C]`, and what they are worth by each of `fields`.

    That is a function from expected outcomes `[M or 1, A, C]` to each agent's terms `[M, A, ...]`.
    """
    agents, joint_actions, flat = len(actions), math.prod(actions), at(tables.outcomes, row)
    outcomes = flat.reshape(joint_actions, -1)  # if it is one block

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
    # An agent's own reward is an outcome that is worth 1.
    own = np.eye(agents, width - count, dtype=outcomes.dtype)[:, None]
    prices = [jnp.concatenate([worth, own], -1) for worth in worths]
    return [
        (
            flat[x.start * joint_actions : x.stop * joint_actions].reshape(joint_actions, -1),
            [price[..., x].__mul__ for price in prices],
        )
        for x in _blocks(count + agents)
    ]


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
