"""A user's own measure: the mean of a function of each step."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import mapping
from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index
from damavl_jax.errors import InputError, no_field
from damavl_jax.evaluation.sums import SumSinceRecord
from damavl_jax.games.dynamics import Dynamics, Sizes
from damavl_jax.learning import returned
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.user_code import hashing, tracing


class Play(NamedTuple):
    """One step, as a user's measure sees it."""

    step: Array  # from 0
    state: Array
    next_state: Array  # after an episode's last step it is 0, and means nothing
    actions: Array  # [M]
    rewards: Array  # [M], in the game's own units and without noise
    policies: Array  # [M, A]

    def __getattr__(self, name: str) -> NoReturn:
        raise no_field("play", name, self._fields)


@dataclasses.dataclass(frozen=True)
class OwnMeasure:
    """They are equal if they compute the same under the same name."""

    name: str
    identity: hashing.Identity
    shape: tuple[int, ...]
    function: Callable[[Play], object] = dataclasses.field(compare=False)

    @classmethod
    def checked(cls, name: str, function: Callable, sizes: Sizes, dtype: str) -> Self:
        count = np.int32(0)
        blank = Play._make(
            [
                *[count] * 3,
                np.zeros(sizes.agents, np.int32),
                np.zeros(sizes.agents, dtype),
                np.zeros((sizes.agents, sizes.actions), dtype),
            ]
        )
        with tracing.in_precision(dtype), tracing.explained(f"measure {name!r}"):
            _, result = tracing.trace(lambda play: _as_numbers(function(play), dtype), blank)
            return cls(name, hashing.of_call(function, blank), result.shape, function)


def _as_numbers(result: object, dtype: str) -> Array:
    leaves = jax.tree.leaves(result)
    if leaves and not isinstance(result, dict):
        array = jnp.asarray(result)
        if array.ndim <= 1 and array.size and np.dtype(array.dtype).kind in "biuf":
            return array.astype(dtype)
    raise InputError(f"it must return a real number or a vector, not {returned.describe(result)}.")


@dataclasses.dataclass(frozen=True)
class OwnSum(SumSinceRecord):
    """The function's sum over all steps since the last record."""

    own: OwnMeasure
    game: Dynamics
    dtype: str

    @property
    def saved_as(self) -> str:
        return f"measures.{self.own.name}"

    def zero(self) -> Array:
        return jnp.zeros(self.own.shape, self.dtype)

    def term(self, visits: ByStep[Visit], moves: ByStep[Move]) -> Array:
        def seen(step: Index, visit: Visit, move: Move) -> Play:
            assert visit.next_state is not None and move.paid is not None
            return Play(
                step=jnp.asarray(step, np.int32),
                state=self.game.label(*visit.cell),
                next_state=visit.next_state,
                actions=move.action,
                rewards=move.paid,
                policies=move.policy,
            )

        steps = self.game.steps
        each = mapping.over(steps.horizon, lambda x: _as_numbers(self.own.function(x), self.dtype))
        numbers = each(steps.stacked(steps.map(seen, visits, moves)))
        return numbers.sum(0)
