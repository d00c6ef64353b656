"""A program with an error of a few roundings in each of its operations.

Two correct compilers round differently. Usually that moves a result by as little, but it can also
carry a draw across a boundary, or break a tie. Such a program shows where that can happen.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Literal

ERRORS = 251
"""How many errors a call takes. The operations use them in turn."""

_MOST_TURNS = 10_000  # A loop that waits for a tolerance might otherwise never end.
_ROUNDED = set(
    """add add_any atan2 cbrt cos cumlogsumexp cumprod cumsum custom_linear_solve digamma div
    dot_general erf erf_inv erfc exp exp2 expm1 integer_pow lgamma log log1p log2 logistic mul pow
    reduce_prod reduce_sum rsqrt sin sqrt square sub tan tanh""".split()  # noqa: SIM905
)

Shake = Callable[[Array], Array]


def evaluate(jaxpr: Any, errors: Array, *arguments: Array) -> list[Array]:
    """The results of what `jax.make_jaxpr` gave. `errors[ERRORS]` are in units of a rounding."""
    turns = itertools.cycle(range(ERRORS))

    def shake(x: Array) -> Array:
        if not jnp.issubdtype(x.dtype, jnp.floating):
            return x
        factor = 1 + errors[next(turns)].astype(x.dtype) * float(jnp.finfo(x.dtype).eps)
        return lax.mul(x, lax.broadcast(factor, x.shape))

    return _run(shake, jaxpr, arguments)


def _run(shake: Shake, closed: Any, arguments: Sequence[Any]) -> list[Any]:
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(atom: Any) -> Any:
        return jnp.asarray(atom.val, atom.aval.dtype) if isinstance(atom, Literal) else values[atom]

    for eqn in jaxpr.eqns:
        name, operands = eqn.primitive.name, list(map(read, eqn.invars))
        calls = [eqn.params[key] for key in ("jaxpr", "call_jaxpr", "call") if key in eqn.params]
        if name in _CONTROL:
            results = _CONTROL[name](shake, eqn, operands)
        elif calls and name != "reduce":
            results = _run(shake, calls[0], operands)
        else:
            results = eqn.primitive.bind(*operands, **eqn.params)
            results = results if eqn.primitive.multiple_results else [results]
        values.update(
            zip(eqn.outvars, map(shake, results) if name in _ROUNDED else results, strict=True)
        )
    return list(map(read, jaxpr.outvars))


def _cond(shake: Shake, eqn: Any, operands: list[Any]) -> list[Any]:
    branches = [lambda *x, b=branch: _run(shake, b, x) for branch in eqn.params["branches"]]
    return lax.switch(operands[0], branches, *operands[1:])


def _while(shake: Shake, eqn: Any, operands: list[Any]) -> list[Any]:
    """Under `vmap` the test has an answer for each element, and those that are done stand still."""
    params, first = eqn.params, eqn.params["cond_nconsts"]
    second = first + params["body_nconsts"]

    def going(carry: list[Any]) -> Array:
        return _run(shake, params["cond_jaxpr"], [*operands[:first], *carry])[0]

    def turn(state: tuple) -> tuple:
        count, mask, old = state

        def kept(before: Array, after: Array) -> Array:
            return lax.select(
                lax.broadcast_in_dim(mask, after.shape, range(mask.ndim)), after, before
            )

        new = _run(shake, params["body_jaxpr"], [*operands[first:second], *old])
        new = list(map(kept, old, new)) if mask.ndim else new
        return count + 1, going(new), new

    start = np.int32(0), going(operands[second:]), operands[second:]
    return lax.while_loop(lambda x: x[1].any() & (x[0] < _MOST_TURNS), turn, start)[2]


def _scan(shake: Shake, eqn: Any, operands: list[Any]) -> list[Any]:
    """What is scanned or stacked has one more axis outside the body than inside."""
    body, params = eqn.params["jaxpr"], eqn.params
    whole = sum(x.aval.ndim == y.ndim for x, y in zip(eqn.invars, body.in_avals, strict=True))
    carried = sum(x.aval.ndim == y.ndim for x, y in zip(eqn.outvars, body.out_avals, strict=True))

    def turn(carry: list[Any], items: list[Any]) -> tuple[list[Any], list[Any]]:
        results = _run(shake, body, [*operands[: whole - carried], *carry, *items])
        return results[:carried], results[carried:]

    start, items = operands[whole - carried : whole], operands[whole:]
    end, stacks = lax.scan(turn, start, items, params["length"], params["reverse"])
    return [*end, *stacks]


_CONTROL = {"cond": _cond, "while": _while, "scan": _scan}
