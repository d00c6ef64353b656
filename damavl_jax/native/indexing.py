"""Gathers, scatters and dynamic slices. Every index is clamped, so none can leave its array."""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from damavl_jax.native.arithmetic import BOOL
from damavl_jax.native.arrays import UNROLLED, Arrays, spread
from damavl_jax.native.memory import INDEX, PIECE, SMALL, Buffer, Cut, Value, View, dense
from damavl_jax.native.shuffles import width_for

_FEW_PLACES = 8
"""Among this many places, comparing and selecting beats addressing memory lane by lane."""

_FEW_WINDOWS = 64
_LONGEST_ROW = 16


class Access(NamedTuple):
    """One window of an array for each element of a batch."""

    starts: dict[int, Value]  # by the array's axis, each of the batch's shape
    dtype: np.dtype  # of the starts
    sizes: tuple[int, ...]  # of a window, with all the array's axes
    batch: tuple[int, ...] = ()
    paired: tuple[tuple[int, int], ...] = ()  # an axis of the batch, and the array's along it


class _Windows:
    """The windows `[*batch, *sizes]`. Each lies at a known offset plus a shift that is not."""

    def __init__(self, code: Arrays, array: Value, dtype: np.dtype, access: Access) -> None:
        self.code, self.access, self.count = code, access, math.prod(access.batch)
        # In memory, an array from registers has the axes that need no address innermost.
        self.order = sorted(
            range(array.ndim),
            key=lambda a: (
                a in access.starts and access.sizes[a] < array.shape[a],
                a in dict(access.paired).values(),
                -a,
            ),
        )
        view = (
            array
            if isinstance(array, View)
            else dense(Buffer("", 0), dtype, array.shape, self.order)
        )
        steps = [0] * len(access.batch)
        for axis, own in access.paired:
            steps[axis] = view.strides[own]
        self.array = array
        self.view = view.but(shape=access.batch + access.sizes, strides=(*steps, *view.strides))
        self.unrolled = self.view.size <= (UNROLLED if view.buffer.frozen else SMALL)
        self.unrolled &= self.count <= _FEW_WINDOWS or all(map(self._fixed, access.starts.values()))

        self.known = np.zeros(access.batch if self.unrolled else (), np.int64)
        self.shift: Value | None = None
        self._parts: dict[bool, Value] = {}  # of the shift, by whether all windows share them
        self._moved: list[tuple[Value, Value]] = []  # starts, before and after they were clamped
        # An array in registers would have to be stored first, and full vectors select quickly.
        wide = not isinstance(array, View) and self.count >= code.lanes
        choices, most_places = [], _FEW_PLACES * (2 if wide else 1)
        for axis, start in access.starts.items():
            limit, stride = array.shape[axis] - access.sizes[axis], view.strides[axis]
            clamped = self._clamp(start, limit)
            if self.unrolled and self._fixed(clamped):
                self.known += np.asarray(code.value(code.read(clamped), INDEX), np.int64) * stride
            elif limit:
                step = clamped if stride == 1 else self._index("mul", clamped, stride)
                shared = not isinstance(step, View) and step.min() == step.max()
                self.shift = self._sum(self.shift, step)
                self._parts[shared] = self._sum(self._parts.get(shared), step)
                choices.append([i * stride for i in range(min(limit, most_places) + 1)])

        # The shifts that can occur, if it pays to try each.
        self.places: list[int] = []
        narrow = self.count > 2 and (1 in steps or math.prod(access.sizes) < 4)
        few = math.prod(map(len, choices)) <= most_places
        if self.unrolled and few and (narrow or not choices or not isinstance(array, View)):
            self.places = sorted({sum(each) for each in itertools.product(*choices)})

    def _fixed(self, value: Value) -> bool:
        return not isinstance(value, View) and value.max() < 0

    def _index(self, name: str, left: Value, right: Any, result: Any = INDEX) -> Value:
        right = self.code.constant(right, INDEX) if isinstance(right, int) else right
        return self.code.apply(name, [(left, INDEX), (right, INDEX)], result)

    def _sum(self, total: Value | None, more: Value) -> Value:
        return more if total is None else self._index("add", total, more)

    def _clamp(self, start: Value, limit: int) -> Value:
        code, dtype, clamped = self.code, self.access.dtype, start
        limit = min(limit, np.iinfo(dtype).max)
        numbers = None if isinstance(start, View) else code.value(start, dtype)
        if numbers is not None and ((numbers >= 0) & (numbers <= limit)).all():
            return code.constant(numbers, INDEX)
        for name, bound in (("max", 0), ("min", limit)):
            pair = [(clamped, dtype), (code.constant(bound, dtype), dtype)]
            clamped = code.apply(name, pair, dtype)
        self._moved.append((start, clamped))
        if dtype == INDEX:
            return clamped
        return code.apply("convert_element_type", [(clamped, dtype)], INDEX)

    def inside(self) -> Value:
        """Whether each window was in range."""
        code = self.code
        inside: Value = code.constant(True, BOOL)
        for pair in self._moved:
            same = code.apply("eq", [(start, self.access.dtype) for start in pair], BOOL)
            inside = code.apply("and", [(inside, BOOL), (same, BOOL)], BOOL)
        return inside

    def lifted(self, value: Value) -> Any:
        """An array over the batch, with an axis of length 1 for each of the window's."""
        shape = self.access.batch + (1,) * len(self.access.sizes)
        return spread(value, shape, range(value.ndim))

    def offsets(self, place: int) -> np.ndarray:
        return np.asarray(self.view.offsets() + self.lifted(self.known) + place)

    def at(self, place: int) -> np.ndarray:
        """The windows, if every shift were `place`."""
        if isinstance(self.array, View):
            return self.code.read_at(self.array, self.offsets(place))
        return np.asarray(self.flat(self.array)[self.offsets(place)])

    def flat(self, ids: np.ndarray) -> np.ndarray:
        return ids.transpose(self.order[::-1]).reshape(-1)

    def select(self, condition: Value, yes: Value, no: Value) -> Value:
        dtype = self.view.dtype
        operands = [(self.lifted(condition), BOOL), (no, dtype), (yes, dtype)]
        return self.code.apply("select_n", operands, dtype)

    def if_shifted(self, place: int, yes: Value, no: Value) -> Value:
        if self.shift is None:
            return yes
        return self.select(self._index("eq", self.shift, place, BOOL), yes, no)

    def visit(self, arrays: list[tuple[Value, Any]], act: Callable[..., None]) -> None:
        """Call `act(windows, *arrays)` for each piece. `windows` has a view for each position."""
        code, rank = self.code, len(self.access.batch)
        if not isinstance(self.array, View):
            self.array = code.copy(self.array, self.view.dtype, self.order)
            self.view = self.view.but(buffer=self.array.buffer, pointer=self.array.pointer)

        def piece(view: View, shifts: list[Value], *parts: Value) -> None:
            windows, words = {}, list(map(code.read, shifts))
            for position in np.ndindex(view.shape[:rank]):
                window = view[position]
                if self.unrolled:
                    window = window.but(offset=window.offset + int(self.known[position]))
                for shift in words:
                    window = code.shifted(window, code.pack([shift[position].item(0)], INDEX))
                windows[position] = window
            act(windows, *parts)

        if self.unrolled:
            # Each window's own part was summed in lanes, so its address takes one extraction.
            ordered = (self._parts[shared] for shared in sorted(self._parts, reverse=True))
            both = [spread(x, self.access.batch, range(x.ndim)) for x in ordered]
            piece(self.view, both, *(value for value, _ in arrays))
            return
        shifts = self.lifted(code.constant(0, INDEX) if self.shift is None else self.shift)
        shape, stored = self.view.shape, (code.spill(*x) for x in [(shifts, INDEX), *arrays])
        views = [self.view, *(spread(view, shape, range(len(shape))) for view in stored)]
        order = [a for a in self.view.order() if a >= rank] + list(range(rank))[::-1]
        lead, most = dense(Buffer("", 0), INDEX, shape, order), math.prod(self.access.sizes)

        def cut_piece(cut: Cut) -> None:
            view, shift, *parts = map(cut, views)
            piece(view, [shift], *parts)

        code.by_pieces(lead, cut_piece, min(PIECE, code.lanes * most))


