"""The ratio of the paper's weights, for long horizons."""

import math
from fractions import Fraction

import jax
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.learning.cells import weights
from damavl_jax.simulation.preparing import prepare
from damavl_jax.user_code import tracing

PAIRS = [(0, 1), (0, 50), (1, 2), (2, 5), (30, 31), (700, 720), (10**5, 10**5 + 900), (9, 9)]
PAIRS += [(10**7 - 1, 10**7), (5 * 10**6, 5 * 10**6 + 10**4)]


@pytest.mark.parametrize("horizon", [65, 100, 10_000])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-5), ("float64", 1e-13)])
def test_a_long_horizon_gives_the_ratio_of_the_binomials(horizon, dtype, tolerance):
    wanted = [
        float(Fraction(*(math.comb(horizon + count - 1, horizon) for count in pair)))
        for pair in PAIRS
    ]
    with tracing.in_precision(dtype):
        ratio = jax.jit(jax.vmap(lambda used, visit: weights.weight_ratio(used, visit, horizon)))
        np.testing.assert_allclose(ratio(*np.array(PAIRS, dtype).T), wanted, tolerance, 1e-35)


def test_a_users_learner_keeps_the_hash_of_the_product(monkeypatch):
    def identity():
        mine = dm.Algorithm("mine", dm.learners.v_learning(), dm.release.in_order())
        job = prepare("chicken:horizon=70", algorithm=mine, gap="none")
        return job.structure.groups[0].learner.identity

    today = identity()
    monkeypatch.setattr(weights, "_LONGEST_PRODUCT", 10_000)
    assert identity() == today
