"""The value of a zero-sum matrix game, and an optimal strategy, by the simplex method.

With all payoffs moved into [1, 2], the column player's problem is to maximise Σy subject to
payoffs · y ≤ 1 and y ≥ 0. The game's value is 1/Σy, and the dual solution is the row player's
strategy.

Learned payoffs are often nearly tied, which can force small pivots. So the last tableau is worked
out a second time, and improved again if that shows it was not yet optimal.
"""

from typing import NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TOLERANCE = {"float32": 2e-6, "float64": 1e-13}  # Anything smaller is rounding.
_MOST_PIVOTS = 50  # for each action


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
    last = _optimised(_afresh(first, _optimised(first).basic))

    duals = jnp.maximum(-last.numbers[-1, :-1], 0)
    weights = jnp.where(last.free[None, :] == size + variables[:, None], duals[None, :], 0).sum(1)
    equal = (scaled[:, None] == scaled[None, :]).all(-1).astype(payoffs.dtype)
    weights = (equal * weights[None, :]).sum(1) / equal.sum(1)
    return low + span * (-1 / last.numbers[-1, -1] - 1), weights / weights.sum()


def _optimised(tableau: _Tableau) -> _Tableau:
    """A degenerate game could make it cycle. The limit on the pivots then ends it."""
    most = tableau.pivots + _MOST_PIVOTS * len(tableau.basic)

    def unfinished(tableau: _Tableau) -> Array:
        either = _improves(tableau.numbers) | _improves(-tableau.numbers.T)
        return either.any() & (tableau.pivots < most)

    def improved(tableau: _Tableau) -> _Tableau:
        # Rounding can leave a limit below 0. A step in the other player's problem mends that.
        own = _improves(tableau.numbers).any()
        first, second = _pivot(jnp.where(own, tableau.numbers, -tableau.numbers.T))
        return _exchanged(tableau, jnp.where(own, first, second), jnp.where(own, second, first))

    return lax.while_loop(unfinished, improved, tableau)


def _improves(numbers: Array) -> Array:
    """`[A]`: whether raising each column's variable raises the objective, and has a pivot."""
    large = numbers[:, :-1] > _TOLERANCE[numbers.dtype.name]
    return large[-1] & large[:-1].any(0)


def _pivot(numbers: Array) -> tuple[Array, Array]:
    """The row and the column of the simplex method's next step."""
    tolerance = _TOLERANCE[numbers.dtype.name]
    column = _largest(jnp.where(_improves(numbers), numbers[-1, :-1], 0))
    entries = jnp.where(column[None, :], numbers[:-1, :-1], 0).sum(1)

    # Of the rows that limit the entering variable first, but for rounding, the largest entry wins.
    usable, limits = entries > tolerance, jnp.maximum(numbers[:-1, -1], 0)
    furthest = jnp.where(usable, (limits + tolerance) / entries, jnp.inf).min()
    return _largest(jnp.where(usable & (limits <= furthest * entries), entries, 0)), column


def _afresh(first: _Tableau, basic: Array) -> _Tableau:
    """The tableau with these `basic` variables, reached from the first one by the largest pivots.

    A small pivot on the way would have left large rounding errors behind.
    """

    def sizes(tableau: _Tableau) -> Array:
        enters, stays = (
            (x[:, None] == basic[None, :]).any(1) for x in (tableau.free, tableau.basic)
        )
        return jnp.where(~stays[:, None] & enters[None, :], abs(tableau.numbers[:-1, :-1]), 0)

    def closer(tableau: _Tableau) -> _Tableau:
        row = _largest(sizes(tableau).max(1))
        return _exchanged(tableau, row, _largest(jnp.where(row[:, None], sizes(tableau), 0).max(0)))

    return lax.while_loop(lambda tableau: sizes(tableau).max() > 0, closer, first)


def _exchanged(tableau: _Tableau, row: Array, column: Array) -> _Tableau:
    """After a pivot. Its row and column are masks `[A]`, which suits runs side by side."""
    numbers, in_row, in_column = tableau.numbers, jnp.append(row, False), jnp.append(column, False)
    down = jnp.where(in_column[None, :], numbers, 0).sum(1)
    across = jnp.where(in_column, 1, jnp.where(in_row[:, None], numbers, 0).sum(0))
    across /= jnp.where(in_row, down, 0).sum()
    others = jnp.where(in_column[None, :], 0, numbers) - down[:, None] * across[None, :]
    return _Tableau(
        numbers=jnp.where(in_row[:, None], across[None, :], others),
        basic=jnp.where(row, jnp.where(column, tableau.free, 0).max(), tableau.basic),
        free=jnp.where(column, jnp.where(row, tableau.basic, 0).max(), tableau.free),
        pivots=tableau.pivots + 1,
    )


def _largest(numbers: Array) -> Array:
    """A mask of the first place that has the largest number."""
    places = np.arange(len(numbers), dtype=np.int32)
    return places == jnp.where(numbers == numbers.max(), places, len(numbers)).min()
