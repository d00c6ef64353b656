"""What a user's function computes, and what it reads, found by tracing it."""

import contextlib
import contextvars
import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import Literal

T = TypeVar("T")

_memo: contextvars.ContextVar[dict | None] = contextvars.ContextVar("traced", default=None)


def trace(function: Callable, *arguments: Any) -> tuple[Any, Any]:
    """The jaxpr and the result's shapes. JAX's cache would miss a change of a global variable."""
    with jax.disable_jit(False):
        return jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)


def digest(jaxpr: Any) -> str:
    """A hash of a program and all its constants, which is the same in every process."""
    text = re.sub(r" at 0x[0-9a-f]+", "", str(jaxpr)).encode()
    return hashlib.sha256(text + b"".join(map(_bytes, _constants(jaxpr)))).hexdigest()[:16]


def identify(function: Callable, *arguments: Any) -> str:
    def find() -> str:
        with jax.numpy_dtype_promotion("standard"):
            return digest(trace(function, *arguments)[0])

    return remembered(function, None, find)


def _constants(jaxpr: Any) -> Iterator[Any]:
    """The text of a program leaves out its arrays, and those of the programs inside it."""
    yield from getattr(jaxpr, "consts", ())
    plain = getattr(jaxpr, "jaxpr", jaxpr)
    for atom in [*(atom for eqn in plain.eqns for atom in eqn.invars), *plain.outvars]:
        if isinstance(atom, Literal) and np.ndim(atom.val):
            yield atom.val
    for value in (value for eqn in plain.eqns for value in eqn.params.values()):
        for inner in value if isinstance(value, tuple | list) else [value]:
            if hasattr(inner, "eqns"):
                yield from _constants(inner)


def _bytes(constant: Any) -> bytes:
    is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()


def inputs_read(jaxpr: Any, wanted: list[bool] | None = None) -> list[bool]:
    """For each input, whether the `wanted` outputs may depend on it."""
    plain = getattr(jaxpr, "jaxpr", jaxpr)
    wanted = [True] * len(plain.outvars) if wanted is None else wanted
    needed = {id(atom) for atom, want in zip(plain.outvars, wanted, strict=True) if want}
    for eqn in reversed(plain.eqns):
        outputs = [id(var) in needed for var in eqn.outvars]
        if eqn.effects or any(outputs):
            inline = eqn.primitive.name == "jit" and not eqn.effects
            read = inputs_read(eqn.params["jaxpr"], outputs) if inline else [True] * len(eqn.invars)
            needed.update(id(atom) for atom, used in zip(eqn.invars, read, strict=True) if used)
    return [id(var) in needed for var in plain.invars]


@contextlib.contextmanager
def functions_unchanged() -> Iterator[None]:
    """No user's code runs in this block but to be traced, so each function is traced once."""
    token = _memo.set({})
    try:
        yield
    finally:
        _memo.reset(token)


def remembered(subject: Any, key: Any, find: Callable[[], T]) -> T:
    if (memo := _memo.get()) is None:
        return find()
    if (id(subject), key) not in memo:
        memo[id(subject), key] = subject, find()
    return memo[id(subject), key][1]
