"""Work that is independent, across agents, steps or runs: side by side, or in turn."""

import contextlib
import contextvars
import enum
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap, sequential_vmap


class Compiler(enum.Enum):
    """XLA wants few operations on large arrays, and the native engine what fits in registers."""

    XLA = enum.auto()
    NATIVE = enum.auto()  # steps take turns, also where they are independent
    NATIVE_IN_TURN = enum.auto()  # so do the runs, at their `heavy` work


_WHOLE_VECTORS = (32, 40, 24)
_BLOCKS = (*_WHOLE_VECTORS, *range(39, 19, -1))  # the best first
_ONE_BLOCK = 64  # so many elements, or fewer

_compiler = contextvars.ContextVar("compiler", default=Compiler.XLA)


@contextlib.contextmanager
def suited_to(compiler: Compiler) -> Iterator[None]:
    """It holds for what is traced in this block, and changes results only by rounding."""
    token = _compiler.set(compiler)
    try:
        yield
    finally:
        _compiler.reset(token)


def for_xla() -> bool:
    return _compiler.get() == Compiler.XLA and not eager()


def heavy(function: Callable) -> Callable:
    """`function`, at which runs may take turns. All that is traced must be an argument."""
    if _compiler.get() != Compiler.NATIVE_IN_TURN:
        return function

    def call(*arguments: Any) -> Any:
        def with_ints(*traced: Any) -> Any:
            pairs = zip(arguments, traced, strict=True)
            return function(*(old if isinstance(old, int) else new for old, new in pairs))

        return sequential_vmap(with_ints)(*arguments)

    return call


@custom_vmap
def largest(number: jax.Array) -> jax.Array:
    """The number itself, but under `vmap` the largest that any element has."""
    return number


@largest.def_vmap
def _largest_among(count: int, mapped: list[bool], numbers: jax.Array) -> tuple[jax.Array, bool]:
    if mapped[0]:
        numbers = numbers.any(0) if numbers.dtype == bool else numbers.max(0)
    return largest(numbers), False


def anywhere(flag: jax.Array) -> jax.Array:
    """The flag itself, but under `vmap` whether any element has it set.

    A loop with such a test takes the same turns for all elements, so `vmap` need not copy what it
    carries. Its body must then leave the elements that are done as they are.
    """
    return largest(flag)


def over(count: int, function: Callable, in_axes: Any = 0) -> Callable:
    """`vmap` for `count` elements. Without `jit` it calls for each, so a debugger sees numbers."""
    if not eager():
        return jax.vmap(function, in_axes, axis_size=count)

    def looped(*arguments: Any) -> Any:
        each = (
            where_mapped(lambda x, axis, i=i: jnp.take(x, i, axis), in_axes, arguments)
            for i in range(count)
        )
        return jax.tree.map(lambda *x: jnp.stack(x), *(function(*one) for one in each))

    return looped


def in_blocks(count: int, function: Callable, in_axes: Any = 0, updates: bool = False) -> Callable:
    """As `over`, but the native engine takes many elements a block at a time.

    Its code then stays short, and a block's numbers stay in registers from one operation to the
    next. If the function `updates` tables, the blocks must be equal, or the tables would be copied.
    """
    size = next((size for size in _BLOCKS if count % size == 0), 0 if updates else _BLOCKS[0])
    if _compiler.get() == Compiler.XLA or count <= _ONE_BLOCK or not size:
        return over(count, function, in_axes)

    def blockwise(*arguments: Any) -> Any:
        leading = where_mapped(lambda x, axis: jnp.moveaxis(x, axis, 0), in_axes, arguments)
        return jax.lax.map(lambda each: function(*each), leading, batch_size=size)

    return blockwise


def in_equal_blocks(count: int) -> int:
    """A count for which `in_blocks` can update tables: this one, or one a little larger."""
    if count <= _ONE_BLOCK or any(count % size == 0 for size in _BLOCKS):
        return count
    return min(count + -count % size for size in _WHOLE_VECTORS)


def where_mapped(change: Callable, axes: Any, tree: Any) -> Any:
    """`tree`, with `change(leaf, axis)` for each leaf that `vmap` would map with these `axes`."""

    def part(axis: int | None, subtree: Any) -> Any:
        return subtree if axis is None else jax.tree.map(lambda x: change(x, axis), subtree)

    return jax.tree.map(part, axes, tree, is_leaf=lambda axis: axis is None)


def eager() -> bool:
    """Whether `jit` is off, so that functions get plain numbers."""
    return jax.config.jax_disable_jit  # type: ignore[attr-defined]
