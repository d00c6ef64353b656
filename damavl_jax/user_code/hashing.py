"""A user's function as a hash of what it computes.

Each value is hashed from its operation and its operands, and an input from its name. So the hash
ignores what no result depends on, the names and order of steps, `jit`, and how JAX prints.
Stored sweeps hold these hashes, so a change here must leave them as they are.
"""

import contextlib
import contextvars
import enum
import hashlib
import re
import sysconfig
import types
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from damavl_jax.user_code import tracing

_NO_MEANING = {"sharding", "out_sharding", "weak_type", "name"}
_DEEPEST = 12  # of the Python objects that a callback holds


class Identity(NamedTuple):
    """Together they key a compiled program."""

    lasting: str  # the same in every process
    live: str = ""  # unique, if it calls back into Python objects, whose state no hash can follow


class _Manner(NamedTuple):
    """How a function is traced for its hash."""

    trace: Callable[..., tuple[Any, Any]] = tracing.trace
    # Runs set the precision of products themselves, so only one that the function names counts.
    products: str | None = None


_TODAY = _Manner()
_manner = contextvars.ContextVar("manner", default=_TODAY)
_hashing = contextvars.ContextVar("hashing", default=False)


def under_way() -> bool:
    """Whether a function is being traced for its hash.

    A part of ours that users build on then keeps to the form that stored hashes were made of.
    """
    return _hashing.get()


@contextlib.contextmanager
def for_a_hash() -> Iterator[None]:
    token = _hashing.set(True)
    try:
        yield
    finally:
        _hashing.reset(token)


@contextlib.contextmanager
def as_in_0_2(after_32_bits: bool = False) -> Iterator[None]:
    """Hashes as version 0.2 made them. There JAX's setting for matrix products counted."""
    trace = tracing.trace_after_32_bits if after_32_bits else tracing.trace
    token = _manner.set(_Manner(trace=trace, products=jax.config.jax_default_matmul_precision))
    try:
        with tracing.functions_unchanged():  # A memo of its own keeps these apart from today's.
            yield
    finally:
        _manner.reset(token)


def of_call(function: Callable, *arguments: Any) -> Identity:
    """For arguments of these shapes. Leaves that are no arrays stay as they are."""
    pairs, nesting = jax.tree.flatten_with_path(arguments)
    arrays = {_name(path): leaf for path, leaf in pairs if hasattr(leaf, "dtype")}

    def call(*given: Any) -> Any:
        traced = dict(zip(arrays, given, strict=True))
        leaves = (traced.get(_name(path), leaf) for path, leaf in pairs)
        return function(*jax.tree.unflatten(nesting, leaves))

    manner = _manner.get()
    precision = jax.default_matmul_precision(manner.products)
    with for_a_hash(), jax.numpy_dtype_promotion("standard"), precision:
        jaxpr, result = manner.trace(call, *arrays.values())
    inputs = [_hash(name, x.shape, str(x.dtype)) for name, x in arrays.items()]
    names = [_name(path) for path, _ in jax.tree.leaves_with_path(result)]
    return Identity(_hash(names, _results(jaxpr, inputs)), uuid.uuid4().hex * _calls_back(jaxpr))


def identify(function: Callable, *arguments: Any) -> Identity:
    """`of_call` for a function that always gets the same arguments."""
    return tracing.remembered(function, None, lambda: of_call(function, *arguments))


def join(*parts: Identity) -> Identity:
    return Identity(_hash([part.lasting for part in parts]), "".join(part.live for part in parts))


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _hash(*plain: Any) -> str:
    return hashlib.sha256(repr(plain).encode()).hexdigest()[:16]


def _calls_back(closed: Any) -> bool:
    equations = getattr(closed, "jaxpr", closed).eqns
    inner = (jaxpr for eqn in equations for jaxpr in tracing.inner_jaxprs(eqn))
    return any(x.effects or "callback" in x.params for x in equations) or any(
        map(_calls_back, inner)
    )


