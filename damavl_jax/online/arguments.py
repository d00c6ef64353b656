"""Checks of what a user gives to an online agent."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError, number
from damavl_jax.games import checks
from damavl_jax.games.dynamics import Sizes


def reward_range(given: Any) -> tuple[float, float]:
    try:
        low, high = given
    except (TypeError, ValueError):
        raise InputError(f"reward_range must be (lowest, highest), not {given!r:.60}.") from None
    low, high = (number("each end of reward_range", end, -1e300, 1e300) for end in (low, high))
    if low >= high:
        raise InputError(f"reward_range is ({low:g}, {high:g}). Give a lowest below the highest.")
    return low, high


def discount(given: Any, horizon: int) -> float:
    factor = number("discount", given)
    if not 0 <= factor < 1:
        raise InputError(
            f"discount must be at least 0 and below 1, not {factor:g}. For rewards that are not "
            "discounted, give none."
        )
    if horizon != 1:
        raise InputError(
            f"with a discount an episode is one period, so horizon must be 1, not {horizon}."
        )
    return factor


def state(given: Any) -> Hashable:
    try:
        hash(given)
    except TypeError:
        raise InputError(
            f"state must be hashable, and this {type(given).__name__} is not. "
            "Give a number, a string or a tuple, such as tuple(array.flat)."
        ) from None
    if any(part != part for part in (given if isinstance(given, tuple) else [given])):
        raise InputError(f"state {given!r:.60} holds NaN, so it equals no state. Replace the NaN.")
    return given


def mask(legal: ArrayLike | None, actions: int) -> np.ndarray:
    if legal is None:
        return np.ones(actions, bool)
    given = checks.numeric("legal", legal)
    if given.shape != (actions,) or not ((given == 0) | (given == 1)).all():
        raise InputError(f"legal must be a mask of {actions} booleans, not {legal!r:.60}.")
    if not given.any():
        raise InputError("legal allows no action. Allow one, or end the episode.")
    return given == 1


def legal_table(legal: ArrayLike, sizes: Sizes) -> np.ndarray:
    """`[H or 1, S, A]`, from a table that may leave out the axis of steps."""
    table = checks.numeric("legal", legal)
    if table.shape == (sizes.states, sizes.actions):
        table = table[None]
    else:
        checks.shape("legal", table, (sizes.horizon, sizes.states, sizes.actions), "[H,S,A]")
    if not ((table == 0) | (table == 1)).all():
        raise InputError(f"legal must hold booleans, not {legal!r:.60}.")
    for step, place in np.argwhere(~table.any(-1)):
        raise InputError(f"legal allows no action at step {step}, state {place}. Allow one.")
    return table == 1


def finite(name: str, given: ArrayLike, shape: tuple[int, ...], axes: str) -> np.ndarray:
    """A copy, so that the caller may reuse its array."""
    array = checks.numeric(name, given)
    checks.shape(name, array, shape, axes)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers, not {given!r:.60}.")
    return array.copy()
