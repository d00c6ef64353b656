"""A run needs nothing of a game but its `Dynamics`."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

import damavl_jax as dm
from damavl_jax.api import simulate
from damavl_jax.arrays.loops import Steps
from damavl_jax.games.dynamics import ActionValues, Dynamics, Transition
from damavl_jax.simulation import preparing
from tests.runs import MEASURES

HORIZON = 3


def reward(state, own, other):
    return (1 + state) * (own == other) * (1 + own) / 4


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Agreeing(Dynamics):
    """Two agents are paid for agreeing, and the first one's action is the next state."""

    initial: np.ndarray
    steps, actions, work = Steps(HORIZON, (2,), scanned=True), (2, 2), 4

    def first_state(self, bits):
        return jnp.int32(0)

    def legal(self, step, state):
        return jnp.ones((2, 2), bool)

    def step(self, step, state, actions, bits):
        numbers = actions.astype(self.initial.dtype)
        with jax.numpy_dtype_promotion("standard"):
            rewards = reward(state, numbers, numbers[::-1])
        return Transition(next_state=actions[0], rewards=rewards, payoffs=rewards)

    def expect(self, step, state, policies, following):
        now = policies[::-1] * (1.0 + state.astype(policies.dtype)) * np.array([[1, 2]]) / 4.0

        def by_action(later):
            return now + jnp.stack([later[:, 0], jnp.full(2, policies[0] @ later[:, 1])])

        value, best = map(by_action, following(None))
        return ActionValues((policies * value).sum(1), best)

    def alternatives(self, step, state, actions):
        raise AssertionError("nothing here reads full information")

    def sparse(self, step):
        return False

    def label(self, step, state):
        return state

    def cells(self):
        return [np.broadcast_arrays(*np.indices((HORIZON, 2), np.int32))]


def test_a_game_of_formulas_gives_the_results_of_its_tables():
    state, first, second = np.indices((2, 2, 2))
    rewards = np.stack([reward(state, first, second), reward(state, second, first)], -1)
    tables = dm.Game(rewards[None], np.eye(2)[first][None], horizon=HORIZON)
    options = {"gap": "informed", "precision": "float64", "measure": MEASURES}
    prepared = preparing.prepare(tables, "uniform:low=0,high=5", episodes=200, **options)
    formulas = prepared.inputs._replace(game=Agreeing(np.ones(1)))
    with jax.numpy_dtype_promotion("standard"):
        wanted, got = (
            simulate.run_job(dataclasses.replace(prepared, inputs=inputs), np.arange(2))
            for inputs in (prepared.inputs, formulas)
        )
    assert wanted.episode_gap.min() > 0.01
    xr.testing.assert_allclose(got, wanted, 0, 1e-12)
