"""Tracing a function with the numbers that it reads now, and not those that JAX remembers.

JAX takes all that a function reads to be constant, and remembers it in two places:

- It converts a NumPy array once, and reuses that copy while any trace still holds it. It does so
  even after 64-bit mode has been switched on or off.
- It traces a function that is given to `jit`, `scan`, `cond` and the like once.
"""

import contextlib
import os
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

Traced = tuple[ClosedJaxpr, Any]
"""A jaxpr, and the shapes of its result."""

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_LIBRARIES = tuple(folder + os.sep for folder in (*jax.__path__, _PACKAGE))

# It is part of the key of JAX's caches, so a new value makes JAX trace every helper again.
_occasion = jax.make_user_context()

# The arrays of 64 bits that functions have read, by their ids.
_wide_arrays: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()


def up_to_date(trace: Callable[[], Traced]) -> Traced:
    """What `trace` gives once JAX has forgotten any old numbers. Later traces get the same."""
    remembered = current = trace()
    helpers = _has_helpers(remembered[0])

    def again() -> Traced:
        with _occasion(object()) if helpers else contextlib.nullcontext():
            return trace()

    if helpers:
        _forget_copies(remembered[0])
        current = again()
    if _forget_copies(current[0]):
        current = again()
        _forget_copies(current[0])
    if helpers and list(_contents(current[0])) != list(_contents(remembered[0])):
        jax.clear_caches()  # JAX has no way to forget one helper, given only its trace.
    for constant in _copies(current[0]):
        if constant.itemsize == 8 and isinstance(constant.base, np.ndarray):
            _wide_arrays[id(constant.base)] = constant.base  # At its own width, a copy is a view.
    return current


def after_32_bits(trace: Callable[[], Traced]) -> Traced:
    """What `trace` gives if JAX keeps the copies that its helpers got in 32-bit mode."""
    with _occasion(object()):
        with jax.enable_x64(False):
            trace()
        traced = trace()
    _forget_copies(traced[0])
    return traced


@contextlib.contextmanager
def x64(enabled: bool) -> Iterator[None]:
    """`jax.enable_x64`, with no copy of a user's array passing into the block or out of it."""
    switches = enabled != jax.config.jax_enable_x64
    if switches:
        _forget_wide_arrays()
    try:
        with jax.enable_x64(enabled):
            yield
    finally:
        if switches:
            _forget_wide_arrays()


def _forget_wide_arrays() -> None:
    # JAX has a copy only of an array that it watches. The first weak reference is our own.
    arrays = [reference() for reference in _wide_arrays.valuerefs()]
    if watched := [array for array in arrays if weakref.getweakrefcount(array) > 1]:
        _forget_copies(jax.make_jaxpr(lambda: [jnp.asarray(array) for array in watched])())


def inner_jaxprs(eqn: JaxprEqn) -> Iterator[Any]:
    for value in eqn.params.values():
        for inner in value if isinstance(value, tuple | list) else [value]:
            if hasattr(inner, "eqns"):
                yield inner


def constant_bytes(constant: Any) -> bytes:
    is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()


def _plain(jaxpr: Jaxpr | ClosedJaxpr) -> Jaxpr:
    return getattr(jaxpr, "jaxpr", jaxpr)


def _nested(jaxpr: Jaxpr | ClosedJaxpr) -> Iterator[Jaxpr | ClosedJaxpr]:
    """It, and then all those inside it."""
    yield jaxpr
    for eqn in jaxpr.eqns:
        for inner in inner_jaxprs(eqn):
            yield from _nested(inner)


def _has_helpers(jaxpr: ClosedJaxpr) -> bool:
    """Whether some of the user's code was traced apart, so that JAX may have remembered it."""
    _, *inner = _nested(jaxpr)
    sources = (_plain(each).debug_info.func_filename or "" for each in inner)
    return any(not source.startswith(_LIBRARIES) for source in sources)


def _constants(jaxpr: Jaxpr | ClosedJaxpr) -> Iterator[Any]:
    for each in _nested(jaxpr):
        yield from getattr(each, "consts", ())
        operands = [atom for eqn in each.eqns for atom in eqn.invars]
        for atom in [*operands, *_plain(each).outvars]:
            if isinstance(atom, Literal):
                yield atom.val


def _copies(jaxpr: ClosedJaxpr) -> Iterator[np.ndarray]:
    """The constants that JAX made from NumPy arrays. It keeps them in a subclass of its own."""
    for constant in _constants(jaxpr):
        if isinstance(constant, np.ndarray) and type(constant).__module__.startswith("jax."):
            yield constant


def _forget_copies(jaxpr: ClosedJaxpr) -> bool:
    """Make JAX convert this trace's NumPy arrays again when it next meets them. False if none.

    JAX offers no call for that, and we cannot end every trace that holds a copy: some are the
    user's. But it watches each copy through a weak reference, whose callback drops the copy from
    its table. So we call that early. The copy stays valid for the traces that hold it.
    """
    forgotten = False
    for copy in _copies(jaxpr):
        for reference in weakref.getweakrefs(copy):
            if (forget := reference.__callback__) is not None:
                forget(reference)
                forgotten = True
    return forgotten


def _contents(jaxpr: ClosedJaxpr) -> Iterator[object]:
    """Plain data that is equal for two traces of a function, unless what it reads has changed."""
    for constant in _constants(jaxpr):
        yield constant_bytes(constant) if hasattr(constant, "shape") else repr(constant)
    for each in map(_plain, _nested(jaxpr)):
        results = [var for eqn in each.eqns for var in eqn.outvars]
        numbers = {id(var): n for n, var in enumerate([*each.constvars, *each.invars, *results])}
        for eqn in each.eqns:
            yield eqn.primitive.name, [numbers.get(id(atom)) for atom in eqn.invars]
            yield [str(var.aval) for var in eqn.outvars]
            yield [value for value in eqn.params.values() if _is_numbers(value)]
        yield [numbers.get(id(atom)) for atom in each.outvars]


def _is_numbers(value: object) -> bool:
    """Whether a parameter is a number or a tuple of them, such as an exponent or an axis."""
    if isinstance(value, tuple):
        return all(map(_is_numbers, value))
    return isinstance(value, int | float | np.integer)
