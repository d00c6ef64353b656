"""Learners to use as they are, or to build on."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError
from damavl_jax.games import checks
from damavl_jax.learning.cells.learner import Cell, Learner
from damavl_jax.learning.cells.v_learning import v_learning

__all__ = ["fixed", "v_learning"]


def fixed(policy: ArrayLike) -> Learner:
    """An agent that never learns, and plays `policy[H, S, A]`.

    A is the largest number of actions of any agent. An agent with fewer may leave out the rest.

    Example:
        >>> import numpy as np, damavl_jax as dm
        >>> heads = dm.learners.fixed(np.array([[[0.9, 0.1]]]))
        >>> dm.simulate("matching-pennies", None, dm.team("damavl", heads), 500, 2).algorithm
        'damavl+fixed'
    """
    table = np.array(checks.numeric("policy", policy))
    if table.ndim != 3:
        raise InputError(f"policy has shape {table.shape}, but it must be [H,S,A].")
    checks.distributions("policy", table := checks.without_rounding(table))

    return Learner(partial(_init, table), _unchanged, partial(_act, table), name="fixed")


def _init(table: np.ndarray, cell: Cell) -> tuple[None, None]:
    if table.shape[:2] != (cell.horizon, cell.states) or table.shape[2] > cell.actions:
        wanted = cell.horizon, cell.states, cell.actions
        raise InputError(f"policy has shape {table.shape}, but [H,S,A] is {wanted} here.")
    return None, None


def _act(table: np.ndarray, _: None, cell: Cell) -> tuple[Array, None]:
    padded = np.pad(table, [(0, 0), (0, 0), (0, cell.actions - table.shape[2])])
    return jnp.asarray(padded, cell.holding.dtype)[cell.step, cell.state], None


def _unchanged(state: Any, _: Any) -> Any:
    return state
