"""The error that bad input raises, and the checks that most inputs share."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, TypeGuard


class InputError(ValueError):
    """The error that is raised for an argument or a file that cannot be used.

    Its message says what is wrong and where. It is a subclass of `ValueError`.
    """


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    near = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def no_field(record: str, name: str, fields: Iterable[str]) -> AttributeError:
    """The error for reading a field that a record lacks."""
    return AttributeError(str(unknown(f"field of {record}", name, fields)))


def one_of(what: str, name: object, known: Iterable[str]) -> str:
    """`name`, if it is among `known`."""
    choices = list(known)
    if not isinstance(name, str) or name not in choices:
        raise unknown(what, name, choices)
    return name


def is_list(value: object) -> TypeGuard[Sequence[Any]]:
    """Whether `value` is a sequence or an array of any library, and not text."""
    if isinstance(value, Sequence):
        return not isinstance(value, str | bytes)
    return getattr(value, "ndim", 0) > 0


def number(place: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float in [low, high]."""
    if getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M"):
        raise InputError(f"{place} must be a number without a unit of time, not {value!r}.")
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{place} must be a number, not {value!r}.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{place} must be a finite number, not {result}.")
    if result < low:
        raise InputError(f"{place} must be at least {low:,.12g}, not {value}.")
    if result > high or (isinstance(value, int) and value > high):  # A float would round it.
        raise InputError(f"{place} must be at most {high:,.12g}, not {value}.")
    return result


def whole(place: str, value: object, low: float = 0, high: float = 2**53) -> int:
    """`value` as an int in [low, high]. A float such as 1e6 passes if it is whole."""
    result = number(place, value, low, high)
    if not result.is_integer():
        raise InputError(f"{place} must be a whole number, not {value}.")
    return int(result)
