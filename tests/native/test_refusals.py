"""A refusal names the function that the user called, and where."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from damavl_jax import native
from damavl_jax.native import graph, rewrites
from tests.native.common import natively


def refusal(function, size=2):
    with pytest.raises(native.Unsupported) as caught:
        natively(function, np.ones((size, size), np.float32))
    return str(caught.value)


def place(function, below=1):
    line = function.__code__.co_firstlineno + below
    return f"{function.__name__} (test_refusals.py, line {line})"


def act(x):
    return jnp.linalg.eigh(x)[0]


def update(x):
    return jnp.linalg.eigh(x)[0]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda f: f,
        jax.jit,
        lambda f: lambda x: jax.vmap(f)(x[None]),
        lambda f: lambda x: lax.map(f, x[None]),
        lambda f: jax.grad(lambda x: f(x).sum()),
    ],
)
def test_each_caller_of_a_jitted_function_is_named(wrap):
    for function in (act, update):
        wanted = f"it has no primitive eigh, which jnp.linalg.eigh needs in {place(function)}"
        assert refusal(wrap(function)) == wanted


def test_the_outermost_function_of_jax_is_named():
    def rank(x):
        return jnp.linalg.matrix_rank(x)

    def factors(x):
        return lax.linalg.qr(x)

    def waves(x):
        return jnp.fft.fft(x).real

    assert refusal(rank).endswith(f"svd, which jnp.linalg.matrix_rank needs in {place(rank)}")
    assert refusal(factors).endswith(f"qr, which jax.lax.linalg.qr needs in {place(factors)}")
    assert refusal(waves).endswith(f"complex64 numbers, which jnp.fft.fft needs in {place(waves)}")


@pytest.mark.parametrize(
    ("function", "size", "limit", "name"),
    [
        (lambda x: jnp.median(x[0]), 129, "sorts no more than 128 numbers", "jnp.median"),
        (lambda x: lax.top_k(x, 129), 129, "the 128 greatest", "jax.lax.top_k"),
        (lambda x: jnp.linalg.inv(x), 33, "up to 32 rows", "jnp.linalg.inv"),
        (lambda x: jnp.convolve(x[0], x[1]), 129, "1 to 128 numbers", "jnp.convolve"),
    ],
)
def test_a_limit_is_given(function, size, limit, name):
    message = refusal(function, size)
    assert limit in message and message.endswith(f"rules out {name} in {place(function, 0)}")


def test_a_parameter_that_a_rewrite_does_not_take_is_refused(monkeypatch):
    monkeypatch.setattr(rewrites, "parameters", lambda name: frozenset({"is_stable"}))
    assert "top_k with the parameter k, which" in refusal(lambda x: lax.top_k(x, 1))


def test_an_operation_of_unknown_source_gives_the_reason_alone():
    op = graph.Op("add", [], [], {})
    assert str(op.refusal("it cannot")) == "it cannot"


def test_the_source_of_an_operation():
    block = graph.build(jax.make_jaxpr(act)(np.eye(2, dtype=np.float32)))
    assert str(block.ops[-1].refusal("no")).endswith(f"jnp.linalg.eigh in {place(act)}")