def gather(code: Arrays, array: Value, dtype: np.dtype, access: Access, fill: Any = None) -> Value:
    """`[*batch, *sizes]`. A window out of range is clamped, or replaced by `fill`."""
    windows = _Windows(code, array, dtype, access)
    shape, made = windows.view.shape, []

    def collect(each: dict[tuple, View], target: View | None = None) -> None:
        ids = np.stack([code.read(window) for window in each.values()])
        if target is None:
            made.append(ids.reshape(shape))
        else:
            code.assign(target, ids.reshape(target.shape))

    result: Value
    if windows.places:
        result = windows.at(windows.places[0])
        for place in windows.places[1:]:
            result = windows.if_shifted(place, windows.at(place), result)
    elif windows.unrolled and _are_rows_of_a_memory(code, array, windows.view):
        result = _as_columns(code, windows)
    elif windows.unrolled:
        windows.visit([], collect)
        result = made[0]
    elif windows.count == 1 and windows.view.buffer.frozen:
        result = windows.view
        if windows.shift is not None:
            result = code.shifted(result, code.pack([code.read(windows.shift).item()], INDEX))
    else:
        result = code.allocate(shape, dtype, windows.view.order())
        windows.visit([(result, dtype)], collect)
    if fill is None:
        return result
    return windows.select(windows.inside(), result, code.constant(fill, dtype))


