"""The pure layer inside a user's own transformations, and on other platforms."""

import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from tests import generators

GAME = generators.game(generators.LONG, 2)
DELAYS = "uniform:low=0,high=9,loss=0.02"


def rollout(sim, episodes, seed, **settings):
    end, moves = jax.lax.scan(lambda s, _: sim.step(s), sim.init(seed, **settings), length=episodes)
    return sim.evaluate(end), moves


@pytest.mark.slow
def test_vmap_over_seeds_and_settings_matches_simulate_and_traces_once():
    options = {"episodes": 40, "gap": "informed"}
    sim = dm.simulator(GAME, DELAYS, "skip", **options)

    @jax.jit
    @chex.assert_max_traces(1)
    def batch(seeds, scales):
        return jax.vmap(lambda seed, x: rollout(sim, 40, seed, eta_scale=x)[0])(seeds, scales)

    for scale in (1.0, 3.0):
        gaps = batch(jnp.arange(3), jnp.full(3, scale, np.float32))
        wanted = dm.simulate(
            GAME, DELAYS, "skip", seeds=3, settings={"eta_scale": scale}, **options
        )
        for name, array in gaps._asdict().items():
            np.testing.assert_allclose(array, wanted[name].isel(episode=-1), atol=1e-4)


@pytest.mark.slow
def test_a_full_buffer_is_reported_and_poisons_the_gaps():
    sim = dm.simulator("paper", "constant:delay=50", episodes=60, buffer=32)
    gaps, moves = rollout(sim, 60, 0)
    assert moves.ok[:30].all() and not moves.ok[-1]
    assert np.isnan(gaps.episode_gap)


@pytest.mark.parametrize("algorithm", ["damavl", "naive", "skip"])
def test_float32_stays_float32_in_64_bit_mode(algorithm):
    with jax.enable_x64(True):
        sim = dm.simulator("paper", DELAYS, algorithm)
        shapes = jax.eval_shape(lambda: rollout(sim, 3, 0))
    assert {leaf.dtype.name for leaf in jax.tree.leaves(shapes)} == {"float32", "int32", "bool"}


def test_a_step_lowers_for_cuda_and_tpu():
    sim = dm.simulator(GAME, DELAYS, "damavl+naive+skip", gap="informed")
    single = jax.jit(lambda seed: sim.evaluate(sim.step(sim.init(seed))[0]).episode_gap)
    exported = jax.export.export(single, platforms=["cuda", "tpu"])(np.uint32(0))
    assert "custom_call" not in exported.mlir_module()


def test_importing_changes_no_jax_setting_and_help_needs_no_jax():
    script = """
import sys, damavl_jax as dm, damavl_jax.cli
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
[getattr(dm, name) for name in dm.__all__]
assert {name: jax.config.values[name] for name in before} == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
