"""The text of one LLVM function, as it is being written."""

import contextlib
import functools
import itertools
from collections.abc import Iterator

import numpy as np


@functools.cache
def type_of(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "float" if dtype.itemsize == 4 else "double"
    return "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"


def vector(width: int, kind: str) -> str:
    return kind if width == 1 else f"<{width} x {kind}>"


class Code:
    """Pure instructions are written once, for as long as the first copy is in scope."""

    def __init__(self, lanes: int, fused: bool) -> None:
        self.lanes = lanes  # the widest vector to use
        self.fused = fused  # whether the processor has a fused multiply-add
        self.entry: list[str] = []
        self.lines: list[str | list[str]] = []  # a list is a place kept for later loads
        self.declarations: dict[str, str] = {}
        self.known: dict[object, str] = {}
        self.awaited: list[str] = []  # prefetches, to be written by the end of the branch
        self.block = "entry"
        self.scope: tuple[str, ...] = ()  # the loops and branches that are open
        self._numbers = itertools.count()

    def name(self, prefix: str = "%v") -> str:
        return f"{prefix}{next(self._numbers)}"

    def write(self, line: str) -> None:
        self.lines.append(line)

    def emit(self, instruction: str) -> str:
        name = self.name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def pure(self, instruction: str) -> str:
        if (name := self.known.get(instruction)) is None:
            name = self.known[instruction] = self.emit(instruction)
        return name

    def call(self, function: str, kind: str, *arguments: str) -> str:
        """A pure function whose arguments and result all have the type `kind`."""
        self.declarations[function] = (
            f"declare {kind} @{function}({', '.join([kind] * len(arguments))}) memory(none)"
        )
        return self.pure(f"call {kind} @{function}({', '.join(f'{kind} {a}' for a in arguments)})")

    def stack(self, kind: str) -> str:
        name = self.name()
        self.entry.append(f"{name} = alloca {kind}, align 64")
        return name

    def label(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    def jump(self, label: str) -> None:
        self.write(f"br label %{label}")

    @contextlib.contextmanager
    def branch(self, condition: str, back_to: str | None = None) -> Iterator[None]:
        """Code that runs if `condition` holds, and then goes on, or `back_to` a label."""
        inside, after, outer = self.name("then"), self.name("after"), len(self.known)
        self.write(f"br i1 {condition}, label %{inside}, label %{after}")
        self.label(inside)
        self.scope += (inside,)
        waiting, self.awaited = self.awaited, []
        yield
        self.lines += self.awaited
        self.awaited = waiting
        self.scope = self.scope[: -2 if back_to else -1]
        self.jump(back_to or after)
        self.label(after)
        while len(self.known) > outer:
            self.known.popitem()

    def begin_loop(self) -> str:
        self.jump(label := self.name("loop"))
        self.label(label)
        self.scope += (label,)
        return label

    @contextlib.contextmanager
    def repeat(self, count: int) -> Iterator[str]:
        """A loop. Yields the number of the turn, an i32."""
        before, head, turn, following = self.block, self.begin_loop(), self.name(), self.name()
        phi: list[str] = []
        self.lines.append(phi)
        with self.branch(self.emit(f"icmp ult i32 {turn}, {count}"), back_to=head):
            yield turn
            self.write(f"{following} = add i32 {turn}, 1")
            phi.append(f"{turn} = phi i32 [0, %{before}], [{following}, %{self.block}]")

    def text(self) -> str:
        body = ("\n".join(line) if isinstance(line, list) else line for line in self.lines)
        return "\n".join(["entry:", *self.entry, *body])
