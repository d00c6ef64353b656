"""What an accelerator would round is asked for in full, or kept on the CPU."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.user_code import tracing
from tests import isolated

MIXING = np.array([[0.25, 0.75], [0.5, 0.5]], np.float32)


def shares(step, state, counts):
    return (counts.astype(np.float32) / 8) @ MIXING


def crowd(reward=shares):
    return dm.games.anonymous(reward, agents=8, actions=2, bounds=(0, 1))


def products(lowered):
    return [line for line in lowered.as_text().splitlines() if "dot_general" in line]


@pytest.mark.parametrize("setting", [None, "bfloat16"])
def test_products_are_in_full_precision_whatever_the_setting(setting):
    helper = jax.jit(lambda x: jnp.einsum("i,ij->j", x, MIXING))
    helper(MIXING[0])
    with jax.default_matmul_precision(setting), tracing.in_precision("float32"):
        found = products(jax.jit(lambda x: helper(x @ MIXING)).lower(MIXING[0]))
    assert len(found) == 2
    assert all("HIGHEST" in line for line in found)


@pytest.mark.parametrize("setting", [None, "highest", "bfloat16"])
def test_the_hash_of_a_product_is_the_released_one(setting):
    with jax.default_matmul_precision(setting):
        assert crowd().fingerprint == "2c4c8f2cf2a25652"


def test_a_precision_that_the_function_names_counts():
    def rounded(step, state, counts):
        return jnp.dot(counts.astype(np.float32) / 8, MIXING, precision="bfloat16")

    assert crowd(rounded).fingerprint != crowd().fingerprint


# A second CPU device stands for an accelerator. A function notes where JAX would run it.
ELSEWHERE = """
import jax, jax.numpy as jnp, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_default_device", jax.devices()[1])
import damavl_jax as dm

places = []

def noted(x):
    if jax.config.jax_enable_x64:
        device = jax.config.jax_default_device
        jax.debug.callback(lambda: places.append(device.id))
    return x

def check(what):
    jax.effects_barrier()
    assert set(places) == {0}, (what, places)
    places.clear()

game = dm.games.compact(lambda h, s, a: noted(a), agents=2, actions=2, bounds=(0, 1))
game.rewards
check("table")
env = dm.parallel_env(game, noise=lambda key, reward: noted(reward))
env.reset(seed=0)
env.step(dict.fromkeys(env.agents, 0))
check("environment")
expect = lambda h, s, p: noted(jnp.zeros_like(p))
still = dm.games.compact(lambda h, s, a: 0 * a, agents=2, actions=2, bounds=(0, 1), expect=expect)
dm.evaluate(still, np.full((1, 1, 2, 2), 0.5))
check("evaluate")
learner = dm.Learner(lambda c: ((), None), lambda s, f: s, lambda s, c: (noted(c.legal / 2), None))
dm.OnlineAgent(2, 1, dm.Algorithm("mine", learner, dm.release.in_order())).act(0)
check("online agent")
"""


def test_host_work_stays_on_the_cpu(tmp_path_factory):
    environment = isolated.environment(tmp_path_factory) | {"JAX_NUMPY_DTYPE_PROMOTION": "standard"}
    done = subprocess.run(
        [sys.executable, "-c", ELSEWHERE], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
