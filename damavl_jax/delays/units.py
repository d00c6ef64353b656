"""From measured values to whole episodes."""

from datetime import timedelta
from fractions import Fraction

import numpy as np

from damavl_jax.delays.cells import PLAIN, SPAN, Value, markers, parse_duration
from damavl_jax.errors import InputError, number
from damavl_jax.files import times
from damavl_jax.files.numerals import parse_number

Unit = float | str | timedelta | np.timedelta64


def episode_length(unit: Unit) -> Value:
    """`unit` as a PLAIN number, or as a duration."""
    length: Value | None
    if isinstance(unit, str | timedelta | np.timedelta64):
        text = str(unit).strip()
        text = f"1 {text}" if times.unit_named(text) else text
        plain = parse_number(text)
        length = parse_duration(text) if plain is None else Value(plain, PLAIN)
    else:
        amount = number("unit", unit)
        # A float32 0.1 stands for a tenth, and not for 0.10000000149.
        narrow = getattr(unit, "dtype", None) in (np.float16, np.float32)
        length = Value(float(str(unit)) if narrow else amount, PLAIN)
    if length is None:
        raise InputError(
            f"unit must be a number, or a duration such as 10ms or 1min, not {unit!r}. "
            f"The units of time are {', '.join(times.SECONDS)}."
        )
    if length.amount <= 0:
        raise InputError(f"unit must be above 0, not {unit}. It is the length of one episode.")
    if length.unit != PLAIN and not 1e-100 < length.seconds < 1e100:
        raise InputError(f"unit cannot be {unit}. It is the length of one episode.")
    return length


def per_episode(length: Value, unit: str) -> float:
    """How many of `unit` make an episode. A PLAIN length is in that unit already."""
    if length.unit == PLAIN:
        return float(length.amount)
    return float(length.seconds / Value(Fraction(1), unit).seconds)


def round_down(episodes: np.ndarray) -> np.ndarray:
    """0.3 / 0.1 is just under 3 in binary, and must still be three episodes."""
    nearest = np.round(episodes)
    return np.where(np.isclose(episodes, nearest, rtol=1e-15, atol=0), nearest, np.floor(episodes))


def from_timedeltas(durations: np.ndarray, unit: Unit, lost: object) -> np.ndarray:
    """An array of NumPy's or pandas's durations in whole episodes."""
    length = episode_length(unit)
    if length.unit == PLAIN:
        raise InputError("durations need the length of an episode, such as unit='1s'.")
    if np.datetime_data(durations.dtype)[0] in ("Y", "M", "generic"):
        raise InputError(f"{durations.dtype} has no fixed length. Convert it to days or seconds.")
    given, missing = markers(lost), np.isnat(durations)
    if given.numbers or (missing.any() and not given.texts & {"nat", ""}):
        raise InputError("among durations only NaT can mark a lost reward. For that, lost='NaT'.")
    seconds = durations / np.timedelta64(1, "s")
    return round_down(np.where(missing, np.inf, seconds / per_episode(length, SPAN)))
