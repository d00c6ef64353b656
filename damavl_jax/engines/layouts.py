"""The order in which the native engine keeps each array's axes in memory."""

import math

import jax
import numpy as np

from damavl_jax import native
from damavl_jax.arrays.tables import Table, Use, is_table
from damavl_jax.engines.vector import Runs, Vector

_FEW_ROWS = 8
_FEW_NUMBERS = 64


def orders(vector: Vector) -> Runs:
    """For each array that the vector carries, its axes from the outermost to the innermost."""

    def of_item(item: jax.ShapeDtypeStruct | Table, has_runs: bool | Table) -> object:
        if isinstance(item, Table):
            return jax.tree.map(
                lambda words, own: _of_table(item, words.shape, own, vector.width), item, has_runs
            )
        # Each run reaches a large array at places of its own, so that is one stretch of memory.
        side_by_side = has_runs and item.size <= _FEW_NUMBERS * vector.width
        return np.roll(np.arange(item.ndim), -1 if side_by_side else 0)

    return jax.tree.map(of_item, vector.runs(), vector.of_each_run(), is_leaf=is_table)


def _of_table(table: Table, shape: tuple[int, ...], has_runs: bool, width: int) -> np.ndarray:
    """The words have the axes `[run, owner, step, row, slot, word]`, or some of them.

    The owners are those who each have such a table, as agents do. Where all runs use the same row,
    or there are few rows to choose from, the runs lie side by side as in a register. Elsewhere a
    run's row is one stretch of memory.
    """
    layout, lanes, is_ring = table.layout, native.host().lanes, len(table.shape) == 2
    word = len(shape) - 1
    row = word - len(table.shape)
    run = [0] if has_runs else []
    step = [row - 1] if layout.stacked else []
    owner = list(range(len(run), row - len(step)))
    slot = [row + 1] if is_ring else []

    few_rows = not is_ring and not layout.stacked and table.shape[0] <= _FEW_ROWS
    side_by_side = layout.same_row or few_rows
    # Without AVX-512, the runs' rows are turned into columns four words at a time.
    in_columns = width % 4 == 0 and lanes < 16 and not side_by_side

    if layout.use == Use.SEARCH and math.prod(shape[axis] for axis in owner) > lanes:
        inner = [row, *slot, word, *owner]  # The owners fill a register.
    elif layout.use in (Use.SEARCH, Use.RANGE):
        inner = [row, *owner, word, *slot] if is_ring else [word, row]
    elif is_ring or in_columns:
        inner = [row, *owner, *slot, word]
    else:
        inner = [row, word, *owner]
    if side_by_side and width >= lanes // 2:
        return np.array(step + inner + run)
    return np.array(run + step + inner)
