"""Whether a user's functions can reach a NumPy array that outlives their call."""

import functools
import gc
import sys
import types
from collections.abc import Iterator

import jax
import numpy as np

_LIBRARIES = {"damavl_jax", "jax", "jaxlib", "numpy", *sys.stdlib_module_names}


def any_in(*roots: object) -> bool:
    """It follows closures, defaults, globals and attributes, so it errs towards True.

    An array counts only behind a user's function or object. Our own hold arrays too, such as a
    table of delays, but no user's code reads those.
    """
    waiting = [(root, False) for root in roots]
    seen: dict[tuple[int, bool], object] = {}  # It keeps them alive, so that no id is reused.
    while waiting:
        value, behind_users = waiting.pop()
        if (id(value), behind_users) in seen or isinstance(value, jax.Array | types.ModuleType):
            continue
        seen[id(value), behind_users] = value
        if isinstance(value, np.ndarray):
            if behind_users:
                return True
            continue
        behind_users = behind_users or _is_users(value)
        waiting += [(inner, behind_users) for inner in _reached(value)]
    return False


def _is_users(value: object) -> bool:
    if isinstance(value, functools.partial):
        return _is_users(value.func)
    if isinstance(value, types.ModuleType):
        module = value.__name__
    elif isinstance(value, types.FunctionType):
        module = value.__globals__.get("__name__", "")
    else:
        module = (value if isinstance(value, type) else type(value)).__module__
    return str(module).partition(".")[0] not in _LIBRARIES


def _reached(value: object) -> Iterator[object]:
    if isinstance(value, types.FunctionType):
        yield from (value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value))
        if _is_users(value):
            yield from _named(value.__globals__, set(_names(value.__code__)), set())
    elif isinstance(value, type):
        yield from (dict(vars(base)) for base in value.__mro__ if _is_users(base))
    elif isinstance(value, jax.stages.Wrapped) and hasattr(value, "__wrapped__"):
        yield value.__wrapped__  # The rest of a jitted function is JAX's caches.
    else:
        yield from gc.get_referents(value)


def _named(scope: dict[str, object], names: set[str], modules: set[str]) -> Iterator[object]:
    """The values of these names in a scope, and in the user's modules that it names."""
    for name in names & scope.keys():
        value = scope[name]
        if not isinstance(value, types.ModuleType):
            yield value
        elif _is_users(value) and value.__name__ not in modules:
            modules.add(value.__name__)
            yield from _named(vars(value), names, modules)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
