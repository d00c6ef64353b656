"""Backward induction that maximises at every step.

It gives the policy's exact value. Its best deviation is that of an agent who also sees the
draws of earlier steps, so its gap is an upper bound on the CCE-gap.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.evaluation import opponents
from damavl_jax.games.steps import Step, uniform_policy
from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.ops import FEW_ROWS, count_up, dot, gather, largest, lookup
from damavl_jax.lanes.products import padded_width, weigh
from damavl_jax.lanes.tables import Table


class Worth(NamedTuple):
    """What a state is worth to each agent, `[M, lanes]` each."""

    value: Any
    best: Any


class Prospects(NamedTuple):
    """The evaluator's Q of one visit, or its mean G."""

    value: Any  # [M, lanes]
    deviations: Any  # [A, M, lanes]: the value of each action, with the best play after it


class Model(NamedTuple):
    """A step's rewards and transitions, with a row for each state."""

    rewards: Any  # [rows, O, A, M]
    targets: Any  # [rows, N, J], or None if the N are all of the next step's states
    chances: Any  # [rows, N, J], where J may be padded


def model(step: Step, following: int, actions: tuple[int, ...]) -> Model:
    """The tables of a step that leads into `following` states."""
    rewards = opponents.by_agent(step.rewards, actions)
    if following == 0:
        return Model(rewards, None, None)
    rows, joint, width = step.chances.shape
    if following > max(FEW_ROWS, 4 * width):
        return Model(rewards, step.successors.swapaxes(1, 2), step.chances.swapaxes(1, 2))
    # Listing every next state is more arithmetic, but all lanes then read the same rows.
    dense = np.zeros((rows, following, padded_width(rows, following, joint, len(actions))))
    row, action = np.arange(rows)[:, None, None], np.arange(joint)[:, None]
    np.add.at(dense, (row, step.successors, action), step.chances)
    return Model(rewards, None, dense)


def action_values(
    tables: Model,
    row: Array,
    others: Array,
    later: tuple[Table, Array] | None,
    fields: tuple[str, ...],
    actions: tuple[int, ...],
) -> list[Array]:
    """Each action's reward plus each of the next step's `fields`, as `[A, M, lanes]`.

    `others` holds the opponents' chances, and `later` the next step's table and first row.
    """
    immediate = materialize(dot(others[:, None], lookup(tables.rewards, row)))
    if later is None:
        return [immediate] * len(fields)
    table, first_row = later
    listed = count_up(tables.chances.shape[1], 3)
    targets = first_row + (listed if tables.targets is None else lookup(tables.targets, row))
    worths = table.read(targets, lambda shown: [getattr(shown, field) for field in fields])
    lines = opponents.views(actions).joint * len(actions) + np.arange(len(actions), dtype=np.int32)
    result = []
    for future in weigh(tables.chances, row, worths):
        arranged = gather(materialize(future.reshape(-1, future.shape[-1])), lines)
        result.append(materialize(immediate + dot(others[:, None], arranged)))
    return result


def expect(
    tables: Model,
    row: Array,
    policy: Array,
    later: tuple[Table, Array] | None,
    actions: tuple[int, ...],
) -> Prospects:
    """Q under the policies just played."""
    others = opponents.chances(policy, actions)
    value, deviations = action_values(tables, row, others, later, Worth._fields, actions)
    return Prospects(materialize(dot(policy, value)), deviations)


def worth(mean: Prospects, legal: Array | None) -> Worth:
    allowed = mean.deviations if legal is None else jnp.where(legal, mean.deviations, -jnp.inf)
    return Worth(mean.value, largest(allowed))


def under_uniform_play(
    steps: list[Step], actions: tuple[int, ...]
) -> list[tuple[Prospects, Worth]]:
    """G and the worth of each step's states before any visit is used, with a first axis `[S]`."""
    result: list[tuple[Prospects, Worth]] = []
    for step in reversed(steps):
        policy = uniform_policy(step)
        others = opponents.host_chances(policy, actions)[:, :, None]
        outcomes = [step.rewards] * 2
        if result:
            outcomes = [
                step.rewards + np.einsum("sjn,sjnm->sjm", step.chances, later[step.successors])
                for later in result[-1][1]
            ]
        value, deviations = ((others * opponents.by_agent(x, actions)).sum(1) for x in outcomes)
        value = (policy * value).sum(1)
        best = np.where(policy > 0, deviations, -np.inf).max(1)
        result.append((Prospects(value, deviations), Worth(value, best)))
    return result[::-1]
