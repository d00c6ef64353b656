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
    """Some neighbouring rows. With masks, its `start` must be a Python int."""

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


def read(array: Array, *index: Index, step: Index | None = None) -> Array:
    """`array[step, *index]`, or without a `step` `array[*index]`. All runs have the same step."""
    if not _masked():
        return _slice(array, index if step is None else (step, *index))
    array = array if step is None else _slice(array, (step,))
    if not index:
        return array
    chosen, axes = jnp.where(_mask(array, index), array, jnp.zeros_like(array)), range(len(index))
    return chosen.any(axes) if array.dtype == bool else chosen.sum(axes, array.dtype)


def read_span(array: Array, *index: Index, span: Span, step: Index | None = None) -> Array:
    """As `read`, for the rows of a `span` along the axis after the `index`."""
    if _masked():
        return read(array, *index, step=step)[span.start : span.start + span.size]
    whole = (*index, span.start) if step is None else (step, *index, span.start)
    shape = (span.size, *array.shape[len(whole) :])
    sizes = (1,) * (len(whole) - 1) + shape
    part = lax.dynamic_slice(array, _starts(array, whole), sizes, allow_negative_indices=False)
    return lax.reshape(part, shape)


def write_span(
    array: Array, *index: Index, span: Span, row: Array, step: Index | None = None
) -> Array:
    if _masked():
        old = read(array, *index, step=step)
        new = jnp.concatenate([old[: span.start], row, old[span.start + span.size :]])
        return write(array, *index, row=new, step=step)
    return _update(array, (*index, span.start) if step is None else (step, *index, span.start), row)


def write(array: Array, *index: Index, row: Array, step: Index | None = None) -> Array:
    """`array` with `row` at the place that `read` reads."""
    if not _masked():
        return _update(array, index if step is None else (step, *index), row)
    part = array if step is None else _slice(array, (step,))
    part = jnp.where(_mask(part, index), lax.expand_dims(row, range(len(index))), part)
    return part if step is None else _update(array, (step,), part)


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


def _slice(array: Array, index: tuple[Index, ...]) -> Array:
    if not index:
        return array
    rest = array.shape[len(index) :]
    sizes = (1,) * len(index) + rest
    part = lax.dynamic_slice(array, _starts(array, index), sizes, allow_negative_indices=False)
    return lax.reshape(part, rest)


def _update(array: Array, index: tuple[Index, ...], row: Array) -> Array:
    row, starts = lax.expand_dims(row, range(array.ndim - row.ndim)), _starts(array, index)
    return lax.dynamic_update_slice(array, row, starts, allow_negative_indices=False)


def _starts(array: Array, index: tuple[Index, ...]) -> list[Any]:
    padded = *index, *[0] * (array.ndim - len(index))
    return [x.astype(np.int32) if isinstance(x, Array) else np.int32(x) for x in padded]
