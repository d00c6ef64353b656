"""Write a folder with every kind of function of a user's, stopped in the middle of its runs.

    python -m tests.sweeps.stored.make_own_functions FOLDER

`own-functions-0.1` was written so by version 0.1 (commit 2b1c813), and `own-functions-0.1-colour`
by the same on a terminal. Both are from JAX 0.12.1. They and the functions here must stay as they
are.
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import damavl_jax as dm
from damavl_jax.files import read_npz, write_npz
from tests.sweeps.common import stop_at_checkpoint

JAX = "0.12.1"
TABLE = np.linspace(0.1, 0.3, 4, dtype=np.float32)


def init(cell):
    return {"q": jnp.zeros(cell.actions), "count": 0}, jnp.zeros(())


def update(state, feedback):
    error = feedback.reward + feedback.next_value - state["q"][feedback.action]
    rate = jnp.asarray(TABLE)[state["count"] % 4] * feedback.settings.rate
    q = jax.lax.cond(
        feedback.skipped, lambda q: q, lambda q: q.at[feedback.action].add(rate * error), state["q"]
    )
    return {"q": q, "count": state["count"] + 1}


def act(state, cell):
    odds = jax.nn.softmax(5 * state["q"], where=cell.legal)
    return odds, odds @ state["q"]


def bonus(cell):
    return (width := 0.1 / jnp.sqrt(cell.used.astype(cell.holding.dtype))), width


def delay(key, agent, step, state, visit, episode):
    return jax.random.randint(key, (), 0, 9, np.int32) + agent


LEARNER = dm.Learner(init, update, act, settings={"rate": 1.0})
MINE = dm.Algorithm("mine", LEARNER, dm.release.skipping(metric=lambda age: age**1.5))
NARROW = dm.Algorithm("narrow", dm.learners.v_learning(bonus=bonus), dm.release.in_order())
EXPERIMENT = {
    "game": "random:agents=3,states=2",
    "delays": dm.delays.from_function(delay, 11),
    "algorithm": dm.team(MINE, NARROW, "naive"),
    "gap": "informed",
    "precision": "float64",
    "keep_state": True,
    "episodes": 50,
    "seeds": 1,
    "record": [50],
    "set": {"eta": lambda count: 1 / jnp.sqrt(count.astype(np.float32) + 4), "iota": 5},
}


def main(folder):
    stop_at_checkpoint(EXPERIMENT, folder)
    for path in folder.glob("checkpoints/*.npz"):
        write_npz(path, read_npz(path))  # compressed, to keep the repository small


if __name__ == "__main__":
    main(Path(sys.argv[1]))
