"""Convolutions and reductions over short sliding windows, with a slice for each place in one."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.native.rewrites.common import Unfit

LARGEST_WINDOW = 128


def _slices(
    x: Array,
    fill: Any,
    window: Sequence[int],
    strides: Sequence[int],
    padding: Sequence[tuple[int, int]],
    spacing: Sequence[int],
    window_spacing: Sequence[int],
) -> list[Array]:
    """For each place in the window, what it holds as the window slides over the last axes of x."""
    if not 0 < math.prod(window) <= LARGEST_WINDOW:
        raise Unfit(f"it slides windows of 1 to {LARGEST_WINDOW} numbers")
    others = x.ndim - len(window)
    config = [(low, high, gap - 1) for (low, high), gap in zip(padding, spacing, strict=True)]
    x = lax.pad(x, np.array(fill, x.dtype), [(0, 0, 0)] * others + config)
    room = np.array(x.shape[others:], int) - (np.array(window, int) - 1) * window_spacing
    slices = []
    for place in np.ndindex(*window):
        starts = np.where(room > 0, np.multiply(place, window_spacing), 0)
        ends = starts + np.maximum(room, 0)
        limits = [0] * others + starts.tolist(), [*x.shape[:others], *ends.tolist()]
        slices.append(lax.slice(x, *limits, [*[1] * others, *strides]))
    return slices


def _reduce_window(
    combine: Callable,
    x: Array,
    *,
    window_dimensions: Any,
    window_strides: Any,
    padding: Any,
    base_dilation: Any,
    window_dilation: Any,
) -> Array:
    limits: Any = (False, True) if x.dtype == bool else (-np.inf, np.inf)
    if x.dtype.kind in "iu":
        limits = np.iinfo(x.dtype).min, np.iinfo(x.dtype).max
    fill = {lax.add: 0, lax.max: limits[0], lax.min: limits[1]}[combine]
    layout = window_dimensions, window_strides, padding, base_dilation, window_dilation
    return functools.reduce(combine, _slices(x, fill, *layout))


def _convolve(
    x: Array,
    kernel: Array,
    *,
    window_strides: Any,
    padding: Any,
    lhs_dilation: Any,
    rhs_dilation: Any,
    dimension_numbers: Any,
    feature_group_count: int,
    batch_group_count: int,
    preferred_element_type: Any,
) -> Array:
    """A matrix product of the windows and the kernel, for each group."""
    x, kernel = (
        x.transpose(dimension_numbers.lhs_spec),
        kernel.transpose(dimension_numbers.rhs_spec),
    )
    (outputs, inputs, *window), groups = kernel.shape, feature_group_count * batch_group_count
    windows = jnp.stack(
        _slices(x, 0, window, window_strides, padding, lhs_dilation, rhs_dilation), 2
    )
    batch, (size, *places) = len(x) // batch_group_count, windows.shape[2:]
    windows = windows.reshape(batch_group_count, batch, feature_group_count, inputs * size, *places)
    windows = windows.swapaxes(1, 2).reshape(groups, batch, inputs * size, *places)
    kernel = kernel.reshape(groups, outputs // groups, inputs * size)
    result = lax.dot_general(
        kernel, windows, (((2,), (2,)), ((0,), (0,))), preferred_element_type=preferred_element_type
    )
    result = result.reshape(outputs, batch, *places).swapaxes(0, 1)
    return result.transpose(np.argsort(dimension_numbers.out_spec).tolist())


RULES: dict[str, Callable] = {
    "conv_general_dilated": _convolve,
    "reduce_window_max": functools.partial(_reduce_window, lax.max),
    "reduce_window_min": functools.partial(_reduce_window, lax.min),
    "reduce_window_sum": functools.partial(_reduce_window, lax.add),
}
