"""A traced function, evaluated with 64 bits for its signed integers.

Its floats and its unsigned integers stay as they were traced. So the result differs from the
function's own only where an integer has overflowed, and never by rounding or by a random draw.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from damavl_jax.user_code import tracing

# These mean the same at any width. Any other operation gets its operands as they were traced.
_ANY_WIDTH = """abs add add_any and broadcast_in_dim clamp concatenate copy cummax cummin cumprod
cumsum div dynamic_slice dynamic_update_slice eq gather ge gt integer_pow le lt max min mul ne neg
or pad pow reduce_max reduce_min reduce_prod reduce_sum rem reshape rev scatter select_n shift_left
shift_right_arithmetic sign slice sort split square squeeze stack sub tile transpose unstack
argmax argmin dot_general""".split()  # noqa: SIM905

_GROWING = ("mul", "integer_pow", "reduce_prod", "cumprod")
_LARGEST = 2**62


def evaluate(closed: ClosedJaxpr, *arguments: Any) -> list[Array]:
    """The results of a jaxpr. JAX's 64-bit mode must be on."""
    jaxpr = getattr(closed, "jaxpr", closed)
    given = [*getattr(closed, "consts", ()), *arguments]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], map(_widened, given), strict=True))

    def read(atom: Any) -> Array:
        dtype = atom.aval.dtype
        return _widened(np.asarray(atom.val, dtype)) if isinstance(atom, Literal) else known[atom]

    for eqn in jaxpr.eqns:
        results = _equation(eqn, [read(atom) for atom in eqn.invars])
        known.update(zip(eqn.outvars, map(_widened, results), strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _is_signed(dtype: Any) -> bool:
    return jnp.issubdtype(dtype, np.signedinteger)


def _widened(value: Any) -> Array:
    value = jnp.asarray(value)
    return value.astype(np.int64) if _is_signed(value.dtype) else value


def _equation(eqn: Any, operands: list[Array]) -> Sequence[Array]:
    name, params = eqn.primitive.name, eqn.params
    if (inner := tracing.called(eqn)) is not None:
        return evaluate(inner, *operands)
    if name == "cond":
        branches = [functools.partial(evaluate, branch) for branch in params["branches"]]
        return lax.switch(operands[0], branches, *operands[1:])
    if name == "while":
        return _while(eqn, operands)
    if name == "scan":
        return _scan(eqn, operands)
    if name == "scatter-add":  # Its parameters hold an addition of the traced width.
        return [lax.scatter_add(*operands, params["dimension_numbers"], mode=params["mode"])]  # type: ignore[call-arg, arg-type]
    if name == "convert_element_type" and _is_signed(operands[0].dtype):
        wanted = params["new_dtype"]
        return [operands[0] if _is_signed(wanted) else operands[0].astype(wanted)]
    if name not in _ANY_WIDTH:
        pairs = zip(operands, eqn.invars, strict=True)
        operands = [x.astype(atom.aval.dtype) if _is_signed(x.dtype) else x for x, atom in pairs]
    elif name == "dot_general" and _is_signed(eqn.outvars[0].aval.dtype):
        params = params | {"preferred_element_type": np.dtype(np.int64)}
    result = eqn.primitive.bind(*operands, **params)
    if name in _GROWING and _is_signed(result.dtype):
        # What overflows even 64 bits must not wrap around to the function's own result.
        size = eqn.primitive.bind(*(x.astype(np.float64) for x in operands), **params)
        result = jnp.where(abs(size) > _LARGEST, jnp.where(size > 0, _LARGEST, -_LARGEST), result)
    return result if eqn.primitive.multiple_results else [result]


def _while(eqn: JaxprEqn, operands: list[Array]) -> list[Array]:
    first, second = eqn.params["cond_nconsts"], len(operands) - len(eqn.outvars)
    return lax.while_loop(
        lambda carried: evaluate(eqn.params["cond_jaxpr"], *operands[:first], *carried)[0],
        lambda carried: evaluate(eqn.params["body_jaxpr"], *operands[first:second], *carried),
        operands[second:],
    )


def _scan(eqn: JaxprEqn, operands: list[Array]) -> list[Array]:
    fixed, whole = tracing.scan_parts(eqn)

    def body(carried: list[Array], rows: list[Array]) -> tuple[list[Array], list[Array]]:
        results = evaluate(eqn.params["jaxpr"], *operands[:fixed], *carried, *rows)
        return results[: len(carried)], results[len(carried) :]

    length, reverse = eqn.params["length"], eqn.params["reverse"]
    carried, stacked = lax.scan(body, operands[fixed:whole], operands[whole:], length, reverse)
    return [*carried, *stacked]
