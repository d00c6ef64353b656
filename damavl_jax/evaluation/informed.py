"""The gaps of a deviator who chooses anew at every step, having seen the earlier draws."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays.rows import Index
from damavl_jax.evaluation.gap import Gap
from damavl_jax.games.dynamics import ActionValues, Dynamics, NextValues, Values


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Informed(Gap[ActionValues, Values]):
    """An upper bound on the CCE-gap. The policy's own value is exact."""

    def expect(
        self,
        game: Dynamics,
        step: Index,
        state: Index,
        policies: Array,
        following: NextValues | None,
    ) -> ActionValues:
        return game.expect(step, state, policies, following)

    def summary(self, mean: ActionValues, legal: Array) -> Values:
        return Values(value=mean.value, best=jnp.where(legal, mean.deviations, -jnp.inf).max(-1))

    def of_first_states(self, game: Dynamics, means: ActionValues) -> Values:
        legal = game.steps.over_states(game.legal, 0)
        return jax.vmap(self.summary)(means, legal[: len(means.value)])

    def work(self, game: Dynamics) -> int:
        return len(game.actions) * (3 + max(game.actions))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Swaps(Informed):
    """The CE-gap: the deviator also sees its recommendation, so deviations are `[M, A, A]`."""

    def expect(
        self,
        game: Dynamics,
        step: Index,
        state: Index,
        policies: Array,
        following: NextValues | None,
    ) -> ActionValues:
        value, deviations = game.expect(step, state, policies, following)
        return ActionValues(value=value, deviations=policies[:, :, None] * deviations[:, None, :])

    def summary(self, mean: ActionValues, legal: Array) -> Values:
        best = jnp.where(legal[..., None, :], mean.deviations, -jnp.inf).max(-1)
        return Values(value=mean.value, best=best.sum(-1))

    def work(self, game: Dynamics) -> int:
        return len(game.actions) * (3 + max(game.actions) ** 2)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Empirical(Informed):
    """The informed gap of the output policy that replays each visit's joint action.

    It needs no expectation over the others. Its `policies` are certain, and are given as 0 and 1.
    """

    def expect(
        self,
        game: Dynamics,
        step: Index,
        state: Index,
        policies: Array,
        following: NextValues | None,
    ) -> ActionValues:
        each = jax.lax.broadcasted_iota(np.int32, policies.shape, 1)
        actions = jnp.where(policies > 0, each, 0).sum(-1, dtype=np.int32)
        return game.deviate(step, state, actions, following)

    def of_visit(self, policies: Array, actions: Array) -> Array:
        return jax.nn.one_hot(actions, policies.shape[-1], dtype=policies.dtype)

    def before_any_visit(self, uniform: Array) -> Array:
        """Each agent's first legal action."""
        each = jax.lax.broadcasted_iota(np.int32, uniform.shape, uniform.ndim - 1)
        return self.of_visit(uniform, jnp.where(uniform > 0, each, uniform.shape[-1]).min(-1))
