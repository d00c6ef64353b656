"""Factorisations of small matrices, and triangular solves, with LAPACK's pivots.

Each step works on a whole matrix under a mask. As in LAPACK, a column is scaled by a reciprocal,
and the products that an entry owes are summed before they are subtracted. So small matrices round
alike, and the same ones come out as singular.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.native.rewrites.common import Unfit, at, multiply_add, repeat

LARGEST_MATRIX = 32


def _indices(matrix: Array) -> tuple[np.ndarray, np.ndarray]:
    """The number of each row, as a column, and of each column, as a row."""
    if max(matrix.shape[-2:]) > LARGEST_MATRIX:
        raise Unfit(f"it factorises and solves matrices of up to {LARGEST_MATRIX} rows and columns")
    rows, columns = (np.arange(size, dtype=np.int32) for size in matrix.shape[-2:])
    return rows[:, None], columns[None, :]


def _swap(x: Array, k: Any, other: Array) -> Array:
    """x with row k and row `other[..., 0, 0]` exchanged."""
    rows = np.arange(x.shape[-2], dtype=np.int32)[:, None]
    taken = jnp.take_along_axis(x, other, -2, mode="promise_in_bounds")
    return jnp.where(rows == k, taken, jnp.where(rows == other, at(x, k, -2), x))


def _permutation(pivots: Array, *, permutation_size: int) -> Array:
    """The order of the rows after each row k has been exchanged with row `pivots[k]`."""
    order = lax.broadcasted_iota(
        np.int32, (*pivots.shape[:-1], permutation_size, 1), pivots.ndim - 1
    )
    count = min(pivots.shape[-1], permutation_size)
    return repeat(count, lambda k, x: _swap(x, k, at(pivots, k, -1)[..., None]), order)[..., 0]


def _lu(matrix: Array) -> list[Array]:
    """Both factors in one matrix, the pivots, and the order of the rows."""
    (rows, columns), count = _indices(matrix), min(matrix.shape[-2:])

    def eliminate(k: Any, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, owed, pivots = state
        column = at(x, k, -1) - at(owed, k, -1)
        # A NaN is the pivot only if it is on the diagonal already.
        sizes = jnp.where((rows == k) | ((rows > k) & (column == column)), abs(column), -1)
        chosen = lax.argmax(sizes, x.ndim - 2, np.int32)
        x, owed, column = (_swap(each, k, chosen[..., None]) for each in (x, owed, column))
        row, pivot = at(x, k, -2) - at(owed, k, -2), at(column, k, -2)
        factors = jnp.where(abs(pivot) > 0, column * (1 / pivot), column)
        x = jnp.where((rows == k) & (columns >= k), row, x)
        x = jnp.where((rows > k) & (columns == k), factors, x)
        return x, owed + factors * row, jnp.where(columns[0, :count] == k, chosen, pivots)

    start = matrix, jnp.zeros_like(matrix), jnp.zeros((*matrix.shape[:-2], count), np.int32)
    x, _, pivots = repeat(count, eliminate, start)
    return [x, pivots, _permutation(pivots, permutation_size=len(rows))]


def _cholesky(matrix: Array) -> Array:
    """The lower factor, or NaN throughout if the matrix is not positive definite."""
    rows, columns = _indices(matrix)

    def eliminate(k: Any, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, owed, failed = state
        pivot = at(column := at(x, k, -1) - at(owed, k, -1), k, -2)
        root = lax.sqrt(pivot)
        column = jnp.where(rows == k, root, column * (1 / root))
        x = jnp.where((columns == k) & (rows >= k), column, x)
        return x, owed + column * column.mT, failed | (pivot <= 0)

    start = matrix, jnp.zeros_like(matrix), jnp.zeros((*matrix.shape[:-2], 1, 1), bool)
    x, _, failed = repeat(len(rows), eliminate, start)
    return jnp.where(failed, np.nan, x)


def _triangular_solve(
    a: Array,
    b: Array,
    *,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    conjugate_a: bool,
    unit_diagonal: bool,
) -> Array:
    """x with a·x = b, or x·a = b. Real numbers are their own conjugates."""
    rows, _ = _indices(a)
    if transpose_a == left_side:
        a, lower = a.mT, not lower

    def substitute(turn: Any, x: Array) -> Array:
        k = turn if lower else len(rows) - 1 - turn
        row, column = at(x, k, -2), at(a, k, -1)
        if not unit_diagonal:
            row *= 1 / at(column, k, -2)
        x = jnp.where(rows > k if lower else rows < k, multiply_add(-column, row, x), x)
        return jnp.where(rows == k, row, x)

    x = repeat(len(rows), substitute, b if left_side else b.mT)
    return x if left_side else x.mT


RULES: dict[str, Callable] = {
    "cholesky": _cholesky,
    "lu": _lu,
    "lu_pivots_to_permutation": _permutation,
    "triangular_solve": _triangular_solve,
}