def _are_rows_of_a_memory(code: Arrays, array: Value, windows: View) -> bool:
    """Floats that a program also writes are an agent's own, and their rows get reduced or sliced.

    That is quicker with each row in a lane of its own, if there are enough rows to fill a vector.
    """
    if not isinstance(array, View) or array.buffer.frozen or array.dtype.kind != "f":
        return False
    length = windows.shape[-1]
    is_row = windows.strides[-1] == 1 and 1 < length <= _LONGEST_ROW
    return is_row and 2 * windows.size >= length * code.lanes


def _as_columns(code: Arrays, windows: _Windows) -> np.ndarray:
    """The windows, with the rows along the lanes. The first axis, that of runs, varies fastest."""
    shape, rank = windows.view.shape, len(windows.access.batch)
    # A row is read with the words after it, up to a power of two. Buffers end in spare bytes.
    rows = np.empty((*shape[:-1], width_for(shape[-1])), np.int64)

    def collect(each: dict[tuple, View]) -> None:
        for position, window in each.items():
            for inner in np.ndindex(shape[rank:-1]):
                rows[(*position, *inner)] = code.read(window[inner].but(shape=rows.shape[-1:]))

    windows.visit([], collect)
    columns = code.transposed(rows.reshape(-1, rows.shape[-1], order="F"), windows.view.dtype)
    return columns[: shape[-1]].T.reshape(shape, order="F")


def scatter(
    code: Arrays,
    array: Value,
    dtype: np.dtype,
    access: Access,
    updates: Value,
    combine: str | None = None,
    drop: bool = False,
) -> Value:
    """`array` with `updates[*batch, *sizes]`, in place if it is a view.

    A window out of range is clamped, unless `drop` is set.
    """
    windows = _Windows(code, array, dtype, access)
    inside = windows.inside() if drop else None

    def merged(old: Value, new: Value) -> Value:
        return code.apply(combine, [(old, dtype), (new, dtype)], dtype) if combine else new

    if windows.places and len(np.unique(windows.offsets(0))) == windows.view.size:
        if not isinstance(array, View):
            windows.array = array = (
                array.transpose(windows.order[::-1])
                .copy()
                .transpose(np.argsort(windows.order[::-1]))
            )
        for place in windows.places:
            new = windows.if_shifted(place, merged(old := windows.at(place), updates), old)
            new = code.read(new if inside is None else windows.select(inside, new, old))
            if isinstance(array, View):
                code.write_at(array, windows.offsets(place), new, partly=True)
            else:
                windows.flat(array)[windows.offsets(place)] = new
        return array

    if inside is not None and combine == "add" and windows.unrolled:
        # Adding −0 changes no number, and takes no branch.
        nothing = code.constant(np.array(-0.0).astype(dtype), dtype)
        updates, inside = windows.select(inside, updates, nothing), None

    def write(each: dict[tuple, View], new: Value, inside: Value | None = None) -> None:
        ids, flags = code.read(new), None if inside is None else code.read(inside)
        for position, window in each.items():
            guard: Any = contextlib.nullcontext()
            if flags is not None:
                guard = code.branch(code.pack([flags[position].item(0)], BOOL))
            with guard:
                code.assign(window, merged(window, ids[(*position, ...)]))

    guards = [] if inside is None else [(windows.lifted(inside), BOOL)]
    windows.visit([(updates, dtype), *guards], write)
    return windows.array
