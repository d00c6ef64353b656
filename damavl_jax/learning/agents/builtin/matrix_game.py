"""The value of a zero-sum matrix game, and an optimal strategy, by the simplex method.

With all payoffs moved into [1, 2], the column player's problem is to maximise Σy subject to
payoffs · y ≤ 1 and y ≥ 0. The game's value is 1/Σy, and the dual solution is the row player's
strategy. Bland's rule chooses the pivots, so that a degenerate game cannot make them cycle.
"""

from typing import NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TOLERANCE = {"float32": 2e-6, "float64": 1e-13}  # Anything smaller is rounding.


class _Tableau(NamedTuple):
    """The variables 0, ..., A − 1 are the y, and the others are the slack of each row."""

    numbers: Array  # [A + 1, A + 1]: the last row is the objective, and the last column the limits
    basic: Array  # [A]: the variable of each row
    free: Array  # [A]: the variable of each column
    pivots: Array


def solve(payoffs: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """The value and the probabilities `[A]` of the player who picks a row of `payoffs[A, A]`.

    Only those `rows[A]` and `columns[A]` count that are True. Equal rows share their chance.
    """
    chex.assert_shape(payoffs, (len(rows), len(rows)))
    counted, size = rows[:, None] & columns[None, :], len(rows)
    low = jnp.where(counted, payoffs, jnp.inf).min()
    span = jnp.where(counted, payoffs, -jnp.inf).max() - low
    scaled = jnp.where(counted, 1 + (payoffs - low) / jnp.where(span > 0, span, 1), 0)

    objective = jnp.append(columns.astype(payoffs.dtype), jnp.zeros(1, payoffs.dtype))
    limited = jnp.concatenate([scaled, jnp.ones((size, 1), payoffs.dtype)], 1)
    variables = np.arange(size, dtype=np.int32)
    first = _Tableau(
        numbers=jnp.concatenate([limited, objective[None]]),
        basic=jnp.asarray(size + variables),
        free=jnp.asarray(variables),
        pivots=jnp.int32(0),
    )
    # Only rounding could make it cycle. The limit on the pivots then ends it near the optimum.
    last = lax.while_loop(lambda x: _improves(x).any() & (x.pivots < 50 * size), _pivot, first)

    duals = jnp.maximum(-last.numbers[-1, :-1], 0)
    weights = jnp.where(last.free[None, :] == size + variables[:, None], duals[None, :], 0).sum(1)
    equal = (scaled[:, None] == scaled[None, :]).all(-1).astype(payoffs.dtype)
    weights = (equal * weights[None, :]).sum(1) / equal.sum(1)
    return low + span * (-1 / last.numbers[-1, -1] - 1), weights / weights.sum()


def _improves(tableau: _Tableau) -> Array:
    """`[A]`: whether raising each column's variable raises the objective."""
    return tableau.numbers[-1, :-1] > _TOLERANCE[tableau.numbers.dtype.name]


def _pivot(tableau: _Tableau) -> _Tableau:
    """Rows and columns are picked by masks, which suits runs side by side."""
    numbers, tolerance = tableau.numbers, _TOLERANCE[tableau.numbers.dtype.name]
    entering, in_column = _lowest(tableau.free, _improves(tableau))
    column = jnp.where(in_column[None, :], numbers, 0).sum(1)

    # The row that limits the entering variable first leaves. A tiny entry would be a bad pivot.
    limiting = column[:-1] > tolerance * column[:-1].max()
    ratios = jnp.where(limiting, jnp.maximum(numbers[:-1, -1], 0) / column[:-1], jnp.inf)
    leaving, in_row = _lowest(tableau.basic, ratios <= ratios.min())
    pivot = jnp.where(in_row, column, 0).sum()

    row = jnp.where(in_column, 1, jnp.where(in_row[:, None], numbers, 0).sum(0)) / pivot
    others = jnp.where(in_column[None, :], 0, numbers) - column[:, None] * row[None, :]
    return _Tableau(
        numbers=jnp.where(in_row[:, None], row[None, :], others),
        basic=jnp.where(in_row[:-1], entering, tableau.basic),
        free=jnp.where(in_column[:-1], leaving, tableau.free),
        pivots=tableau.pivots + 1,
    )


def _lowest(variables: Array, candidates: Array) -> tuple[Array, Array]:
    """The lowest candidate, and a mask `[A + 1]` of its place in the tableau."""
    chosen = jnp.where(candidates, variables, np.iinfo(np.int32).max).min()
    return chosen, jnp.append(variables == chosen, False)
