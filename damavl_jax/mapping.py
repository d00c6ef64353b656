"""`vmap` that a debugger can step through."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def over(count: int, function: Callable, in_axes: Any = 0) -> Callable:
    """`function` for `count` elements. Without `jit` it is called for each, with plain numbers."""
    if not jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return jax.vmap(function, in_axes, axis_size=count)

    def looped(*arguments: Any) -> Any:
        each = (where_mapped(lambda x, i=i: x[i], in_axes, arguments) for i in range(count))
        return jax.tree.map(lambda *x: jnp.stack(x), *(function(*one) for one in each))

    return looped


def where_mapped(change: Callable, axes: Any, tree: Any) -> Any:
    """`tree`, with those leaves changed that `vmap` would map with these `axes`."""

    def part(axis: Any, subtree: Any) -> Any:
        return subtree if axis is None else jax.tree.map(change, subtree)

    return jax.tree.map(part, axes, tree, is_leaf=lambda axis: axis is None)
