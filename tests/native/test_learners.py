"""A user's learner that calls rewritten functions runs natively, and as it does under XLA."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special

import damavl_jax as dm


def init(cell):
    return jnp.ones((2, cell.actions)), None


def update(counts, feedback):
    return counts.at[:, feedback.action].add(jnp.stack([feedback.reward, 1 - feedback.reward]))


def thompson(counts, cell):
    key = jax.random.fold_in(jax.random.key(0), cell.visits)
    drawn = jax.random.beta(key, *counts, dtype=counts.dtype)
    smoothed = jnp.linalg.solve(jnp.diag(jnp.log2(counts.sum(0))) + 0.1, drawn)
    scores = smoothed + special.digamma(counts[0])
    return jax.nn.softmax(scores - jax.lax.top_k(scores, 1)[0]), None


def spectral(counts, cell):
    return jax.nn.softmax(jnp.linalg.eigvalsh(counts.T @ counts)), None


def run(act, engine):
    algorithm = dm.Algorithm("mine", dm.Learner(init, update, act), dm.release.in_order())
    options = {"episodes": 30, "seeds": 2, "engine": engine, "progress": False}
    return dm.simulate("matching-pennies", None, algorithm, **options)


@pytest.mark.slow
def test_thompson_sampling_stays_native():
    got, wanted = run(thompson, "native"), run(thompson, "xla")
    assert got.engine == "native"
    np.testing.assert_allclose(got.episode_gap.values, wanted.episode_gap.values, atol=1e-5)


def test_a_refusal_names_the_line_of_the_learner():
    line = spectral.__code__.co_firstlineno + 1
    wanted = rf"eigh, which jnp.linalg.eigvalsh needs in spectral \(test_learners.py, line {line}\)"
    with pytest.raises(dm.InputError, match=wanted):
        run(spectral, "native")
