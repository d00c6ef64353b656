"""Draws, counts and weights."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32

from damavl_jax.arrays import draws, rows, wide
from damavl_jax.learning.cells import weights
from damavl_jax.learning.cells.baselines import swap

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=60)
COUNTS = st.integers(0, 2**30 - 1)


def test_the_generator_is_jax_threefry():
    key, counter = np.uint32([2**32 - 5, draws.Stream.DELAYS]), np.uint32([123_456, 7])
    assert draws.bits(key[0], draws.Stream.DELAYS, *counter) == threefry_2x32(key, counter)[0]


@SEEDED
@given(COUNTS, COUNTS, COUNTS)
def test_wide_counts_are_exact(root, other, amount):
    first = wide.square(np.int32(root)).plus(np.int32(amount))
    assert (int(first.high) << 30) + int(first.low) == root**2 + amount
    assert first.exceeds(wide.square(np.int32(other))) == (root**2 + amount > other**2)


@pytest.mark.parametrize("size", [1, 2, 12, 127, 128, 333])
def test_bisection_counts_the_entries_below(size):
    table, wanted = 2 * jnp.arange(size), np.arange(size + 1, dtype=np.int32)
    count = jax.vmap(lambda x: rows.bisect(lambda i: rows.look_up(table, i) < 2 * x, size))
    np.testing.assert_array_equal(count(wanted), wanted)


@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_the_stationary_distribution_of_a_nearly_reducible_chain(size):
    matrix = np.random.default_rng(size).random((size, size)) ** 30 + 1e-18
    matrix /= matrix.sum(1, keepdims=True)
    found = np.float64(jax.jit(swap.stationary)(np.float32(matrix)))
    flow = found[:, None] * matrix * (1 - np.eye(size))
    np.testing.assert_allclose(flow.sum(0), flow.sum(1), rtol=1e-5)
    assert found.sum() == pytest.approx(1)


@SEEDED
@given(st.lists(st.sampled_from([0, 0, 1, 3, 7, 1e-3]), min_size=6, max_size=6).filter(any))
def test_extreme_draws_never_pick_an_outcome_of_probability_zero(masses):
    chances = np.array(masses) / sum(masses)
    extremes = jnp.array([0, 2**31, 2**32 - 1], np.uint32)
    policy = jnp.asarray(chances, np.float32)
    actions = jax.vmap(draws.action, (None, 0))(policy, extremes)
    thresholds = jnp.asarray(draws.thresholds(chances)[None])
    states = jax.vmap(lambda bits: draws.outcome(thresholds, 0, bits=bits))(extremes)
    assert (chances[actions] > 0).all() and (chances[states] > 0).all()
    assert states[1] == np.searchsorted(np.cumsum(chances), 0.5 + 1e-10)


@pytest.mark.parametrize("horizon", [1, 4, 7, 20, 300])
def test_weight_ratios_do_not_overflow(horizon):
    used, visit = np.array([1, 690, 999_990_000]), np.array([2, 700, 10**9])
    wanted = np.prod([(used + j) / (visit + j) for j in range(horizon)], 0)
    ratio = jax.jit(jax.vmap(lambda u, n: weights.weight_ratio(u, n, horizon)))
    np.testing.assert_allclose(ratio(np.float32(used), np.float32(visit)), wanted, 1e-4)
