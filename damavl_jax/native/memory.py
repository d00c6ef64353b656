"""Arrays in memory: strided views, reads and writes, scratch space, and loops over pieces."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from damavl_jax.native.code import type_of, vector
from damavl_jax.native.graph import Unsupported
from damavl_jax.native.shuffles import Register, width_for
from damavl_jax.native.vectors import Reading, Vectors

SMALL = 1024
"""An array of more elements stays in memory, and gets loops."""

PIECE = 128
"""The elements that one turn of such a loop handles."""

SPARE_BYTES = 128
INDEX = np.dtype(np.int32)
_STACK_BYTES = 2**16
_SCATTERED = 48


@dataclasses.dataclass(frozen=True, eq=False)
class Buffer:
    """Bytes, which hold one value after another. All that describes a value is in its `View`."""

    pointer: str
    size: int
    frozen: bool = False  # whether nothing writes to it
    flag: bool | None = None  # its contents, if they are one constant boolean


@dataclasses.dataclass(frozen=True)
class View:
    """Like a NumPy view. Strides and the offset count elements."""

    buffer: Buffer
    pointer: str
    dtype: np.dtype
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    offset: int = 0
    padded: int = 0  # a run of this many words ends in a gap, so it is stored as a whole vector

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def scattered(self) -> bool:
        """Whether it has many elements, far apart. An access for each would make long code."""
        steps = [(abs(x), n) for x, n in zip(self.strides, self.shape, strict=True) if x and n > 1]
        count, run = min(self.size, math.prod(n for _, n in steps)), 1
        for stride, size in sorted(steps):
            run *= size if stride == run else 1
        return count > _SCATTERED and run < 8 and sum(x * (n - 1) for x, n in steps) >= 4 * count

    def but(self, **changes: Any) -> "View":
        return dataclasses.replace(self, **changes)

    def transpose(self, axes: Sequence[int]) -> "View":
        shape, strides = (tuple(part[a] for a in axes) for part in (self.shape, self.strides))
        return self.but(shape=shape, strides=strides)

    def __getitem__(self, index: Any) -> "View":
        shape, strides, offset = list(self.shape), list(self.strides), self.offset
        for axis, item in reversed(list(enumerate(index if isinstance(index, tuple) else [index]))):
            if isinstance(item, slice):
                taken = range(shape[axis])[item]
                offset += taken.start * strides[axis]
                shape[axis], strides[axis] = len(taken), strides[axis] * taken.step
            else:
                offset += item * strides.pop(axis)
                del shape[axis]
        return self.but(shape=tuple(shape), strides=tuple(strides), offset=offset)

    def offsets(self) -> np.ndarray:
        result = np.array(self.offset, np.int64)
        for size, stride in zip(self.shape, self.strides, strict=True):
            result = result[..., None] + stride * np.arange(size)
        return result

    def order(self) -> list[int]:
        """The axes from the innermost outwards."""
        return sorted(range(self.ndim), key=lambda a: (abs(self.strides[a]) or math.inf, -a))

    def same_as(self, other: "View") -> bool:
        steps = zip(self.shape, self.strides, other.strides, strict=True)
        place = (self.pointer, self.offset) == (other.pointer, other.offset)
        return place and all(size == 1 or mine == theirs for size, mine, theirs in steps)


Value = np.ndarray | View
Cut = Callable[[View], View]


def dense(
    buffer: Buffer, dtype: np.dtype, shape: tuple[int, ...], order: Any = None, padded: int = 0
) -> View:
    """A view without gaps, but for one that fills a vector after each run of `padded` words."""
    if math.prod(shape) >= 2**31:
        raise Unsupported("it has no arrays of 2³¹ numbers or more")
    strides, stride = [0] * len(shape), 1
    for axis in reversed(range(len(shape))) if order is None else order:
        strides[axis] = stride = width_for(stride) if stride == padded else stride
        stride *= shape[axis]
    return View(buffer, buffer.pointer, dtype, shape, tuple(strides), padded=padded)


class Memory(Vectors):
    def __init__(self, lanes: int, fused: bool) -> None:
        super().__init__(lanes, fused)
        self.scratch_bytes = self._stack_bytes = 0
        self.constant_bytes = bytearray()
        self.held: list[Buffer] = []  # the scratch buffers of the block being written
        self.free: list[Buffer] = []

    def part_of(self, base: str, start: int, size: int, frozen: bool) -> Buffer:
        name = self.name()
        self.entry.append(f"{name} = getelementptr i8, ptr {base}, i64 {start}")
        return Buffer(name, size, frozen)

    def new_buffer(self, size: int) -> Buffer:
        size = -(-size // 64) * 64 + SPARE_BYTES
        if size <= 8 * SMALL and self._stack_bytes + size <= _STACK_BYTES:
            self._stack_bytes += size
            return Buffer(self.stack(f"[{size} x i8]"), size)
        self.scratch_bytes += size
        return self.part_of("%scratch", self.scratch_bytes - size, size, False)

    def allocate(self, shape: tuple[int, ...], dtype: np.dtype, order: Any = None) -> View:
        size = math.prod(shape) * dtype.itemsize
        fitting = (old for old in self.free if size <= old.size - SPARE_BYTES <= 2 * size + 64)
        if buffer := next(fitting, None):
            self.free.remove(buffer)
        self.held.append(buffer or self.new_buffer(size))
        return dense(self.held[-1], dtype, shape, order)

    def stored_constant(self, array: np.ndarray) -> View:
        buffer = self.part_of("%constants", len(self.constant_bytes), array.nbytes, True)
        self.constant_bytes += array.tobytes() + bytes(-array.nbytes % 64)
        if array.dtype == bool and array.size == 1:
            buffer = dataclasses.replace(buffer, flag=array.item())
        return dense(buffer, array.dtype, array.shape)

    def shifted(self, view: View, words: str, stride: int = 1) -> View:
        """The view, moved by a number that is known only at run time."""
        bytes_ = self.pure(f"sext i32 {words} to i64")
        bytes_ = self.pure(f"mul i64 {bytes_}, {stride * view.dtype.itemsize}")
        return view.but(pointer=self.pure(f"getelementptr i8, ptr {view.pointer}, i64 {bytes_}"))

    def row(self, view: View, number: str) -> View:
        return self.shifted(view, number, view.strides[0])[0]

    def read(self, value: Value) -> np.ndarray:
        """The ids of a value's elements as they are now."""
        if not isinstance(value, View):
            return value
        if value.scattered:
            value = self.copy(value, value.dtype, value.order())
        offsets = value.offsets()
        return self.read_at(value, offsets) if offsets.size else offsets

    def read_at(self, view: View, offsets: np.ndarray) -> np.ndarray:
        if view.buffer.flag is not None:
            return self.constant(np.full(offsets.shape, view.buffer.flag), view.dtype)
        first, last = int(offsets.min()), int(offsets.max())
        scattered = last - first >= 4 * len(set(offsets.ravel().tolist()))
        chunk = 1 if scattered else min(width_for(last - first + 1), self.lanes)
        pointer, buffer = self._address(view, first), view.buffer
        place: list[str] = []
        self.lines.append(place)
        reading = Reading(pointer, buffer, self.writes[buffer], self.scope, place, chunk)
        return np.asarray(self.source(reading) + offsets - first)

    def _address(self, view: View, offset: int) -> str:
        return self.pure(
            f"getelementptr i8, ptr {view.pointer}, i64 {offset * view.dtype.itemsize}"
        )

    def assign(self, target: View, value: Value) -> None:
        """Write a value that does not overlap its target."""
        loose = target.scattered or (isinstance(value, View) and value.scattered)
        if loose or (isinstance(value, View) and value.size > SMALL):
            whole, most = self.spill(value, target.dtype), self.lanes if loose else PIECE
            self.by_pieces(target, lambda cut: self.assign(cut(target), cut(whole)), most)
        else:
            self.write_at(target, target.offsets(), self.read(value))

    def write_at(
        self, target: View, offsets: np.ndarray, ids: np.ndarray, partly: bool = False
    ) -> None:
        """`partly` says that some words keep their value. LLVM would then mask the store, which
        without AVX-512 can take twenty times as long.
        """
        store = "store volatile" if partly and self.lanes < 16 else "store"
        order = np.argsort(offsets.ravel(), kind="stable")
        offsets, ids = offsets.ravel()[order], ids.ravel()[order]
        ends = [*(np.flatnonzero(np.diff(offsets) != 1) + 1).tolist(), len(ids)]
        for start, end in zip([0, *ends], ends, strict=False):
            for first in range(start, end, self.lanes):
                run = ids[first : min(first + self.lanes, end)].tolist()
                self._store(store, target, int(offsets[first]), run)

    def _store(self, store: str, target: View, offset: int, ids: list[int]) -> None:
        kind, width = type_of(target.dtype), width_for(len(ids))
        count = width if len(ids) == target.padded else len(ids)
        at, name = self._address(target, offset), self.pack(ids, target.dtype)
        self.writes[target.buffer] += 1
        name = self.resized(name, kind, width, count)
        if kind == "i1":
            name = self.pure(f"zext {vector(count, kind)} {name} to {vector(count, kind := 'i8')}")
        self.write(f"{store} {vector(count, kind)} {name}, ptr {at}, align 1")

    def order_of(self, value: Value) -> list[int]:
        """Its axes from the innermost outwards: in memory, or as it lies in registers."""
        if isinstance(value, View):
            return value.order()
        inner = self.packings.choose([value]).order if value.size else ()
        return [*inner, *(axis for axis in range(value.ndim)[::-1] if axis not in inner)]

    def copy(self, value: Value, dtype: np.dtype, order: Any = None) -> View:
        self.assign(target := self.allocate(value.shape, dtype, order), value)
        return target

    def spill(self, value: Value, dtype: np.dtype) -> View:
        """The value in memory, where it may be already."""
        if isinstance(value, View):
            return value
        numbers = self.value(value, dtype)
        if numbers is None:
            return self.copy(value, dtype, self.order_of(value))
        return self.stored_constant(numbers)

    def by_pieces(self, lead: View, visit: Callable[[Cut], Any], most: int = PIECE) -> None:
        """Cover `lead` with loops. `visit` gets a function that cuts a view to the piece.

        The view may have further axes at its end, which stay whole.
        """
        axes, inner = lead.order(), 1
        while axes and inner * lead.shape[axes[0]] <= most:
            inner *= lead.shape[axes.pop(0)]
        if not axes:
            visit(lambda view: view)
            return

        def piece(view: View, turns: list, start: int, size: int) -> View:
            shape = list(view.shape)
            for axis, turn, step in turns:
                view, shape[axis] = self.shifted(view, turn, view.strides[axis] * step), 1
            shape[axes[0]] = size
            return view.but(shape=tuple(shape), offset=view.offset + start * view.strides[axes[0]])

        step = max(1, most // inner)
        count, rest = divmod(lead.shape[axes[0]], step)
        with contextlib.ExitStack() as loops:
            outer = [(a, loops.enter_context(self.repeat(lead.shape[a])), 1) for a in axes[:0:-1]]
            with self.repeat(count) as turn:
                visit(lambda view: piece(view, [*outer, (axes[0], turn, step)], 0, step))
            if rest:
                visit(lambda view: piece(view, outer, count * step, rest))


class Carried:
    """A small array that a loop carries in registers."""

    def __init__(self, code: Memory, first: np.ndarray, dtype: np.dtype) -> None:
        self._code, self._dtype, self._shape = code, dtype, first.shape
        groups = code.packings.choose([first]).groups if first.size else []
        kinds = [vector(width_for(len(group)), type_of(dtype)) for group in groups]
        self._slots = [(g, kind, code.stack(kind)) for g, kind in zip(groups, kinds, strict=True)]
        self.set(first)

    def set(self, ids: np.ndarray) -> None:
        for group, kind, slot in self._slots:
            name = self._code.pack(ids.ravel()[group].tolist(), self._dtype)
            self._code.write(f"store {kind} {name}, ptr {slot}")

    def get(self) -> np.ndarray:
        ids = np.empty(math.prod(self._shape), np.int64)
        for group, kind, slot in self._slots:
            name = self._code.emit(f"load {kind}, ptr {slot}")
            register = Register(name, width_for(len(group)), type_of(self._dtype))
            ids[group] = self._code.source(register) + np.arange(len(group))
        return ids.reshape(self._shape)
