"""The memory that machine code runs on: pytrees, each in one block."""

import contextlib
import math
import mmap
from typing import Any

import jax
import numpy as np

from damavl_jax.native.memory import SPARE_BYTES

_ALIGNMENT, _HUGE_PAGE = 64, 2**21


def starts(leaves: list[Any]) -> list[int]:
    """Where each leaf starts in a block of memory, and where the last ends."""
    sizes = (math.prod(leaf.shape) * np.dtype(leaf.dtype).itemsize for leaf in leaves)
    return np.cumsum([0, *(-(-size // _ALIGNMENT) * _ALIGNMENT for size in sizes)]).tolist()


def aligned(size: int) -> np.ndarray:
    """Zeros. Tables are read at random, so large ones are worth putting on huge pages."""
    if size < _HUGE_PAGE // 4 or not hasattr(mmap, "MADV_HUGEPAGE"):
        raw = np.zeros(size + _ALIGNMENT + SPARE_BYTES, np.uint8)
        return raw[-raw.ctypes.data % _ALIGNMENT :][:size]
    memory = mmap.mmap(-1, size + 2 * _HUGE_PAGE + SPARE_BYTES, flags=mmap.MAP_PRIVATE)
    with contextlib.suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    raw = np.frombuffer(memory, np.uint8)
    return raw[-raw.ctypes.data % _HUGE_PAGE :][:size]


def signature(leaves: list[Any]) -> list[tuple]:
    return [(tuple(leaf.shape), np.dtype(leaf.dtype)) for leaf in leaves]


class Packed:
    """`count` pytrees like `example`, each in one block of memory. They start as zeros.

    Attributes:
        tree: NumPy views of the leaves, with a first axis of length `count`.
    """

    def __init__(self, example: Any, count: int = 1) -> None:
        leaves, nesting = jax.tree.flatten(example)
        *offsets, size = starts(leaves)
        self.signature, self.count, self.size = signature(leaves), count, size
        self._memory = aligned(count * size)
        self.address, rows = self._memory.ctypes.data, self._memory.reshape(count, size)
        views = (
            rows[:, start : start + math.prod(shape) * dtype.itemsize].view(dtype)
            for start, (shape, dtype) in zip(offsets, self.signature, strict=True)
        )
        self.tree = jax.tree.unflatten(
            nesting, [x.reshape(count, *leaf.shape) for x, leaf in zip(views, leaves, strict=True)]
        )

    @classmethod
    def of(cls, tree: Any) -> "Packed":
        """One copy of a pytree of arrays."""
        packed = cls(tree := jax.tree.map(np.asarray, tree))
        jax.tree.map(np.copyto, packed.tree, tree)
        return packed
