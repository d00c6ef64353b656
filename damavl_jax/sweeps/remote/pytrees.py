"""How a user's class is registered as a pytree, so that its copy on a worker can be too.

A class that travels with its code is a new class on the worker, which JAX does not know.
"""

import dataclasses
import functools
import gc
import inspect
from collections.abc import Callable

from jax import tree_util

from damavl_jax.errors import InputError

Register = Callable[[type], object]


def registration(cls: type) -> Register | None:
    """What registers a copy of the class in the same way, or None if a copy needs nothing."""
    if not tree_util.is_tree_node(cls):
        return None
    if hasattr(cls, "tree_unflatten"):
        if hasattr(cls, "tree_flatten_with_keys"):
            return tree_util.register_pytree_with_keys_class
        if hasattr(cls, "tree_flatten"):
            return tree_util.register_pytree_node_class
    if functions := _registered_functions(cls):
        return _by_functions(*functions)
    if dataclasses.is_dataclass(cls):
        return _by_fields(cls)
    if issubclass(cls, tuple):  # JAX knows every named tuple.
        return None
    raise InputError(
        f"the pytree class {cls.__qualname__} cannot be sent to the workers. Make it a dataclass, "
        "or register it with jax.tree_util.register_pytree_node_class."
    )


def _registered_functions(cls: type) -> tuple[Callable, Callable] | None:
    """The functions that flatten and unflatten the class, if it was registered with any.

    JAX has no call that returns them. Among the objects that its registry refers to, they follow
    the class. A wrong find cannot change a result, since a worker compares what it has traced.
    """
    held = gc.get_referents(tree_util.default_registry)
    for owner, flatten, unflatten in zip(held, held[1:], held[2:], strict=False):
        if owner is cls and callable(flatten) and not isinstance(flatten, type):
            return flatten, unflatten
    return None


def _by_functions(flatten: Callable, unflatten: Callable) -> Register | None:
    if str(getattr(flatten, "__module__", "")).startswith("chex."):
        return None  # Such a class registers itself when it is first used.
    # Given only a function that flattens with keys, JAX wraps it into one that drops them.
    wrapped = inspect.getclosurevars(flatten).nonlocals if inspect.isfunction(flatten) else {}
    return functools.partial(
        tree_util.register_pytree_node,
        flatten_func=flatten,
        unflatten_func=unflatten,
        flatten_with_keys_func=wrapped.get("flatten_with_keys"),
    )


def _by_fields(cls: type) -> Register:
    """Flattening an instance whose fields hold their own names shows which of them are data."""
    names = [field.name for field in dataclasses.fields(cls) if field.init]
    probe: object = object.__new__(cls)
    for name in names:
        object.__setattr__(probe, name, name)
    data_fields, meta_fields = tree_util.default_registry.flatten_one_level(probe)
    return functools.partial(
        tree_util.register_dataclass,
        data_fields=list(data_fields),
        meta_fields=list(meta_fields),
        drop_fields=[name for name in names if name not in (*data_fields, *meta_fields)],
    )
