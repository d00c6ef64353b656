"""What a user's learning functions return, made to fit the arrays that a run keeps."""

import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays.trees import Tree, named
from damavl_jax.errors import InputError

_LONGEST = 200  # of a description


def as_arrays(tree: Tree, dtype: str, what: str, key: str) -> Tree:
    """A first state or memory, with its floats in the run's precision.

    `key` is where the user can get a random key from.
    """

    def as_array(leaf: object) -> Array:
        array = jnp.asarray(leaf)
        if not isinstance(array.dtype, np.dtype) or array.dtype.kind not in "biuf":
            hint = f" Draw from {key}." if "key" in str(array.dtype) else ""
            raise InputError(f"{what} can hold real numbers only, not {array.dtype}.{hint}")
        return jnp.asarray(array, dtype if array.dtype.kind == "f" else array.dtype)

    return jax.tree.map(as_array, tree)


def like(old: Tree, new: object, what: str, source: str = "as from init") -> Tree:
    """`new` in the dtypes of `old`, whose structure and shapes it must have."""

    def fits(before: Array, after: Array) -> bool:
        narrows = before.dtype.kind != "f" and jnp.issubdtype(jnp.result_type(after), jnp.floating)
        return before.shape == np.shape(after) and not narrows

    same = operator.eq(jax.tree.structure(old), jax.tree.structure(new))
    wrong = [
        name for name, x in named(jax.tree.map(fits, old, new) if same else {}).items() if not x
    ]
    if wrong and len(describe(old)) == _LONGEST:  # The whole would be cut off, perhaps before it.
        what, old, new = f"{what}.{wrong[0]}", named(old)[wrong[0]], named(new)[wrong[0]]
    if wrong or not same:
        raise InputError(f"its {what} must be {describe(old)}, {source}, not {describe(new)}.")
    return jax.tree.map(lambda before, after: jnp.asarray(after).astype(before.dtype), old, new)


def describe(tree: object) -> str:
    """The dtype and shape of each leaf."""

    def of_leaf(leaf: Array) -> str:
        if not hasattr(leaf, "shape"):
            return repr(leaf)
        return f"{jnp.result_type(leaf)}{list(leaf.shape)}"

    return f"{jax.tree.map(of_leaf, tree)}".replace("'", "")[:_LONGEST]
