"""The operations that write some entries of an array, and how to make one change nothing."""

from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

Equation: TypeAlias = Any
"""JAX's own type does not know that the variables here are arrays."""

# Adding −0 changes no number, not even the sign of a zero.
_NEUTRAL = {"scatter-add": -0.0, "scatter-sub": 0, "scatter-mul": 1}
_REWRITING = ("dynamic_update_slice", "scatter", "scatter-min", "scatter-max")


def is_write(eqn: Equation) -> bool:
    """Its first operand is the array. `.at[...].apply` cannot be voided, so it is no write."""
    applies = eqn.primitive.name == "scatter" and eqn.params["update_jaxpr"] is not None
    return eqn.primitive.name in (*_NEUTRAL, *_REWRITING) and not applies


def is_identity(eqn: Equation) -> bool:
    if eqn.primitive.name == "convert_element_type":
        return eqn.invars[0].aval.dtype == eqn.outvars[0].aval.dtype
    return eqn.primitive.name in ("copy", "copy_p")


def void_unless(active: Array | bool, eqn: Equation, operands: list[Array]) -> list[Array]:
    """The operands of a write, changed so that it leaves its array as it is unless `active`."""
    name = eqn.primitive.name
    if name == "dynamic_update_slice":
        array, new, *starts = operands
        old = lax.dynamic_slice(array, starts, new.shape, allow_negative_indices=False)
        return [array, jnp.where(active, new, old), *starts]
    array, indices, new = operands
    if name in _NEUTRAL:
        void = jnp.full((), _NEUTRAL[name], new.dtype)
    else:
        void = _entries(eqn, array, indices, new.shape)
    return [array, indices, jnp.where(active, new, void)]


def _entries(eqn: Equation, array: Array, indices: Array, shape: tuple[int, ...]) -> Array:
    """Those that a scatter of updates with this shape would write. It drops any out of range."""
    numbers = eqn.params["dimension_numbers"]
    single = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    lengths = iter(shape[axis] for axis in numbers.update_window_dims)
    sizes = [1 if axis in single else next(lengths) for axis in range(array.ndim)]
    reading = lax.GatherDimensionNumbers(
        offset_dims=numbers.update_window_dims,
        collapsed_slice_dims=numbers.inserted_window_dims,
        start_index_map=numbers.scatter_dims_to_operand_dims,
        operand_batching_dims=numbers.operand_batching_dims,
        start_indices_batching_dims=numbers.scatter_indices_batching_dims,
    )
    return lax.gather(array, indices, reading, sizes, mode="clip")
