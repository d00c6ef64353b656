"""Validation of the arrays that make a game."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError, whole

SUM_TOLERANCE = 1e-6
"""How far probabilities may sum from 1: enough for rows that were normalised in float32."""


def as_array(place: str, value: ArrayLike) -> np.ndarray:
    """`value` as an array of its own dtype."""
    if np.ma.is_masked(value):
        raise InputError(f"{place} has masked entries. Give them a value, as with .filled(...).")
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError(f"{place} has rows of different lengths. Give a full array.") from None


def numeric(place: str, value: ArrayLike) -> np.ndarray:
    """`value` as a float64 array."""
    given = as_array(place, value)
    # JAX's bfloat16 and other small types have the kind of raw bytes, but cast safely.
    if given.dtype.kind not in "biuf" and not np.can_cast(given.dtype, np.float64):
        raise InputError(f"{place} must hold real numbers, not {given.dtype} values.")
    return given.astype(np.float64, copy=False)


def first(place: str, mask: np.ndarray) -> tuple[str, tuple[int, ...]]:
    """The first true entry of `mask`, as text such as `rewards[0, 2]` and as an index."""
    index = tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))
    return place + (str(list(index)) if index else ""), index


def shape(place: str, array: np.ndarray, wanted: tuple[int, ...], axes: str) -> None:
    if array.shape != wanted:
        raise InputError(f"{place} has shape {array.shape}, but {axes} is {wanted} in this game.")


def reward_table(rewards: ArrayLike) -> np.ndarray:
    table = numeric("rewards", rewards)
    if table.ndim < 4 or table.shape[-1] != table.ndim - 3 or table.size == 0:
        raise InputError(
            f"rewards has shape {table.shape}, but it must be [H,S,A_1,…,A_M,M]: one action axis "
            "per agent, one reward per agent on the last axis, and no empty axis."
        )
    return table


def finite_rewards(rewards: np.ndarray) -> None:
    bad = ~(np.abs(rewards) < 1e300)
    if bad.any():
        where, index = first("rewards", bad)
        raise InputError(f"{where} is {rewards[index]}. Rewards must be finite, not NaN or huge.")


def distributions(place: str, rows: np.ndarray) -> np.ndarray:
    """`rows`, if each sums to 1 along the last axis."""
    bad = ~((rows >= 0) & np.isfinite(rows))
    if bad.any():
        where, index = first(place, bad)
        raise InputError(f"{where} is {rows[index]}. A probability must lie in [0, 1].")
    totals = rows.sum(-1)
    off = np.abs(totals - 1)
    if (off > SUM_TOLERANCE).any():
        where, index = first(place, off > SUM_TOLERANCE)
        raise InputError(f"{where} sums to {totals[index]:.9g}. Probabilities must sum to 1.")
    # Rows that are right to rounding stay as given, so saving and loading changes no bit.
    return rows / np.where(off > 1e-12, totals, 1.0)[..., None]


def without_rounding(rows: np.ndarray, allowed: ArrayLike = True) -> np.ndarray:
    """A solver's probabilities, mended where each is off by at most `SUM_TOLERANCE`.

    Any other row stays as it is, for `distributions` to judge.
    """
    rows = np.where((np.abs(rows) <= SUM_TOLERANCE) & ((rows < 0) | ~np.asarray(allowed)), 0, rows)
    totals = rows.sum(-1, keepdims=True)
    off = np.abs(totals - 1)
    return rows / np.where(
        (off > SUM_TOLERANCE) & (off <= SUM_TOLERANCE * rows.shape[-1]), totals, 1
    )


def successors(value: ArrayLike, wanted: tuple[int, ...]) -> np.ndarray:
    array = numeric("successors", value)
    shape("successors", array, wanted, "[H,S,A_1,…,A_M,N]")
    bad = ~((array >= 0) & (array < wanted[1]) & (array == np.floor(array)))
    if bad.any():
        where, index = first("successors", bad)
        raise InputError(f"{where} is {array[index]:g}. States are 0 to {wanted[1] - 1}.")
    return array.astype(np.int32)


def legal_mask(
    legal: ArrayLike | None, steps: int, states: int, actions: Sequence[int]
) -> np.ndarray:
    """`[H, S, M, A]`, false also for the actions that an agent does not have."""
    exists = np.arange(max(actions)) < np.array(actions)[:, None]
    wanted = (steps, states, len(actions), max(actions))
    if legal is None:
        return np.broadcast_to(exists, wanted)
    given = numeric("legal", legal)
    shape("legal", given, wanted, "[H,S,M,A]")
    bad = (given != 0) & (given != 1)
    if bad.any():
        where, index = first("legal", bad)
        raise InputError(f"{where} is {given[index]:g}. Use true and false, or 1 and 0.")
    mask = (given == 1) & exists
    if not mask.any(-1).all():
        where, _ = first("legal", ~mask.any(-1))
        raise InputError(f"{where} allows no action. Give every agent one in every state.")
    return mask


def initial_distribution(initial: ArrayLike, states: int) -> np.ndarray:
    array = numeric("initial", initial)
    if array.ndim == 0:
        array = (np.arange(states) == whole("initial", array, 0, states - 1)).astype(float)
    shape("initial", array, (states,), "[S]")
    result = distributions("initial", array)
    result.flags.writeable = False
    return result


def names(place: str, given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    labels = tuple(str(label) for label in (range(count) if given is None else given))
    if len(labels) != count:
        raise InputError(f"{place} has {len(labels)} names, but the game needs {count}.")
    return labels


def distinct(names: Iterable[str]) -> list[str]:
    """`names` as an index: a repeat gets a number."""
    result: dict[str, None] = {}
    for name in names:
        label, count = name, 1
        while label in result:
            count += 1
            label = f"{name} ({count})"
        result[label] = None
    return list(result)
