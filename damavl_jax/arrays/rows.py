"""How a run reaches a row of an array. Nothing else in a program depends on the device.

Under `vmap`, each run has an index of its own. A CPU or a GPU follows it. A TPU's compiler would
make the runs take turns, so there the index is compared with every row's, under a mask.
"""

import contextlib
import contextvars
import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Index = Array | int

Numbers: TypeAlias = Any
"""An array: NumPy's on the host, and JAX's within a run."""


class Span(NamedTuple):
    """Neighbouring rows, as the last part of an index. With masks, `start` is a Python int."""

    start: Index
    size: int


LONGEST_SCAN = 64
"""Up to this many sorted entries, comparing them all is faster than bisecting."""

LARGEST_MASK = 2**18
"""A look-up that would compare more numbers than this follows its index on any device."""

_masks: contextvars.ContextVar[bool | None] = contextvars.ContextVar("masks", default=None)


def needs_masks(platform: str) -> bool:
    return platform == "tpu"


@contextlib.contextmanager
def by_masks(wanted: bool) -> Iterator[None]:
    """How what is traced in this block reaches its rows. Outside, JAX's default device decides."""
    token = _masks.set(wanted)
    try:
        yield
    finally:
        _masks.reset(token)


def _masked() -> bool:
    chosen = _masks.get()
    return needs_masks(jax.default_backend()) if chosen is None else chosen


def read(array: Array, *index: Index | Span, step: Index | None = None) -> Array:
    """`array[step, *index]`, or without a `step` `array[*index]`. All runs have the same step."""
    if not _masked():
        return _slice(array, index if step is None else (step, *index))
    array = array if step is None else _slice(array, (step,))
    points, span = _split(index)
    if points:
        chosen = jnp.where(_mask(array, points), array, jnp.zeros_like(array))
        axes = range(len(points))
        array = chosen.any(axes) if array.dtype == bool else chosen.sum(axes, array.dtype)
    return array[span.start : span.start + span.size] if span else array


def write(array: Array, *index: Index | Span, row: Array, step: Index | None = None) -> Array:
    """`array` with `row` at the place that `read` reads."""
    if not _masked():
        return _update(array, index if step is None else (step, *index), row)
    points, span = _split(index)
    if span:
        old = read(array, *points, step=step)
        row = jnp.concatenate([old[: span.start], row, old[span.start + span.size :]])
    part = array if step is None else _slice(array, (step,))
    part = jnp.where(_mask(part, points), lax.expand_dims(row, range(len(points))), part)
    return part if step is None else _update(array, (step,), part)


def shape_at(shape: tuple[int, ...], index: tuple[Index | Span, ...]) -> tuple[int, ...]:
    """The shape of what `read` takes from an array of this `shape`."""
    _, span = _split(index)
    return (span.size, *shape[len(index) :]) if span else shape[len(index) :]


def look_up(array: Any, *index: Any, step: Index | None = None) -> Any:
    """As `read`, for an array that no run writes. Indices may be arrays, and all may be NumPy's."""
    whole = index if step is None else (step, *index)
    if not any(isinstance(x, Array) for x in (array, *whole)):
        return array[whole]
    array, shape = jnp.asarray(array), np.broadcast_shapes(*map(np.shape, index))
    if _masked() and math.prod(shape + array.shape[step is not None :]) <= LARGEST_MASK:
        one: Callable = functools.partial(read, array, step=step)
        for _ in shape:
            one = jax.vmap(one)
        return one(*(jnp.broadcast_to(x, shape) for x in index))
    if not shape:
        return _slice(array, whole)
    return array.at[whole].get(mode="clip", wrap_negative_indices=False)


def compares_all(count: int) -> bool:
    """Whether a search of so many sorted entries should compare them all, and not `bisect`."""
    return count <= LONGEST_SCAN or (_masked() and count <= LARGEST_MASK)


def bisect(holds: Callable[[Array], Array], size: int) -> Array:
    """For how many of 0, ..., size − 1 a test `holds`, given that those come first."""
    found = jnp.zeros((), np.int32)
    for power in reversed(range(size.bit_length())):
        more = found + (1 << power)
        found = jnp.where((more <= size) & holds(more - 1), more, found)
    return found


def _mask(array: Array, index: tuple[Index, ...]) -> Array:
    shape = array.shape[: len(index)] + (1,) * (array.ndim - len(index))
    same = (lax.broadcasted_iota(np.int32, shape, axis) == i for axis, i in enumerate(index))
    return functools.reduce(operator.and_, same)


def _split(index: tuple[Index | Span, ...]) -> tuple[tuple[Index, ...], Span | None]:
    """The indices of single rows, and the span that follows them, if any."""
    points = tuple(x for x in index if not isinstance(x, Span))
    return points, index[-1] if index and isinstance(index[-1], Span) else None


def _slice(array: Array, index: tuple[Index | Span, ...]) -> Array:
    if not index:
        return array
    shape = shape_at(array.shape, index)
    sizes = (1,) * (array.ndim - len(shape)) + shape
    part = lax.dynamic_slice(array, _starts(array, index), sizes, allow_negative_indices=False)
    return lax.reshape(part, shape)


def _update(array: Array, index: tuple[Index | Span, ...], row: Array) -> Array:
    row, starts = lax.expand_dims(row, range(array.ndim - row.ndim)), _starts(array, index)
    return lax.dynamic_update_slice(array, row, starts, allow_negative_indices=False)


def _starts(array: Array, index: tuple[Index | Span, ...]) -> list[Any]:
    starts = [x.start if isinstance(x, Span) else x for x in index]
    starts += [0] * (array.ndim - len(index))
    return [x.astype(np.int32) if isinstance(x, Array) else np.int32(x) for x in starts]
