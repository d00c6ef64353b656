"""Write folders whose runs the faults of version 0.2 can have reached, and a policy.

    python -m tests.sweeps.stored.make_before_0_3 FOLDER

`before-0.3` was written so by version 0.2 (commit f5f0731), with JAX 0.12.1. It and the functions
here must stay as they are.
"""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import damavl_jax as dm
from damavl_jax.files import read_npz, write_npz

JAX = "0.12.1"
RATES = np.array([0.3, 0.2])
SHORT = {"episodes": 10, "seeds": 1, "record": 1, "gap": "none", "measure": "returns"}


def reward(step, state, actions):
    return actions == jnp.roll(actions, 1)


def expect(step, state, policies):
    return jnp.roll(policies, 1, 0)


def ring(expect=expect):
    return dm.games.compact(reward, agents=3, actions=2, bounds=(0, 1), expect=expect)


def from_array(count):
    return jnp.asarray(RATES, np.float32)[count % 2]


def constant(rate):
    return lambda count: rate + 0 * count.astype(np.float32)


def doubled(key, reward):
    return 2 * reward


def late_if_good(key, outcome):
    return (outcome.reward > 1).astype(np.int32)


def edge(name, offset):
    payoffs = np.arange(8.0).reshape(1, 2, 2, 2) + offset
    return dm.games.polymatrix([[0, 1]], payoffs, name=name)


def table(name, scale):
    rewards = scale * np.arange(8.0).reshape(1, 1, 2, 2, 2) / 7
    return dm.Game(rewards, np.ones((1, 1, 2, 2, 1)), name=name)


UNIT = table("unit", 1)
EXPERIMENTS = {
    "games": SHORT
    | {"game": [UNIT, ring(), edge("near", 0), edge("far", 1e6)], "keep_state": True},
    "payoffs": SHORT
    | {
        "game": [UNIT, table("wide", 7)],
        "noise": [None, doubled],
        "delays": ["constant:delay=1", dm.delays.from_outcome(late_if_good, 1)],
    },
    "arrays": SHORT | {"game": UNIT, "set": {"eta": [constant(0.1), from_array]}},
    "assumed": SHORT | {"game": UNIT, "set": {"eta": [constant(0.3), constant(0.1)]}},
    "thompson": SHORT | {"game": UNIT, "algorithm": ["damavl", "thompson"], "measure": "policy"},
}


def main(folder):
    dm.sweep(SHORT | {"game": UNIT, "set": {"eta": [constant(0.1)]}}, folder / "assumed")
    for name, experiment in EXPERIMENTS.items():
        dm.sweep(experiment, folder / name, assume_unchanged=name == "assumed")
        (folder / name / "results.nc").unlink()  # The chunks have the same numbers.
    dm.OutputPolicy(ring(), dm.trace(ring(), episodes=5)).save(folder / "policy.npz")
    for path in folder.glob("*/*/*.npz"):
        write_npz(path, read_npz(path))  # compressed, to keep the repository small


if __name__ == "__main__":
    main(Path(sys.argv[1]))
