"""The functions that are rewritten in plain JAX agree with XLA, corners included."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from jax import lax, random
from jax.scipy import linalg, special

from tests.native.common import assert_agree, check, natively, wide_types

FLOATS = pytest.mark.parametrize("dtype", [np.float32, np.float64])
CORNERS = [0, -0.0, 1, -1, 2, -2, 0.5, -0.5, 1e-30, -1e-30, 1e30, -1e30, np.inf, -np.inf, np.nan]

NEW = jax.__version_info__ >= (0, 12)
"""Before, XLA's own float64 `betainc` is off by 120 roundings, and an infinite shape or rate has no
rule. A small Poisson rate also stands in as 10⁵ there, whose rounding moves the other draws."""


def slope(function):
    return jax.grad(lambda *arguments: function(*arguments).sum())


def keys(*shape):
    return np.random.default_rng(0).integers(0, 2**32, (*shape, 2), np.uint32)


@FLOATS
def test_elementary_functions_and_gradients(dtype):
    def branch(x):
        return lax.cond(x[0] > 0.3, lambda: x * x, lambda: jnp.exp(x))

    def functions(x, corners, whole):
        return {
            "log2": jnp.log2(corners),
            "tanh": slope(jnp.tanh)(x),
            "cond": (slope(branch)(x[0]), jax.vmap(slope(branch))(x)),
            "diag": jax.vmap(lambda row: jnp.diag(jnp.outer(row, row)))(x),
            "polyval": (jnp.polyval(x[0], x), jnp.polyval(whole[:3], whole)),
            "ndtr": special.ndtr(corners),
            "frexp": jnp.frexp(x),
            "clz": lax.clz(whole),
            "cumlogsumexp": [lax.cumlogsumexp(corners), lax.cumlogsumexp(x, 1, reverse=True)],
        }

    x = np.random.default_rng(0).normal(size=(3, 4)).astype(dtype)
    whole = np.array([0, 1, -1, 7, 2**20, -(2**31)], np.int32)
    check(functions, x, np.array([-np.inf, *CORNERS, 3, 0.999], dtype), whole, ulps=8, floor=1)


@FLOATS
@pytest.mark.skipif(not hasattr(lax, "log2"), reason="this JAX divides two logarithms")
def test_log2_is_exact_at_powers_of_two(dtype):
    powers = np.arange(np.finfo(dtype).minexp, np.finfo(dtype).maxexp).astype(dtype)
    with wide_types():
        np.testing.assert_array_equal(natively(jnp.log2, 2**powers), powers)


@FLOATS
def test_erf_inv_is_good_to_a_few_bits(dtype):
    tails = 1 - np.geomspace(np.finfo(dtype).epsneg, 0.5, 1000)
    y = np.concatenate([np.linspace(-1, 1, 1001), tails, CORNERS]).astype(dtype)
    with wide_types():
        got = natively(lax.erf_inv, y)
    assert_agree(got, scipy.special.erfinv(y.astype(float)).astype(dtype), ulps=4)


@FLOATS
def test_special_functions(dtype):
    def functions(x, positive):
        return {
            "gammaln": special.gammaln(x),
            "digamma": special.digamma(x),
            "trigamma": slope(special.digamma)(x),
            "polygamma": lax.polygamma(positive // 8, positive),
            "zeta": special.zeta(positive, positive[::-1]),
            "bessel": (special.i0e(x), special.i1e(x)),
            "betaln": special.betaln(positive / 8, positive[::-1] / 8),
        }

    ordinary = [1e-3, 0.98, 1.02, 1.4616, 1.97, 2.03, 9.9, 10, 19.9, 20.1, 171.5, 1e6, -2.4, -7.75]
    positive = np.linspace(0.25, 30, 8, dtype=dtype)
    check(functions, np.array(CORNERS + ordinary, dtype), positive, ulps=64, floor=1)


@FLOATS
def test_incomplete_gamma_and_beta(dtype):
    def functions(a, b, x):
        usual = (a > 0) & (a < np.inf) & (b < np.inf)
        return {
            "lower": special.gammainc(a, b),
            "upper": special.gammaincc(a, b),
            "slope": jnp.where(usual, slope(special.gammainc)(a, b), 0),
            "beta": special.betainc(a, b, x) if NEW or dtype == np.float32 else None,
        }

    sizes = [-1, 0, 0.01, 0.5, 1, 3, 7.5, np.inf, np.nan]
    grid = np.array(list(itertools.product(sizes, sizes, [0, 0.1, 0.7, 1, 2])), dtype)
    if not NEW:
        grid = grid[grid[:, 0] != np.inf]
    check(functions, *grid.T, ulps=64, floor=1)


@pytest.mark.parametrize("dtype", [np.float32, np.int32])
def test_searches_and_ranks_break_ties_as_xla_does(dtype):
    def functions(x, wanted):
        line = jnp.sort(x)
        return {
            "top_k": [lax.top_k(x, k) for k in (0, 2, len(x))],
            "flags": lax.top_k(x > 0, 3),
            "searchsorted": [
                jnp.searchsorted(line, wanted, side, method=method)
                for side, method in [("left", "scan"), ("right", "scan"), ("right", "compare_all")]
            ],
            "nonzero": jnp.nonzero(x, size=3),
        }

    values = [0, 0, 1, -1, -(2**31), 2**31 - 1]
    if dtype != np.int32:
        values = [0, -0.0, 1, -1, np.inf, -np.inf, np.nan, -np.nan]
    x = np.random.default_rng(0).choice(np.array(values, dtype), (2, 6, 7))
    check(jax.vmap(functions), *x)


def test_long_rows_and_interpolation():
    def functions(x, line):
        return lax.top_k(x, 5, axis=0), jnp.interp(x[:9], line, line * line), jnp.digitize(x, line)

    x = np.random.default_rng(0).normal(size=(600, 2)).round(1)
    x[:3, 0] = np.inf, np.nan, 0
    check(functions, x, np.array([-1, 0, 0, 0.5, 2]), ulps=4, floor=1)


@pytest.mark.parametrize(("dtype", "size"), [(np.float32, 3), (np.float64, 5), (np.float32, 32)])
def test_matrices(dtype, size):
    def functions(a, b):
        square = a @ a.T
        results = {"solve": jnp.linalg.solve(a, b), "cholesky": jnp.linalg.cholesky(square)}
        if size < 32:
            results["inv"], results["slogdet"] = jnp.linalg.inv(a), jnp.linalg.slogdet(a)
            results["lu"] = lax.linalg.lu(a[1:]), lax.linalg.lu(a[:, 1:])
            results["slope"] = slope(jnp.linalg.solve)(a, b)
            results["lu_solve"] = linalg.lu_solve(linalg.lu_factor(a), b, trans=1)
        return results

    rng = np.random.default_rng(0)
    a = rng.permuted(np.tile(np.arange(size), (3, 1)), axis=1)  # so that rows must be exchanged
    a = np.eye(size)[a] + rng.normal(0, 0.2 / size**0.5, (3, size, size))
    b = rng.normal(size=(3, size))
    check(jax.vmap(functions), a.astype(dtype), b.astype(dtype), ulps=16, floor=1)


def test_every_kind_of_triangular_solve():
    def functions(a, b):
        names = "left_side", "lower", "transpose_a", "unit_diagonal"
        options = [
            dict(zip(names, x, strict=True)) for x in itertools.product([False, True], repeat=4)
        ]
        return [lax.linalg.triangular_solve(a, b if x["left_side"] else b.T, **x) for x in options]

    rng = np.random.default_rng(0)
    check(functions, rng.random((3, 3)) + np.eye(3), rng.random((3, 2)), ulps=8, floor=1)


@FLOATS
def test_singular_matrices(dtype):
    def functions(a):
        return {
            "lu": lax.linalg.lu(a),
            "solve": jnp.linalg.solve(a, jnp.arange(3, dtype=dtype)),
            "slogdet": jnp.linalg.slogdet(a),
            "cholesky": jnp.linalg.cholesky(a),
        }

    matrices = [
        np.zeros((3, 3)),
        np.ones((3, 3)),
        [[1, 2, 0], [2, 4, 0], [0, 0, 1]],
        [[0, 1, 2], [0, 2, 1], [0, 4, 4]],
        [[1, 1, 0], [-1, 1, 2], [1, -1, 2]],
        [[3, 1, 2], [1, 1, 1], [4, 2, 3]],
        [[np.nan, 1, 2], [1, 1, 0], [4, 2, 3]],
        [[2, 1, 2], [1, 1, 0], [np.nan, 2, 3]],
        np.diag([1, -1, 1]),
        np.diag([1, 1, np.inf]),
        np.diag([1, 1, np.nan]),
        np.full((3, 3), np.nan),
    ]
    check(jax.vmap(functions), np.array(matrices, dtype), ulps=4, floor=1)


def test_sliding_windows():
    def grouped(x, kernel):
        layout = "NWC", "WIO", "NWC"
        return lax.conv_general_dilated(x, kernel, (2,), [(2, -1)], (2,), (2,), layout, 2) ** 2

    def functions(x, kernel):
        return {
            "convolve": jax.vmap(jnp.convolve)(x[0], x[1]),
            "grouped": (grouped(x, kernel), slope(lambda kernel: grouped(x, kernel))(kernel)),
            "sum": lax.reduce_window(x, 0.0, lax.add, (1, 2, 2), (1, 2, 1), "SAME"),
            "max": lax.reduce_window(x, -np.inf, lax.max, (1, 3, 1), (1, 1, 1), "SAME"),
            "min": lax.reduce_window(x, np.inf, lax.min, (1, 9, 1), (1, 1, 1), "VALID"),
        }

    rng = np.random.default_rng(0)
    check(functions, rng.random((2, 5, 4)), rng.random((3, 2, 6)), ulps=8)


def sample(draws, dtype, corners=()):
    """Compare `draws(key, sizes)` for many keys, of agents in runs."""

    def functions(words, sizes):
        batches = random.wrap_key_data(words), sizes
        return lax.map(lambda batch: jax.vmap(jax.vmap(draws))(*batch), batches)

    sizes = np.random.default_rng(1).choice([0.3, 0.9, 1, 2.5, 4, 30], (30, 3, 2, 3)).astype(dtype)
    sizes.reshape(-1, 3)[: len(corners), 0] = corners
    check(functions, keys(30, 3, 2), sizes, ulps=64, floor=1)


@pytest.mark.slow
def test_beta_draws():
    sample(lambda key, x: random.beta(key, x, x[::-1], dtype=x.dtype), np.float32, CORNERS)


@pytest.mark.slow
def test_dirichlet_draws():
    sample(random.dirichlet, np.float64)


@pytest.mark.slow
def test_poisson_draws_and_choices():
    def draws(key, x):
        # top_k ranks a NaN by its sign, which log(NaN) leaves open.
        odds = jnp.where(x != x, 1, abs(x))
        return {
            "poisson": random.poisson(key, x * 3 if NEW else x[0] * 3),
            "choice": (random.choice(key, 3, p=x), random.choice(key, 3, (2,), False, odds)),
        }

    sample(draws, np.float32, [0, -1, 1e-30, np.nan, np.inf if NEW else 0])


@pytest.mark.slow
def test_gamma_draws_and_their_gradient():
    def functions(words, x, usual):
        key = random.wrap_key_data(words)
        drawn, back = jax.vjp(lambda a: random.gamma(key, jnp.append(a, x), dtype=a.dtype), usual)
        return drawn, back(jnp.ones_like(drawn))

    x, usual = np.array(CORNERS, np.float32), np.array([0.5, 1, 3, 8], np.float32)
    check(functions, keys(), x, usual, ulps=64, floor=1)


def test_bits_depend_neither_on_the_batch_nor_on_promotion_rules():
    def functions(words, x):
        key = random.wrap_key_data(words)
        return {
            "gamma": random.gamma(key, x),
            "poisson": random.poisson(key, x),
            "gammaln": lax.lgamma(x),
            "gammainc": lax.igamma(x, x[::-1]),
            "solve": jnp.linalg.solve(jnp.diag(x) + 1, x),
        }

    words, x = keys(19), np.random.default_rng(0).uniform(0.1, 20, (19, 2)).astype(np.float32)
    many = natively(jax.vmap(functions), words, x)
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        one = natively(functions, words[18], x[18])
    assert_agree(one, jax.tree.map(lambda leaf: leaf[18], many))
