"""Primitives that are easiest to state in JAX, in terms of simpler ones.

A rule takes a primitive's operands, and by keyword those of its parameters that it knows.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax

from damavl_jax.native.rewrites import (
    elementary,
    erf_inv,
    incomplete,
    keys,
    matrices,
    ordering,
    samplers,
    shapes,
    special,
    windows,
)
from damavl_jax.native.rewrites.common import Unfit

__all__ = ["RULES", "Unfit", "expand", "parameters", "unfold"]

RULES: dict[str, Callable] = {
    name: rule
    for module in (
        elementary,
        erf_inv,
        incomplete,
        keys,
        matrices,
        ordering,
        samplers,
        shapes,
        special,
        windows,
    )
    for name, rule in module.RULES.items()
}

_IN_DOUBLES = {*erf_inv.RULES, *special.RULES}


@functools.cache
def parameters(name: str) -> frozenset[str]:
    """The parameters that the rule of this primitive takes, if there is a rule."""
    taken = inspect.signature(RULES[name]).parameters.values() if name in RULES else ()
    return frozenset(each.name for each in taken if each.kind == each.KEYWORD_ONLY)


def expand(eqn: Any) -> Any:
    """The jaxpr that replaces an equation.

    Raises:
        Unfit: if the operands are too large for the rule.
    """
    name = eqn.primitive.name
    params = {key: value for key, value in eqn.params.items() if key in parameters(name)}
    avals = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in eqn.invars]
    with (
        jax.enable_x64(True) if name in _IN_DOUBLES else contextlib.nullcontext(),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        return jax.make_jaxpr(functools.partial(RULES[name], **params))(*avals)


def unfold(eqn: Any) -> Any:
    """The jaxpr of an equation that JAX itself defines by simpler ones, as it does searchsorted."""
    avals = [atom.aval for atom in eqn.invars]
    return jax.make_jaxpr(functools.partial(eqn.primitive.to_lojax, **eqn.params))(*avals)
