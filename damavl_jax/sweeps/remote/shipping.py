"""An experiment's games, learners and delays as bytes for a worker. They are never stored."""

import functools
import io
import pickle
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import jax

from damavl_jax.errors import InputError
from damavl_jax.learning.algorithms import ALGORITHMS
from damavl_jax.sweeps.remote import pytrees

_BUILT_IN: list[Any] = [x for each in ALGORITHMS.values() for x in (each, each.learner)]
"""These are known by their identity, so they go by their position here."""

_POSITIONS = {id(each): position for position, each in enumerate(_BUILT_IN)}
_CACHED_FUNCTION = type(functools.cache(len))
_lock = threading.Lock()


class _Pickler(cloudpickle.Pickler):
    def persistent_id(self, item: Any) -> int | None:
        return _POSITIONS.get(id(item))

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, _CACHED_FUNCTION) and not _is_in_a_library(item):
            return _cached, (item.__wrapped__, item.cache_parameters())
        if type(item) is functools.cached_property:  # It holds a lock in Python 3.11.
            return functools.cached_property, (item.func,), {"attrname": item.attrname}
        if isinstance(item, jax.Array) and item.dtype.itemsize >= 8:
            return _wide_array, (pickle.dumps(item),)
        reduced = super().reducer_override(item)
        is_copied_class = isinstance(item, type) and reduced is not NotImplemented
        if is_copied_class and (register := pytrees.registration(item)):
            create, arguments, state, _, _, set_state = reduced
            return create, arguments, (set_state, state, register), None, None, _finish_class
        return reduced


def _cached(function: Callable, parameters: dict[str, Any]) -> Callable:
    """Its cache starts empty, and must not be filled with the tracers of a first call."""

    @functools.lru_cache(**parameters)
    @functools.wraps(function)
    def evaluated(*arguments: Any, **keywords: Any) -> Any:
        with jax.ensure_compile_time_eval():
            return function(*arguments, **keywords)

    return evaluated


def _wide_array(data: bytes) -> jax.Array:
    """Outside its 64-bit mode, JAX would round the array to 32 bits."""
    with jax.enable_x64(True):
        return pickle.loads(data)


def _finish_class(cls: type, parts: tuple[Callable, Any, pytrees.Register]) -> None:
    set_state, state, register = parts
    set_state(cls, state)
    with suppress(ValueError):  # This process has had the class before.
        register(cls)


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, position: int) -> Any:
        return _BUILT_IN[position]


def pack(contents: Any) -> bytes:
    """A user's own functions go with their code, since a worker may not have their files."""
    try:
        with _lock, _own_modules_by_value():
            _Pickler(buffer := io.BytesIO()).dump(contents)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the experiment cannot be sent to the workers ({type(error).__name__}: {error}). "
            "Its functions must not use an open file, a lock or a connection."
        ) from error
    return buffer.getvalue()


def unpack(data: bytes) -> Any:
    try:
        return _Unpickler(io.BytesIO(data)).load()
    except ImportError as error:
        raise InputError(f"your functions need what is not installed there ({error}).") from None


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in already and getattr(module, "__name__", None) == name and _is_own(module)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_in_a_library(function: Any) -> bool:
    """Whether a worker finds it under its name."""
    found = sys.modules.get(function.__module__)
    if function.__module__ == "__main__" or _is_own(found):
        return False
    for name in getattr(function, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is function


def _is_own(module: Any) -> bool:
    """Whether it is a user's file, and no part of Python, of a library or of this package."""
    file = getattr(module, "__dict__", {}).get("__file__")
    if not isinstance(file, str) or module.__name__.partition(".")[0] in ("damavl_jax", "jax"):
        return False
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    installed = file.startswith(libraries) or "site-packages" in file or "dist-packages" in file
    return file.endswith(".py") and not installed
