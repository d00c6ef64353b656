"""Operations on whole arrays: unrolled if they are small, and in loops if not.

Sums are taken in an order that depends only on their own length, so that the same function
gives the same bits at any batch size.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from damavl_jax.native import arithmetic
from damavl_jax.native.arithmetic import Lanes
from damavl_jax.native.code import type_of
from damavl_jax.native.memory import PIECE, SMALL, Carried, Cut, Memory, Value, View, dense
from damavl_jax.native.shuffles import Register, width_for

UNROLLED = 4 * SMALL
"""The most products that a contraction writes out, or words that a gather leaves unloaded."""

_PARTIAL_SUMS = 16
_broadcast_shapes = functools.lru_cache(1024)(np.broadcast_shapes)


def is_large(value: Value) -> bool:
    return isinstance(value, View) and value.size > SMALL


def moveaxis(value: Value, axes: Sequence[int]) -> Value:
    """With these axes first."""
    return value.transpose([*axes, *(axis for axis in range(value.ndim) if axis not in axes)])


def spread(value: Any, shape: Sequence[int], axes: Sequence[int]) -> Any:
    """`value` broadcast to `shape`, in which its own axes become `axes`."""
    strides = [0] * len(shape)
    for axis, size, stride in zip(axes, value.shape, value.strides, strict=True):
        strides[axis] = stride * (size > 1)
    if isinstance(value, View):
        return value.but(shape=tuple(shape), strides=tuple(strides))
    return np.lib.stride_tricks.as_strided(value, shape, strides, writeable=False)


class Arrays(Memory):
    def apply(self, name: str, operands: Sequence[tuple[Value, Any]], dtype: Any) -> Value:
        """An element-wise primitive without parameters, on pairs of a value and its dtype."""
        values, dtypes = zip(*operands, strict=True)
        params = {"new_dtype": dtype} if name == "convert_element_type" else {}
        return self.map(name, values, list(map(np.dtype, dtypes)), [np.dtype(dtype)], params)[0]

    def map(
        self, name: str, values: Sequence[Value], dtypes: list, results: list, params: dict
    ) -> list[Value]:
        """An element-wise primitive. Its operands broadcast as NumPy's do."""
        shape = _broadcast_shapes(*(value.shape for value in values))

        def full(value: Value) -> Any:
            axes = range(len(shape) - value.ndim, len(shape))
            return value if value.shape == shape else spread(value, shape, axes)

        if math.prod(shape) <= (SMALL if any(map(is_large, values)) else UNROLLED):
            return self._map(name, [full(self.read(v)) for v in values], dtypes, results, params)
        views = [full(self.spill(*pair)) for pair in zip(values, dtypes, strict=True)]
        order = min(views, key=lambda view: view.strides.count(0)).order()
        targets = [self.allocate(shape, dtype, order) for dtype in results]

        def piece(cut: Cut) -> None:
            made = self._map(name, [self.read(cut(v)) for v in views], dtypes, results, params)
            for target, ids in zip(targets, made, strict=True):
                self.assign(cut(target), ids)

        self.by_pieces(targets[0], piece, PIECE if name not in arithmetic.LIBRARY else self.lanes)
        return list(targets)

    def _map(
        self, name: str, operands: list, dtypes: list, results: list, params: dict, effort: int = 2
    ) -> list:
        shape = operands[0].shape
        if not operands[0].size:
            return [operands[0]] * len(results)
        numbers = [self.value(ids, dtype) for ids, dtype in zip(operands, dtypes, strict=True)]
        if name == "select_n" and numbers[0] is not None:
            return [np.asarray(np.choose(numbers[0].astype(int), operands[1:], mode="clip"))]
        whole = all(dtype.kind != "f" for dtype in (*dtypes, *results))
        if whole and name in arithmetic.FOLDS and all(x is not None for x in numbers):
            return [self.constant(arithmetic.FOLDS[name](*numbers).astype(results[0]), results[0])]

        # Along an axis where every operand repeats itself, so does the result.
        for axis, size in enumerate(shape):
            first = (*[slice(None)] * axis, slice(1))
            if size > 1 and all((ids == ids[first]).all() for ids in operands):
                operands = [ids[first] for ids in operands]
        flat = [ids.ravel() for ids in operands]
        made = np.empty((len(results), operands[0].size), np.int64)
        effort = arithmetic.EFFORT.get(name, effort)
        for group in self.packings.choose(operands, effort, name == "select_n").groups:
            width = width_for(len(group))
            arguments = [
                Lanes(self, self.pack(ids[group].tolist(), dtype), dtype, width, known)
                for ids, dtype, known in zip(flat, dtypes, numbers, strict=True)
            ]
            result = arithmetic.RULES[name](*arguments, **params)
            for ids, lanes in zip(made, result if len(results) > 1 else [result], strict=True):
                register = Register(lanes.name, width, type_of(lanes.dtype))
                ids[group] = self.source(register) + np.arange(len(group))
        return [full_of(ids.reshape(operands[0].shape), shape) for ids in made]

    def transposed(self, rows: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """A matrix whose rows' length is a power of two, as columns that lie in vectors.

        Each round deals the elements out into the even and the odd ones. That takes one shuffle for
        each vector, and halves the rows' length.
        """
        flat = rows.ravel()
        for _ in range(rows.shape[1].bit_length() - 1):
            flat = self._in_vectors(flat, dtype)
            flat = np.concatenate([flat[::2], flat[1::2]])
        return self._in_vectors(flat, dtype).reshape(rows.shape[::-1])

    def _in_vectors(self, flat: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """The same elements, now in vectors of neighbours."""
        parts = []
        for start in range(0, len(flat), self.lanes):
            part = flat[start : start + self.lanes].tolist()
            register = Register(self.pack(part, dtype), width_for(len(part)), type_of(dtype))
            parts.append(self.source(register) + np.arange(len(part)))
        return np.concatenate(parts)

    def broadcast(self, value: Value, dtype: np.dtype, shape: tuple, axes: Sequence[int]) -> Value:
        size = math.prod(shape)
        if size != value.size:
            value = self.spill(value, dtype) if size > SMALL else self.read(value)
        return spread(value, shape, axes)

    def reshape(self, value: Value, shape: tuple[int, ...]) -> Value:
        if not isinstance(value, View) or not value.size:
            return self.read(value).reshape(shape)
        if (strides := _regrouped(value, shape)) is not None:
            return value.but(shape=shape, strides=strides)
        if value.size <= SMALL:
            return self.read(value).reshape(shape)
        return dense(self.copy(value, value.dtype).buffer, value.dtype, shape)

    def concatenate(self, values: Sequence[Value], dtype: np.dtype, axis: int) -> Value:
        if sum(value.size for value in values) <= SMALL:
            return np.concatenate([self.read(value) for value in values], axis)
        shape, start = list(values[0].shape), 0
        shape[axis] = sum(value.shape[axis] for value in values)
        target = self.allocate(
            tuple(shape), dtype, self.order_of(max(values, key=lambda x: x.size))
        )
        for value in values:
            place = slice(start, start := start + value.shape[axis])
            self.assign(target[(*[slice(None)] * axis, place)], value)
        return target

    def reduce(self, name: str, value: Value, dtype: np.dtype, axis: int) -> Value:
        rows = moveaxis(value, [axis])
        if not isinstance(rows, View) or rows.size <= SMALL:
            return self._fold(name, self.read(rows), dtype)
        view, count = moveaxis(rows, range(1, rows.ndim)), rows.shape[0]
        assert isinstance(view, View)
        target = self.allocate(rows.shape[1:], dtype, rows[0].order())

        def piece(cut: Cut) -> None:
            self.assign(cut(target), self._fold(name, moveaxis(cut(view), [target.ndim]), dtype))

        self.by_pieces(target, piece, 2 * PIECE // min(count, _PARTIAL_SUMS))
        return target

    def _fold(self, name: str, rows: Any, dtype: np.dtype) -> np.ndarray:
        """Reduce the first axis: into a few interleaved partial sums, and those by halves."""

        def combine(left: Value, right: Value) -> np.ndarray:
            # Full vectors cost more shuffles now, and save them at each later stage.
            operands = [self.read(left), self.read(right)]
            return self._map(name, operands, [dtype] * 2, [dtype], {}, effort=8)[0]

        size = _PARTIAL_SUMS
        if (count := rows.shape[0]) > size:
            partial = self.read(rows[:size])
            if is_large(rows):
                carried = Carried(self, partial, dtype)
                with self.repeat(count // size - 1) as turn:
                    block = self.shifted(rows[size : 2 * size], turn, size * rows.strides[0])
                    carried.set(combine(carried.get(), block))
                partial = carried.get()
            else:
                for start in range(size, count - size + 1, size):
                    partial = combine(partial, rows[start : start + size])
            rest = count % size
            rows = np.concatenate([combine(partial[:rest], rows[count - rest :]), partial[rest:]])
        rows = self.read(rows)
        while (count := len(rows)) > 1:
            half = 1 << (count - 1).bit_length() - 1
            merged = combine(rows[: count - half], rows[half:])
            rows = np.concatenate([merged, rows[count - half : half]])
        return rows[0, ...]

    def accumulate(self, name: str, rows: Value, dtype: np.dtype) -> Value:
        """The running reduction along the first axis."""
        if not isinstance(rows, View) or rows.size <= SMALL:
            result = np.array(self.read(rows))
            for i in range(1, len(result)):
                pair = [(result[i - 1, ...], dtype), (result[i, ...], dtype)]
                result[i] = self.read(self.apply(name, pair, dtype))
            return result
        target = self.copy(rows, dtype)
        with self.repeat(rows.shape[0] - 1) as turn:
            before, here = self.row(target, turn), self.row(target[1:], turn)
            self.assign(here, self.apply(name, [(before, dtype), (here, dtype)], dtype))
        return target

    def contract(self, left: Value, right: Value, dtype: np.dtype, batch: int) -> Value:
        """`[K, *batch, *L]` and `[K, *batch, *R]` to `[*batch, *L, *R]`, summed in order."""
        shape = left.shape + right.shape[1 + batch :]
        places = (range(left.ndim), [*range(1 + batch), *range(left.ndim, len(shape))])
        looped = math.prod(shape) > UNROLLED or math.prod(shape[1:]) > SMALL
        left, right = (
            spread(self.spill(value, dtype) if looped else self.read(value), shape, axes)
            for value, axes in zip((left, right), places, strict=True)
        )

        def term(total: Value | None, *factors: Value) -> np.ndarray:
            name, rest = ("mul", []) if total is None else ("multiply_add", [total])
            return self.read(self.apply(name, [(x, dtype) for x in (*factors, *rest)], dtype))

        def written_out(left: Any, right: Any) -> Any:
            total, left, right = None, self.read(left), self.read(right)
            for k in range(shape[0]):
                total = term(total, left[k, ...], right[k, ...])
            return total

        if not isinstance(left, View) or not isinstance(right, View):
            return written_out(left, right)
        lead = max(left[0], right[0], key=lambda view: view.size // _repeats(view))
        target = self.allocate(shape[1:], dtype, lead.order())
        views: list[Any] = [moveaxis(view, range(1, len(shape))) for view in (left, right)]

        def piece(cut: Cut) -> None:
            first, second = (moveaxis(cut(view), [target.ndim]) for view in views)
            assert isinstance(first, View) and isinstance(second, View)
            if first.size <= SMALL:
                self.assign(cut(target), written_out(first, second))
                return
            total = Carried(self, term(None, first[0], second[0]), dtype)
            with self.repeat(shape[0] - 1) as k:
                total.set(term(total.get(), self.row(first[1:], k), self.row(second[1:], k)))
            self.assign(cut(target), total.get())

        self.by_pieces(target, piece)
        return target


def full_of(ids: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return ids if ids.shape == shape else np.broadcast_to(ids, shape)


def _repeats(view: View) -> int:
    return math.prod(n for n, stride in zip(view.shape, view.strides, strict=True) if not stride)


def _regrouped(view: View, shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """The strides under which the view has this shape, if there are any."""
    runs: list[list[int]] = []  # the size and stride of each evenly spaced stretch of axes
    for size, stride in zip(view.shape, view.strides, strict=True):
        if runs and size > 1 and runs[-1][1] == size * stride:
            runs[-1] = [runs[-1][0] * size, stride]
        elif size > 1:
            runs.append([size, stride])
    strides = []
    for size in reversed(shape):
        if size > 1 and runs[-1][0] % size:
            return None
        strides.append(runs[-1][1] if size > 1 else 0)
        if size > 1:
            runs[-1] = [runs[-1][0] // size, runs[-1][1] * size]
            runs = runs[:-1] if runs[-1][0] == 1 else runs
    return tuple(strides[::-1])
