"""Ready-made learners, to use in a `dm.Algorithm` or a `dm.team`."""

import dataclasses
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError
from damavl_jax.games import checks
from damavl_jax.learning.agents.agent import Agent, Me
from damavl_jax.learning.cells.learner import Cell, Learner
from damavl_jax.learning.cells.v_learning import v_learning

__all__ = ["fixed", "v_learning"]


def fixed(policy: ArrayLike) -> Learner:
    """Get a learner that always plays the same policy, for use as an opponent in a team.

    Args:
        policy: The probabilities of the actions, with the shape `[H, S, A]` for step, state and
            action. An agent that has fewer actions than another needs to list only its own. If the
            game has one step or is continuing, the shape may be `[S, A]`.

    Returns:
        A `Learner`.

    Example:
        >>> import numpy as np, damavl_jax as dm
        >>> heads = dm.learners.fixed(np.array([[[0.9, 0.1]]]))
        >>> dm.simulate("matching-pennies", None, dm.team("damavl", heads), 500, 2).algorithm
        'damavl+fixed'
    """
    table = np.array(checks.numeric("policy", policy))
    if table.ndim not in (2, 3):
        raise InputError(f"policy has shape {table.shape}, but it must be [H,S,A].")
    checks.distributions("policy", table := checks.without_rounding(table))
    table = table.reshape(-1, *table.shape[-2:])
    agent = Agent(partial(_check_fit, table), _unchanged, partial(_ask, table), name="fixed")
    functions = partial(_init, table), _unchanged, partial(_act, table)
    return FixedLearner(*functions, name="fixed", as_agent=agent)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FixedLearner(Learner):
    as_agent: Agent  # which takes its place in a continuing game, where there are no cells


def _check_fit(table: np.ndarray, game: Cell | Me) -> None:
    if table.shape[:2] != (game.horizon, game.states) or table.shape[2] > game.actions:
        wanted = game.horizon, game.states, game.actions
        raise InputError(f"policy has shape {table.shape}, but [H,S,A] is {wanted} here.")


def _init(table: np.ndarray, cell: Cell) -> tuple[None, None]:
    _check_fit(table, cell)
    return None, None


def _act(table: np.ndarray, _: None, cell: Cell) -> tuple[Array, None]:
    return _padded(table, cell.actions, cell.holding)[cell.step, cell.state], None


def _ask(table: np.ndarray, _: None, step: Array, state: Array, me: Me) -> Array:
    return _padded(table, me.actions, me.discount)[step, state]


def _padded(table: np.ndarray, actions: int, like: Array) -> Array:
    return jnp.asarray(np.pad(table, [(0, 0), (0, 0), (0, actions - table.shape[2])]), like.dtype)


def _unchanged(state: Any, *_: Any) -> Any:
    return state
