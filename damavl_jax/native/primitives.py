"""What each primitive without inner blocks does to its values."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.lax import GatherScatterMode

from damavl_jax.native import indexing
from damavl_jax.native.arrays import Arrays, moveaxis, spread
from damavl_jax.native.graph import Op, Unsupported
from damavl_jax.native.indexing import Access
from damavl_jax.native.memory import SMALL, Value, View, dense


def _part(value: Value, index: Any) -> Value:
    return value[tuple(index)] if isinstance(value, View) else value[(*index, ...)]


def _along(value: Value, axis: int, item: Any) -> Value:
    return _part(value, [*[slice(None)] * axis, item])


def _as_result(code: Arrays, op: Op, value: Value, operand: int = 0) -> Value:
    old, new = op.inputs[operand].dtype, op.outputs[0].dtype
    return value if old == new else code.apply("convert_element_type", [(value, old)], new)


def _broadcast(code: Arrays, op: Op, x: Value) -> Value:
    (out,) = op.outputs
    return code.broadcast(x, out.dtype, out.shape, op.params["broadcast_dimensions"])


def _reshape(code: Arrays, op: Op, x: Value) -> Value:
    order = op.params.get("dimensions") if op.name == "reshape" else None
    return code.reshape(x if order is None else x.transpose(order), op.outputs[0].shape)


def _slice(code: Arrays, op: Op, x: Value) -> Value:
    steps = op.params["strides"] or [1] * x.ndim
    return _part(x, map(slice, op.params["start_indices"], op.params["limit_indices"], steps))


def _reverse(x: Value, axes: Any) -> Value:
    return _part(x, [slice(None, None, -1 if axis in axes else 1) for axis in range(x.ndim)])


def _split(code: Arrays, op: Op, x: Value) -> list[Value]:
    ends = np.cumsum([0, *op.params["sizes"]]).tolist()
    return [_along(x, op.params["axis"], part) for part in map(slice, ends, ends[1:])]


def _stack(code: Arrays, op: Op, *values: Value) -> Value:
    axis, (out,) = op.params["axis"], op.outputs
    shape = (*out.shape[:axis], 1, *out.shape[axis + 1 :])
    return code.concatenate([code.reshape(value, shape) for value in values], out.dtype, axis)


def _iota(code: Arrays, op: Op) -> Value:
    axis, (out,) = op.params["dimension"], op.outputs
    line = np.arange(out.shape[axis]).astype(out.dtype)
    small = math.prod(out.shape) <= SMALL
    values = code.constant(line, out.dtype) if small else code.stored_constant(line)
    return spread(values, out.shape, [axis])


def _bitcast(code: Arrays, op: Op, x: Value) -> Value:
    old, (out,) = op.inputs[0].dtype, op.outputs
    if old.itemsize != out.dtype.itemsize:
        return dense(code.copy(x, old).buffer, out.dtype, out.shape)
    return x.but(dtype=out.dtype) if isinstance(x, View) else x


def _reduce(name: str, code: Arrays, op: Op, x: Value) -> Value:
    (out,) = op.outputs
    if not x.size:
        limits = (-math.inf, math.inf) if out.dtype.kind == "f" else (False, True)
        if out.dtype.kind in "iu":
            limits = np.iinfo(out.dtype).min, np.iinfo(out.dtype).max
        neutral = {"mul": 1, "and": -1, "max": limits[0], "min": limits[1]}.get(name, 0)
        filled = code.constant(np.array(neutral).astype(out.dtype), out.dtype)
        return code.broadcast(filled, out.dtype, out.shape, ())
    for axis in sorted(op.params["axes"]):
        x = code.reduce(name, x, out.dtype, axis - (len(op.inputs[0].shape) - x.ndim))
    return x


def _accumulate(name: str, code: Arrays, op: Op, x: Value) -> Value:
    axis, turned = op.params["axis"], [0] * op.params["reverse"]
    rows = code.accumulate(name, _reverse(moveaxis(x, [axis]), turned), op.outputs[0].dtype)
    return _reverse(rows, turned).transpose([*range(1, axis + 1), 0, *range(axis + 1, x.ndim)])


def _dot(code: Arrays, op: Op, *operands: Value) -> Value:
    (summed, batch), (out,), factors = op.params["dimension_numbers"], op.outputs, []
    if not all(x.size for x in operands):
        return code.broadcast(code.constant(0, out.dtype), out.dtype, out.shape, ())
    for side, x in enumerate(operands):
        x, rank = (
            moveaxis(_as_result(code, op, x, side), [*summed[side], *batch[side]]),
            len(summed[0]),
        )
        factors.append(code.reshape(x, (math.prod(x.shape[:rank]), *x.shape[rank:])))
    return code.contract(factors[0], factors[1], out.dtype, len(batch[0]))


def _window(op: Op, starts: tuple[Value, ...], sizes: tuple[int, ...]) -> Access:
    return Access(dict(enumerate(starts)), op.inputs[-1].dtype, tuple(sizes))


def _dynamic_slice(code: Arrays, op: Op, x: Value, *starts: Value) -> Value:
    return indexing.gather(code, x, op.outputs[0].dtype, _window(op, starts, op.outputs[0].shape))


def _dynamic_update(code: Arrays, op: Op, x: Value, update: Value, *starts: Value) -> Value:
    if not update.size:
        return x
    return indexing.scatter(code, x, op.outputs[0].dtype, _window(op, starts, update.shape), update)


def _access(op: Op, indices: Value, axes: Any, sizes: Any, paired: Any) -> Access:
    starts = {axis: _along(indices, indices.ndim - 1, i) for i, axis in enumerate(axes)}
    pairs = tuple(zip(paired, op.params["dimension_numbers"].operand_batching_dims, strict=True))
    return Access(starts, op.inputs[1].dtype, tuple(sizes), indices.shape[:-1], pairs)


def _gather(code: Arrays, op: Op, x: Value, indices: Value) -> Value:
    numbers, sizes, (out,) = op.params["dimension_numbers"], op.params["slice_sizes"], op.outputs
    access = _access(
        op, indices, numbers.start_index_map, sizes, numbers.start_indices_batching_dims
    )
    filled = op.params["mode"] == GatherScatterMode.FILL_OR_DROP
    if op.params["mode"] == GatherScatterMode.ONE_HOT or (filled and out.dtype == np.uint64):
        raise Unsupported("it has no gather of this mode")
    windows = indexing.gather(
        code, x, out.dtype, access, op.params["fill_value"] if filled else None
    )
    order = [
        *(a for a in range(len(out.shape)) if a not in numbers.offset_dims),
        *numbers.offset_dims,
    ]
    squeezed = code.reshape(windows, tuple(out.shape[axis] for axis in order))
    return squeezed.transpose(np.argsort(order).tolist())


def _scatter(
    combine: str | None, code: Arrays, op: Op, x: Value, indices: Value, new: Value
) -> Value:
    numbers = op.params["dimension_numbers"]
    if combine is None and op.params["update_jaxpr"] is not None:
        raise Unsupported("it has no scatter that applies a function")
    if not new.size:
        return x
    lengths = iter(new.shape[axis] for axis in numbers.update_window_dims)
    single = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    sizes = [1 if axis in single else next(lengths) for axis in range(x.ndim)]
    axes, paired = numbers.scatter_dims_to_operand_dims, numbers.scatter_indices_batching_dims
    access = _access(op, indices, axes, sizes, paired)
    new = moveaxis(
        new, [axis for axis in range(new.ndim) if axis not in numbers.update_window_dims]
    )
    new, drop = (
        code.reshape(new, access.batch + access.sizes),
        op.params["mode"] != GatherScatterMode.CLIP,
    )
    return indexing.scatter(code, x, op.outputs[0].dtype, access, new, combine, drop)


_COMBINERS = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}

UPDATES: dict[str, Callable] = {
    "dynamic_update_slice": _dynamic_update,
    "scatter": functools.partial(_scatter, None),
    **{
        f"scatter-{name}": functools.partial(_scatter, name)
        for name in ("add", "sub", "mul", "min", "max")
    },
}
"""These may write into their first operand."""

RULES: dict[str, Callable] = {
    **UPDATES,
    **{
        f"reduce_{name}": functools.partial(_reduce, _COMBINERS.get(name, name))
        for name in (*_COMBINERS, "and", "or", "xor")
    },
    **{f"cum{name}": functools.partial(_accumulate, op) for name, op in _COMBINERS.items()},
    **dict.fromkeys(["bitcast_convert_type", "random_wrap", "random_unwrap"], _bitcast),
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda code, op, *x: code.concatenate(
        x, op.outputs[0].dtype, op.params["dimension"]
    ),
    "dot_general": _dot,
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "iota": _iota,
    "reshape": _reshape,
    "rev": lambda code, op, x: _reverse(x, op.params["dimensions"]),
    "slice": _slice,
    "split": _split,
    "squeeze": _reshape,
    "stack": _stack,
    "transpose": lambda code, op, x: x.transpose(op.params["permutation"]),
    "unstack": lambda code, op, x: [
        _along(x, op.params["axis"], i) for i in range(len(op.outputs))
    ],
}
