"""Backward induction for a Markov policy, against which the best deviation is Markov too."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from damavl_jax.evaluation import informed
from damavl_jax.evaluation.informed import Later, Model, Worth
from damavl_jax.learning.tables import Table


def step_back(
    model: Model,
    rows: Array,
    policies: Array,
    legal: Callable[[Array], Array],
    following: Worth | None,
    actions: tuple[int, ...],
) -> Worth:
    """The worth `[S, M]` of a step's states, from their policies and the next step's worth."""
    later = None
    if following:
        count = len(following.value)
        later = Later(Table.create((count,), following), jnp.int32(0), count)

    def one(state: Any) -> Worth:
        row, policy = state
        return informed.worth(informed.expect(model, row, policy, later, actions), legal(row))

    return jax.lax.map(one, (rows, policies))
