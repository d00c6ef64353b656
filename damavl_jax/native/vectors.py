"""Small arrays, as NumPy arrays of element ids.

An id names a constant, a lane of an LLVM vector, or a word of memory as it was at some moment.
So reshapes, transposes, broadcasts and bit casts cost nothing, and only arithmetic and stores
have to `pack` elements into vectors. Ids carry no type: the reader says what the bits mean.
"""

import dataclasses
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from damavl_jax.native.code import Code, type_of, vector
from damavl_jax.native.packing import PLACE, SOURCE

_BITS = {"float": "i32", "double": "i64"}


class Register(NamedTuple):
    name: str
    width: int
    kind: str


@dataclasses.dataclass(eq=False)
class Reading:
    """Memory at one point of the program. It is loaded later, in the pieces that are wanted."""

    pointer: str
    buffer: Any
    version: int
    block: str
    place: list[str]  # where a load must go once the buffer may have changed
    chunk: int  # how many words are worth loading together
    loaded: dict[tuple, str] = dataclasses.field(default_factory=dict)


Part = tuple[Register, dict[int, int]]
"""A register, and the lane of it that each wanted position takes."""


def width_for(count: int) -> int:
    return 1 if count == 1 else max(4, 1 << (count - 1).bit_length())


class Vectors(Code):
    def __init__(self, lanes: int, fused: bool) -> None:
        super().__init__(lanes, fused)
        self._sources: list[Register | Reading] = []
        self._bits: list[int] = []
        self._constants: dict[int, int] = {}
        self._registers: dict[Register, int] = {}

    def source(self, source: Register | Reading) -> int:
        """The id of the source's first element."""
        if isinstance(source, Register) and source in self._registers:
            return self._registers[source]
        first = len(self._sources) << SOURCE
        self._sources.append(source)
        if isinstance(source, Register):
            self._registers[source] = first
        return first

    def constant(self, values: Any, dtype: Any) -> np.ndarray:
        array = np.asarray(values, dtype)
        words = array.ravel().view(f"u{array.itemsize}").tolist()
        for word in set(words) - self._constants.keys():
            self._constants[word] = ~len(self._bits)
            self._bits.append(word)
        return np.array([self._constants[word] for word in words], np.int64).reshape(array.shape)

    def value(self, ids: np.ndarray, dtype: np.dtype) -> np.ndarray | None:
        """The array's numbers, if they are all constants."""
        if ids.size and (ids.item(0) >= 0 or ids.max() >= 0):
            return None
        words = [self._bits[~element] for element in ids.ravel().tolist()]
        return np.array(words, f"u{dtype.itemsize}").view(dtype).reshape(ids.shape)

    def pack(self, ids: Sequence[int], dtype: np.dtype) -> str:
        """A vector of `width_for(len(ids))` that begins with these elements."""
        kind, width = type_of(dtype), width_for(len(ids))
        if (name := self.known.get(key := (*ids, kind))) is not None:
            return name
        if len(set(ids)) == 1:
            ids = [ids[0]] * width
        picks: dict[int, dict[int, int]] = {}
        for position, element in enumerate(ids):
            if element >= 0:
                picks.setdefault(element >> SOURCE, {})[position] = element & PLACE
        if not picks:
            return self.literal([self._bits[~element] for element in ids], kind, width)
        parts: list[Part] = []
        for number, wanted in picks.items():
            source = self._sources[number]
            if isinstance(source, Register):
                parts.append((source, wanted))
            else:
                parts += self._load(source, wanted, _BITS.get(kind, kind), len(picks) > 2)
        result = self._cast(self._merge(parts, width), kind)
        if min(ids) < 0:
            fill = self.literal([self._bits[~e] if e < 0 else 0 for e in ids], kind, width)
            mask = [position + width * (element < 0) for position, element in enumerate(ids)]
            result = self._shuffle(result, Register(fill, width, kind), mask, width)
        self.known[key] = result.name
        return result.name

    @staticmethod
    def literal(words: list[int], kind: str, width: int) -> str:
        """The constant with these bits."""

        def one(word: int) -> str:
            if kind == "float":  # LLVM spells it as the double of the same value
                if word & 0x7F800000 == 0x7F800000:
                    return f"0x{word >> 31 << 63 | 0x7FF << 52 | (word & 0x7FFFFF) << 29:016X}"
                (number,) = struct.unpack("<f", word.to_bytes(4, "little"))
                word = int.from_bytes(struct.pack("<d", number), "little")
            return f"0x{word:016X}" if kind in _BITS else str(word)

        if len(set(words)) == 1:
            return one(words[0]) if width == 1 else f"splat ({kind} {one(words[0])})"
        padded = words + words[-1:] * (width - len(words))
        return "<" + ", ".join(f"{kind} {one(word)}" for word in padded) + ">"

    def resized(self, name: str, kind: str, width: int, count: int) -> str:
        """The first `count` lanes of a vector."""
        return self._shuffle(Register(name, width, kind), None, list(range(count)), count).name

    def _load(self, reading: Reading, wanted: dict[int, int], kind: str, many: bool) -> list[Part]:
        """Buffers end in spare bytes, so a load may pass the last wanted word."""
        offsets, parts = sorted(set(wanted.values())), []
        aligned = many or offsets[-1] - offsets[0] >= 2 * self.lanes
        while offsets:
            start = offsets[0] // reading.chunk * reading.chunk if aligned else offsets[0]
            inside = [x for x in offsets if x < start + (reading.chunk if aligned else self.lanes)]
            width = reading.chunk if aligned else width_for(inside[-1] - start + 1)
            lanes = {p: x - start for p, x in wanted.items() if inside[0] <= x <= inside[-1]}
            parts.append((Register(self._words(reading, start, width, kind), width, kind), lanes))
            offsets = offsets[len(inside) :]
        return parts

    def _words(self, reading: Reading, start: int, width: int, kind: str) -> str:
        key = (reading, start, width, kind)
        if name := reading.loaded.get(key) or self.known.get(key):
            return name
        stored, at, name = "i8" if kind == "i1" else kind, self.name(), self.name()
        lines = [
            f"{at} = getelementptr {stored}, ptr {reading.pointer}, i64 {start}",
            f"{name} = load {vector(width, stored)}, ptr {at}, align 1",
        ]
        if kind != stored:
            test = f"icmp ne {vector(width, stored)} {name}, zeroinitializer"
            lines.append(f"{(name := self.name())} = {test}")
        buffer = reading.buffer
        if buffer.frozen or (buffer.version, self.block) == (reading.version, reading.block):
            self.lines += lines
            self.known[key] = name
        else:
            reading.place += lines
            reading.loaded[key] = name
        return name

    def _merge(self, parts: list[Part], width: int) -> Register:
        if width == 1:
            ((register, lanes),) = parts
            if register.width == 1:
                return register
            whole = f"{vector(register.width, register.kind)} {register.name}"
            name = self.pure(f"extractelement {whole}, i32 {lanes[0]}")
            return Register(name, 1, register.kind)
        scalars = [part for part in parts if part[0].width == 1]
        parts = [part for part in parts if part[0].width > 1]
        if scalars:
            parts.append(self._insert(scalars))
        while len(parts) > 2:
            pairs = zip(parts[::2], parts[1::2], strict=False)
            parts = [self._pair(*pair, width) for pair in pairs] + parts[len(parts) // 2 * 2 :]
        first, second, lanes = self._side_by_side(*parts)
        return self._shuffle(first, second, [lanes.get(p) for p in range(width)], width)

    def _insert(self, scalars: list[Part]) -> Part:
        kind, width, name = scalars[0][0].kind, max(4, width_for(len(scalars))), "poison"
        for lane, (register, _) in enumerate(scalars):
            item = f"{kind} {self._cast(register, kind).name}"
            name = self.pure(f"insertelement {vector(width, kind)} {name}, {item}, i32 {lane}")
        lanes = {p: lane for lane, (_, wanted) in enumerate(scalars) for p in wanted}
        return Register(name, width, kind), lanes

    def _pair(self, left: Part, right: Part, width: int) -> Part:
        """Two parts as one. Where it can, it takes whole halves, which other packs then share.

        Turning n rows into n columns so takes n·log n shuffles, and not n².
        """
        first, second, lanes = self._side_by_side(left, right)
        size = first.width
        mask: list[int | None] = list(range(2 * size))
        if 2 * size > self.lanes:
            bits = (1 << power for power in reversed(range(size.bit_length() - 1)))
            bit = next((b for b in bits if len({lane & b for lane in lanes.values()}) == 1), 0)
            if not bit:
                merged = self._shuffle(first, second, [lanes.get(p) for p in range(width)], width)
                return merged, {position: position for position in lanes}
            mask = [lane for lane in range(2 * size) if lane & bit == min(lanes.values()) & bit]
        merged = self._shuffle(first, second, mask, len(mask))
        return merged, {position: mask.index(lane) for position, lane in lanes.items()}

    def _side_by_side(
        self, left: Part, right: Part | None = None
    ) -> tuple[Register, Register | None, dict[int, int]]:
        if right is None:
            return left[0], None, left[1]
        size = max(left[0].width, right[0].width)
        first, second = (
            self._shuffle(self._cast(part, left[0].kind), None, list(range(part.width)), size)
            for part in (left[0], right[0])
        )
        return first, second, left[1] | {p: size + lane for p, lane in right[1].items()}

    def _shuffle(
        self, first: Register, second: Register | None, mask: list, width: int
    ) -> Register:
        if first.width == width and all(lane in (None, p) for p, lane in enumerate(mask)):
            return first
        mask = mask + [None] * (width - len(mask))
        lanes = ", ".join("i32 poison" if lane is None else f"i32 {lane}" for lane in mask)
        kind, other = vector(first.width, first.kind), second.name if second else "poison"
        text = f"shufflevector {kind} {first.name}, {kind} {other}, <{width} x i32> <{lanes}>"
        return Register(self.pure(text), width, first.kind)

    def _cast(self, register: Register, kind: str) -> Register:
        if register.kind == kind:
            return register
        old, new = (vector(register.width, each) for each in (register.kind, kind))
        return Register(self.pure(f"bitcast {old} {register.name} to {new}"), register.width, kind)
