"""Writes `products`: run this with version 0.2, and the folder to make as its argument.

Its hashes hold JAX's setting for matrix products, and an array that a helper rounded to float32.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import damavl_jax as dm


def experiment(scale=1.0):
    mixing = scale * np.array([[0.1, 0.7], [0.3, 0.2]])
    mixed = jax.jit(lambda shares: shares @ jnp.asarray(mixing).astype(shares.dtype))

    def reward(step, state, counts):
        return mixed(counts.astype(float) / 4)

    def noise(key, reward):
        return jnp.full(2, reward) @ jnp.full(2, 0.5)

    game = dm.games.anonymous(reward, agents=4, actions=2, bounds=(0, 1))
    return {"game": game, "noise": noise, "episodes": 4, "seeds": 1, "record": 1}


if __name__ == "__main__":
    with jax.default_matmul_precision("highest"):
        dm.sweep(experiment(), sys.argv[1])