def _results(closed: Any, inputs: Sequence[str], depth: int = 0) -> list[str]:
    """The hash of each result. `depth` counts the loops around, whose variables must differ."""
    jaxpr = getattr(closed, "jaxpr", closed)
    constants = map(_array, getattr(closed, "consts", ()))
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

    def read(atom: Any) -> str:
        kind = atom.aval.dtype
        return _array(np.asarray(atom.val, kind)) if isinstance(atom, Literal) else known[atom]

    for eqn in jaxpr.eqns:
        results = _equation(eqn, [read(atom) for atom in eqn.invars], depth)
        known.update(zip(eqn.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _equation(eqn: Any, operands: list[str], depth: int) -> list[str]:
    name, params = eqn.primitive.name, eqn.params
    kinds = [(var.aval.shape, str(var.aval.dtype)) for var in eqn.outvars]
    if (inner := tracing.called(eqn)) is not None:
        return _results(inner, operands, depth)
    if name == "convert_element_type" and eqn.invars[0].aval.dtype == eqn.outvars[0].aval.dtype:
        return operands
    if name == "cond":
        branches = (_results(branch, operands[1:], depth) for branch in params["branches"])
        return [_hash(name, operands[0], each) for each in zip(*branches, strict=True)]
    if name in ("while", "scan"):
        whole = _hash(name, (_while if name == "while" else _scan)(eqn, operands, depth))
    else:
        meant = {k: x for k, x in sorted(params.items()) if x is not None and k not in _NO_MEANING}
        plain = {k: _python(x, []) if k == "callback" else _parameter(x) for k, x in meant.items()}
        whole = _hash(name, plain, operands)
    return [_hash(whole, position, kind) for position, kind in enumerate(kinds)]


def _carried(first: Sequence[str], depth: int) -> list[str]:
    return [_hash("carried", depth, position, start) for position, start in enumerate(first)]


def _while(eqn: Any, operands: list[str], depth: int) -> Any:
    first, second = eqn.params["cond_nconsts"], len(operands) - len(eqn.outvars)
    carried = _carried(operands[second:], depth)
    test = _results(eqn.params["cond_jaxpr"], [*operands[:first], *carried], depth + 1)
    body = _results(eqn.params["body_jaxpr"], [*operands[first:second], *carried], depth + 1)
    return operands[second:], test, body


def _scan(eqn: Any, operands: list[str], depth: int) -> Any:
    body, (fixed, whole) = eqn.params["jaxpr"], tracing.scan_parts(eqn)
    rows = [_hash("row", depth, operand) for operand in operands[whole:]]
    inputs = [*operands[:fixed], *_carried(operands[fixed:whole], depth), *rows]
    results = _results(body, inputs, depth + 1)
    return eqn.params["length"], eqn.params["reverse"], operands[fixed:whole], results


def _parameter(value: Any) -> Any:
    if hasattr(value, "eqns"):
        count = len(getattr(value, "jaxpr", value).invars)
        return _results(value, [str(position) for position in range(count)])
    if isinstance(value, tuple | list):
        return list(map(_parameter, value))
    if isinstance(value, np.ndarray | jax.Array):
        return _array(value)
    if isinstance(value, np.generic):
        return repr(value.item())
    return value.name if isinstance(value, enum.Enum) else re.sub(r" at 0x\w+", "", repr(value))


def _array(value: Any) -> str:
    data = tracing.constant_bytes(value)
    return _hash(np.shape(value), str(value.dtype), hashlib.sha256(data).hexdigest())


def _python(value: Any, around: list[Any]) -> Any:
    """A callback as plain data: its code, and what that can reach by its closure and by name."""

    def inside(items: Any) -> list[Any]:
        return [_python(item, [*around, value]) for item in items]

    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray | jax.Array) and value.dtype != object:
        return _array(value)
    if isinstance(value, types.ModuleType | type | types.BuiltinFunctionType | np.ufunc):
        return value.__name__
    if len(around) > _DEEPEST or any(value is outer for outer in around):
        return type(value).__name__
    if isinstance(value, tuple | list):
        return _hash(inside(value))
    if isinstance(value, dict | set | frozenset):
        return _hash(sorted(map(repr, inside(value.items() if isinstance(value, dict) else value))))
    if isinstance(value, types.CodeType):
        return _hash(value.co_code, value.co_names, inside(value.co_consts))
    if isinstance(value, types.MethodType):
        return _hash(inside([value.__func__, value.__self__]))
    if isinstance(value, types.FunctionType):
        return _hash(inside(_reached(value)))
    try:
        state = value.__reduce_ex__(2)[1:3]
    except Exception:  # Such as an open file or a lock.
        state = getattr(value, "__dict__", None)
    return _hash(inside([state, vars(type(value)).get("__call__")]))


def _reached(function: Any) -> Iterator[Any]:
    """A library's function goes by its name, and by the user's that it may wrap."""
    code = function.__code__
    libraries = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    if code.co_filename.startswith((*libraries, *jax.__path__, "<frozen")):
        yield function.__qualname__
    else:
        yield code
        yield {k: function.__globals__[k] for k in _names(code) if k in function.__globals__}
    yield function.__defaults__, function.__kwdefaults__
    for cell in function.__closure__ or ():
        if cell != types.CellType():
            yield cell.cell_contents


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
