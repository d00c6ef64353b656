"""Compile a whole loop into one CPU function.

By default XLA's CPU runtime dispatches each fused operation on its own, which costs more than
the arithmetic of a small game. XLA emits a call marked `xla_cpu_small_call` as one native
function instead. That mark is internal to XLA, so it is used only with the JAX versions
that it was tested on. Everywhere else the same program compiles in the ordinary way.
"""

import contextvars
import re
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jaxlib
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

T = TypeVar("T")

TESTED_VERSIONS = ("0.10.2",)

_NEEDS_RUNTIME = re.compile(
    r"hlo\.(case|cholesky|composite|convolution|custom_call|dot|fft|reduce_window|rng"
    r"|select_and_scatter|sort|top_k|triangular_solve)"
)
_inside = contextvars.ContextVar("inside_one_kernel", default=False)
_identity = jax.jit(lax.optimization_barrier)


def available(platform: str) -> bool:
    """Whether `one_kernel` and `cpu_options` can be used."""
    tested = all(module.__version__.startswith(TESTED_VERSIONS) for module in (jax, jaxlib))
    return platform == "cpu" and tested


def can_emit(program_text: str) -> bool:
    """Whether a lowered program is free of operations that need XLA's runtime.

    The engine uses none, but a user's delay function or schedule may.
    """
    return not _NEEDS_RUNTIME.search(program_text)


def one_kernel(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, marked to become one native function. Compile it with `cpu_options`."""

    def marked(*arguments: Any) -> T:
        # XLA aborts on a kernel with an unused argument. So empty arrays stay outside, and
        # `materialize` uses all the others.
        leaves, structure = jax.tree.flatten(arguments)

        def inner(given: list) -> T:
            used = iter(materialize(given))
            full = [next(used) if x.size else np.zeros(x.shape, x.dtype) for x in leaves]
            return function(*jax.tree.unflatten(structure, full))

        token = _inside.set(True)
        try:
            result = jax.jit(inner)([leaf for leaf in leaves if leaf.size])
        finally:
            _inside.reset(token)
        return set_xla_metadata(result, inlineable="false", xla_cpu_small_call="true")

    return marked


def inside() -> bool:
    """Whether the code being traced will be part of `one_kernel`."""
    return _inside.get()


def materialize(tree: T) -> T:
    """Compute `tree` once, here.

    Left alone, XLA repeats cheap work in every consumer and fuses scalar loads into vector
    loops. Its CPU pipeline drops optimisation barriers before it fuses, but it cannot fuse
    across a call. The call does nothing, and LLVM removes it.
    """
    if not _inside.get() or not jax.tree.leaves(tree):
        return tree
    with set_xla_metadata(inlineable="false"):
        return _identity(tree)


def finish_reads(tree: T) -> T:
    """Order these reads of a table before its next write, which can then happen in place."""
    return materialize(tree) if _inside.get() else lax.optimization_barrier(tree)
