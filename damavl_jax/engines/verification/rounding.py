"""A program with an error of a few roundings in each of its operations.

Two correct compilers round differently. Usually that moves a result by as little, but it can also
carry a draw across a boundary, or break a tie. Such a program shows where that can happen.
"""

import itertools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

from damavl_jax.user_code import tracing

ERRORS = 251
"""How many errors a call takes. The operations use them in turn."""

_MOST_TURNS = 10_000  # A loop that waits for a tolerance might otherwise never end.
_ROUNDED = set(
    """add add_any atan2 bessel_i0e bessel_i1e cbrt cholesky conv_general_dilated cos cumlogsumexp
    cumprod cumsum custom_linear_solve digamma div dot_general erf erf_inv erfc exp exp2 expm1
    igamma igammac integer_pow lgamma log log1p log2 logistic lu mul polygamma polynomial pow
    random_gamma reduce_prod reduce_sum regularized_incomplete_beta rsqrt sin sqrt square sub tan
    tanh triangular_solve zeta""".split()  # noqa: SIM905
)

Shake = Callable[[Array], Array]


def evaluate(jaxpr: ClosedJaxpr, errors: Array, *arguments: Array) -> list[Array]:
    """The results of what `jax.make_jaxpr` gave. `errors[ERRORS]` are in units of a rounding."""
    turns = itertools.cycle(range(ERRORS))

    def shake(x: Array) -> Array:
        if not jnp.issubdtype(x.dtype, jnp.floating):
            return x
        factor = 1 + errors[next(turns)].astype(x.dtype) * float(jnp.finfo(x.dtype).eps)
        return lax.mul(x, lax.broadcast(factor, x.shape))

    return _run(shake, jaxpr, arguments)


def one_at_a_time(jaxpr: ClosedJaxpr, *arguments: object) -> list[Array]:
    """Its results with no errors added, and with each operation compiled by itself."""
    with jax.disable_jit():
        return _run(lambda x: x, jaxpr, arguments)


def _run(shake: Shake, closed: ClosedJaxpr, arguments: Sequence) -> list[Array]:
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(atom: Literal | Var) -> Array:
        kind = getattr(atom.aval, "dtype", None)
        return jnp.asarray(atom.val, kind) if isinstance(atom, Literal) else values[atom]

    for eqn in jaxpr.eqns:
        name, operands = eqn.primitive.name, list(map(read, eqn.invars))
        if name in _CONTROL:
            results = _CONTROL[name](shake, eqn, operands)
        elif (inner := tracing.called(eqn)) is not None:
            results = _run(shake, inner, operands)
        else:
            results = tracing.bind(eqn, operands)
        values.update(
            zip(eqn.outvars, map(shake, results) if name in _ROUNDED else results, strict=True)
        )
    return list(map(read, jaxpr.outvars))


def _cond(shake: Shake, eqn: JaxprEqn, operands: list[Array]) -> list[Array]:
    branches = [lambda *x, b=branch: _run(shake, b, x) for branch in eqn.params["branches"]]
    return lax.switch(operands[0], branches, *operands[1:])


def _while(shake: Shake, eqn: JaxprEqn, operands: list[Array]) -> list[Array]:
    """Under `vmap` the test has an answer for each element, and those that are done stand still."""
    params, first = eqn.params, eqn.params["cond_nconsts"]
    second = first + params["body_nconsts"]

    def going(carry: list[Array]) -> Array:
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


def _scan(shake: Shake, eqn: JaxprEqn, operands: list[Array]) -> list[Array]:
    params, (fixed, whole) = eqn.params, tracing.scan_parts(eqn)

    def turn(carry: list[Array], items: list[Array]) -> tuple[list[Array], list[Array]]:
        results = _run(shake, params["jaxpr"], [*operands[:fixed], *carry, *items])
        return results[: len(carry)], results[len(carry) :]

    start, items = operands[fixed:whole], operands[whole:]
    end, stacks = lax.scan(turn, start, items, params["length"], params["reverse"])
    return [*end, *stacks]


_CONTROL = {"cond": _cond, "while": _while, "scan": _scan}
