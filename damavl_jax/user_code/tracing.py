"""Tracing a user's function, and finding what it reads."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from damavl_jax.errors import InputError
from damavl_jax.user_code import retracing
from damavl_jax.user_code.retracing import constant_bytes as constant_bytes
from damavl_jax.user_code.retracing import inner_jaxprs as inner_jaxprs

T = TypeVar("T")

_CALLS = """jit closed_call eval_jaxpr custom_jvp_call custom_vjp_call custom_vmap_call remat2
checkpoint""".split()  # noqa: SIM905

_memo: contextvars.ContextVar[dict | None] = contextvars.ContextVar("traced", default=None)


def trace(function: Callable, *arguments: Any) -> tuple[Any, Any]:
    """The jaxpr and the result's shapes, with the variables and arrays that it reads now.

    The function may be called several times.
    """
    return retracing.up_to_date(lambda: _trace(function, *arguments))


def trace_after_32_bits(function: Callable, *arguments: Any) -> tuple[Any, Any]:
    """As version 0.2 traced a game in float64, with the arrays of helpers rounded to float32."""
    return retracing.after_32_bits(lambda: _trace(function, *arguments))


def _trace(function: Callable, *arguments: Any) -> retracing.Traced:
    """Through a new function, since JAX would remember its trace of one that it knows."""
    with jax.disable_jit(False):
        return jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)


@contextlib.contextmanager
def in_precision(dtype: str) -> Iterator[None]:
    """As a run of this precision traces its functions.

    By default an accelerator would round the operands of a matrix product to about three digits.
    """
    with retracing.x64(dtype == "float64"), jax.default_matmul_precision("highest"):
        yield


@contextlib.contextmanager
def on_the_host(dtype: str = "float64") -> Iterator[None]:
    """`in_precision` on the CPU, whatever the default device is. A TPU has no true float64."""
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX was told to use no CPU.
        device = jax.config.jax_default_device
    with jax.default_device(device), in_precision(dtype):
        yield


@contextlib.contextmanager
def explained(where: str) -> Iterator[None]:
    """Whatever goes wrong in tracing a user's function becomes an `InputError` that says where."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"{where}: Python needs a number that is known only as the run goes, as in `if`, "
            "`while`, `min`, `float` or a NumPy function. Use jnp.where, jax.lax.cond and "
            f"jax.numpy. JAX says: {str(error).splitlines()[0]}"
        ) from error
    except Exception as error:
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error


def check_numbers(
    name: str, parameters: str, function: Callable, arguments: tuple, shape: tuple[int, ...] = ()
) -> None:
    """Refuse a user's function that cannot be traced, or gives no real numbers of this shape."""
    with explained(f"{name} of ({parameters})"):
        _, result = trace(function, *arguments)
    if getattr(result, "shape", None) != shape:
        found = f"the shape {list(result.shape)}" if hasattr(result, "shape") else f"{result!r:.80}"
        wanted = f"an array of the shape {list(shape)}" if shape else "one number"
        raise InputError(f"{name} must return {wanted}, not {found}.")
    if not any(jnp.issubdtype(result.dtype, kind) for kind in (jnp.integer, jnp.floating, bool)):
        raise InputError(f"{name} must return real numbers, not {result.dtype}.")


def called(eqn: Any) -> Any:
    """The jaxpr that an equation only stands for, or None."""
    if eqn.primitive.name == "call_hi_primitive":
        simpler = functools.partial(eqn.primitive.to_lojax, **eqn.params)
        return _trace(simpler, *(atom.aval for atom in eqn.invars))[0]
    return next(inner_jaxprs(eqn)) if eqn.primitive.name in _CALLS else None


def bind(eqn: Any, operands: Sequence[jax.Array]) -> list[jax.Array]:
    """The results of an equation for these operands. It must not be one that `called` opens."""
    results = eqn.primitive.bind(*operands, **eqn.params)
    return list(results) if eqn.primitive.multiple_results else [results]


def scan_parts(eqn: Any) -> tuple[int, int]:
    """Where a scan's carried operands begin and end. Those after them are scanned.

    JAX versions say so in different ways, but what is scanned or stacked always gains an axis.
    """
    body = eqn.params["jaxpr"]
    whole = sum(x.aval.ndim == y.ndim for x, y in zip(eqn.invars, body.in_avals, strict=True))
    carried = sum(x.aval.ndim == y.ndim for x, y in zip(eqn.outvars, body.out_avals, strict=True))
    return whole - carried, whole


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
