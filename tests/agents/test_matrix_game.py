"""The matrix solver of `minimax-q` against SciPy's linear programs."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog

from damavl_jax.learning.agents.builtin.matrix_game import solve
from damavl_jax.user_code import tracing
from tests.marks import slow

TOLERANCE = {"float64": 1e-9, "float32": 1e-4}


def by_scipy(payoffs):
    rows, columns = payoffs.shape
    found = linprog(
        np.r_[np.zeros(rows), -1],
        np.c_[-payoffs.T, np.ones(columns)],
        np.zeros(columns),
        [np.r_[np.ones(rows), 0]],
        [1],
        [(0, None)] * rows + [(None, None)],
    )
    return found.x[-1]


def games(size, count):
    """Generic ones, and degenerate ones: few values, repeated or dependent rows, or symmetry."""
    rng, shape = np.random.default_rng(size), (count, size, size)
    few = rng.integers(-1, 2, shape).astype(float)
    repeated = np.take_along_axis(rng.normal(size=shape), rng.integers(2, size=(count, size, 1)), 1)
    rank_two = rng.integers(-2, 3, (count, size, 2)) @ rng.integers(-2, 3, (count, 2, size))
    rare = np.where(rng.random(shape) < 0.2, rng.normal(size=shape), 1)
    kinds = [rng.normal(size=shape), few, few - few.mT, repeated, repeated.mT, rank_two, rare]
    payoffs = np.concatenate([*kinds, np.zeros((1, size, size)), np.eye(size)[None]])
    masks = rng.random((2, len(payoffs), size)) < 0.85
    masks[:, ::2] = masks[..., 0] = True
    return payoffs, *masks


@pytest.mark.parametrize(("size", "count"), [(2, 6), (5, 15), slow(3, 100), slow(12, 60)])
def test_the_value_is_that_of_the_linear_program_and_the_strategy_secures_it(size, count):
    payoffs, rows, columns = games(size, count)
    parts = [each[np.ix_(*masks)] for each, *masks in zip(payoffs, rows, columns, strict=True)]
    wanted = np.array(list(map(by_scipy, parts)))
    for dtype, tolerance in TOLERANCE.items():
        with tracing.in_precision(dtype):
            found = jax.jit(jax.vmap(solve))(payoffs.astype(dtype), rows, columns)
        values, strategies = map(np.asarray, found)
        secured = np.where(columns, np.einsum("ga,gab->gb", strategies, payoffs), np.inf).min(1)
        np.testing.assert_allclose(values, wanted, rtol=0, atol=tolerance)
        np.testing.assert_allclose(secured, wanted, rtol=0, atol=tolerance)
        np.testing.assert_allclose(strategies.sum(1), 1, rtol=0, atol=tolerance)
        assert (strategies >= 0).all() and not strategies[~rows].any()


def test_nearly_tied_payoffs_leave_neither_player_anything_to_gain():
    """Both strategies secure the value, which proves it. SciPy's own tolerance is too wide here."""
    rng, count = np.random.default_rng(0), 4_000
    shape = count, 5, 5
    noise = rng.normal(size=shape) * 10 ** rng.uniform(-8, -2, (count, 1, 1))
    payoffs = rng.integers(3, size=shape) + noise * (rng.random(shape) < 0.5)
    both, everything = np.concatenate([payoffs, -payoffs.mT]), np.ones((2 * count, 5), bool)
    for dtype, tolerance in TOLERANCE.items():
        with tracing.in_precision(dtype):
            _, strategies = jax.jit(jax.vmap(solve))(both.astype(dtype), everything, everything)
        secured = np.einsum("ga,gab->gb", strategies, both).min(1)
        np.testing.assert_allclose(secured[:count], -secured[count:], rtol=0, atol=tolerance)


def test_equal_rows_share_their_chance():
    everything = np.ones(3, bool)
    pennies = np.array([[1, -1, 1], [-1, 1, 1], [1, -1, 1]], np.float32)
    np.testing.assert_allclose(solve(pennies, everything, everything)[1], [0.25, 0.5, 0.25], 1e-6)
    np.testing.assert_allclose(solve(0 * pennies, everything, everything)[1], 1 / 3, 1e-6)
