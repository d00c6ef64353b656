"""Random configurations, natively and under XLA. `--configurations FIRST:END` chooses them."""

import jax
import numpy as np

import damavl_jax as dm
from tests.fuzz.configurations import as_sweep, configuration
from tests.native.common import compile_for, some_target

EPISODES, EARLY = 1_000, 40
GREEDY = ("q-learning", "epsilon-q", "ucb", "minimax-q")
CHECKED = {"engine": "native", "verify": True}


def test_a_random_configuration(configuration_seed, side_by_side, monkeypatch):
    """Verification compares single episodes all through the run, and fails on a false alarm too.

    Every tenth is a sweep. Every fifth also runs on the XLA engine. Those runs can part for good
    after one rounding, so they are compared early on, and a greedy learner's ties are left out.
    """
    compile_for(some_target(configuration_seed), monkeypatch)
    options = configuration(configuration_seed) | {"episodes": EPISODES, "record": [EARLY]}
    with jax.numpy_dtype_promotion("standard"):
        if configuration_seed % 10 == 2:
            result = dm.sweep(as_sweep(options, configuration_seed) | CHECKED)
        else:
            result = dm.simulate(**options, **CHECKED)
        assert result.verified == "verified against XLA"
        if configuration_seed % 5 == 1 and not any(name in result.algorithm for name in GREEDY):
            other = dm.simulate(**options, engine="xla")
            agree = np.ones(result.sizes["seed"], bool)
            for name in result.data_vars:
                first, second = (each[name].sel(episode=EARLY).values for each in (result, other))
                close = np.isclose(first, second, 1e-3, 1e-3, equal_nan=True)
                agree &= close.reshape(len(agree), -1).all(1)
            assert agree.mean() > 0.75
    if configuration_seed % 20 == 19:
        jax.clear_caches()  # or a long run uses up the process's mappings
