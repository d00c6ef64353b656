"""Pytrees: the names of their leaves, their sizes, and a choice between two of them."""

import math
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Tree = TypeVar("Tree")

SavedTrees = dict[str, Any]
"""Pytrees of NumPy arrays, by their names in a checkpoint. Each array's first axis is the run."""


def named(tree: object) -> dict[str, Any]:
    """A pytree's leaves by their paths, such as `value.upper`."""
    pairs = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in pairs}


def from_named(like: Tree, leaves: dict[str, Any]) -> Tree:
    """A pytree with the structure of `like`, from what `named` gave."""
    return jax.tree.unflatten(jax.tree.structure(like), [leaves[name] for name in named(like)])


def count_numbers(tree: object) -> int:
    return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(tree))


def count_bytes(tree: object) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def where(condition: jax.Array, yes: Tree, no: Tree) -> Tree:
    """`jnp.where` over pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)
