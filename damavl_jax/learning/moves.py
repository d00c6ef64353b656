"""The records of one step: where it was, what the agents chose, and what came of it."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from chex import ArrayTree
from jax import Array

from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.wide import Wide
from damavl_jax.delays.model import NEVER


class Visit(NamedTuple):
    """A visit of a state at a step. It is the same for all agents."""

    step: Index  # h, from 0
    state: Array  # s, as its step numbers it
    number: Array  # n′: this is the state's n′-th visit at this step
    episode: Array  # k

    # Once the step is played, and only if an agent or a measure reads it:
    next_state: Array | None = None  # the game's own number, or 0 after the last step
    restarted: Array | None = None  # as in `Transition`

    @property
    def cell(self) -> tuple[Index, Array]:
        """Its row in a `Table`."""
        return self.step, self.state


class Counts(NamedTuple):
    """What an agent has counted at a step and state, as of a visit."""

    holding: Wide  # T: each visit adds the earlier visits that are still unused
    used: Array  # n: the visits that have been used or skipped
    holding_at_used: Array  # Tⁿ: T as it was at the n-th visit
    skipped: Array

    @classmethod
    def zeros(cls, dtype: str) -> Self:
        zero = jnp.zeros((), np.int32)
        return cls(
            holding=Wide(high=zero, low=zero),
            used=zero,
            holding_at_used=jnp.zeros((), dtype),
            skipped=zero,
        )

    @property
    def holding_as_float(self) -> Array:
        return self.holding.to_float(self.holding_at_used.dtype)

    @property
    def holding_after_reading(self) -> Array:
        """`holding_as_float`, for a write into the table from which Tⁿ was read.

        T never falls, so the maximum changes nothing. But the write then has to wait for that
        read, and so XLA makes it in place.
        """
        return jnp.maximum(self.holding_as_float, self.holding_at_used)


class Bounds(NamedTuple):
    """An optimistic and a pessimistic value."""

    upper: Array  # V̄
    lower: Array  # V̲


class Decision(NamedTuple):
    """What an agent does at a visit. For several agents, each array has a first axis of agents."""

    policy: Array  # [A]: π̂(·|s)
    counts: Counts
    average: Array | None = None  # see `cells/own_average.py`


class Move(NamedTuple):
    """One agent's step, and the one record that carries its reward from the game to its learner.

    For several agents, each array has a first axis of agents. A field is None unless it is needed.
    """

    policy: Array  # [A]: with `counts` and `average`, the agent's `Decision`
    counts: Counts
    action: Array  # a
    chance: Array  # π̂(a|s)
    reward: Array  # r as the agent observes it, in learning units
    delay: Array  # d, in episodes, or NEVER for a reward that is lost

    mean_reward: Array | None = None  # r without its noise, if there is any
    payoff: Array | None = None  # r as observed, in the game's own units
    mean_payoff: Array | None = None  # the same without its noise, if there is any
    rewards: Array | None = None  # [A]: what each of its actions would have earned, on average
    expected_rewards: Array | None = None  # [A]: the same against the others' policies
    faults: Array | None = None  # `Status` flags for what a user's game got wrong

    # A cell adds these before it saves the move.
    value: ArrayTree | None = None  # its own V̄ and V̲, or whatever its learner calls a value
    next_value: ArrayTree | None = None  # V̄′ and V̲′: those of the next step in the same episode
    episode: Array | None = None  # k

    # Only for the exact gap of agents who draw alone. See `cells/own_average.py`.
    average: Array | None = None
    to_average: Array | None = None

    @property
    def earned(self) -> Array:
        """The reward without noise."""
        return self.reward if self.mean_reward is None else self.mean_reward

    @property
    def paid(self) -> Array | None:
        """The same in the game's own units."""
        return self.payoff if self.mean_payoff is None else self.mean_payoff

    def observed_as(self, reward: Array, payoff: Array) -> Self:
        """The move, if its agent sees these in place of what it earned."""
        return self._replace(
            reward=reward, payoff=payoff, mean_reward=self.earned, mean_payoff=self.paid
        )

    def usable_from(self, episode: Array) -> Array:
        """The first episode that can use the reward, if it was earned in this one: k + d + 1."""
        return jnp.minimum(episode + 1 + jnp.maximum(self.delay, 0), NEVER)
