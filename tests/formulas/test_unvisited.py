"""A costly start is made once on the host, in pieces, and changes no number."""

import jax
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.evaluation import backward, unvisited
from damavl_jax.simulation import preparing
from tests.formulas.examples import real
from tests.marks import slow

STATES = 7


def wandering(horizon):
    def reward(step, state, actions):
        return real((actions + state + step) % 3) / 2

    def transition(step, state, actions):
        here, there = (jax.nn.one_hot(x % STATES, STATES) for x in (state, state + actions[0]))
        return (here + 3 * there) / 4

    sizes = {"agents": 3, "actions": 2, "states": STATES, "horizon": horizon}
    return dm.games.compact(reward, transition, bounds=(0, 1), **sizes)


@pytest.fixture
def three_states_at_a_time(monkeypatch):
    monkeypatch.setattr(unvisited, "_work_of_a_state", lambda game: unvisited.WORK_IN_A_CALL // 3)


@pytest.mark.parametrize("horizon", [slow(3), slow(2)])
def test_the_gaps_are_those_of_a_start_within_the_run(horizon, request):
    options = {"episodes": 12, "seeds": 2, "gap": "empirical", "precision": "float64"}
    game = wandering(horizon)
    within = dm.simulate(game, "constant:delay=2", record="all", **options)
    request.getfixturevalue("three_states_at_a_time")
    assert preparing.prepare(game, gap="empirical").inputs.unvisited["empirical"]
    on_the_host = dm.simulate(game, "constant:delay=2", record="all", **options)
    xr.testing.assert_allclose(on_the_host, within, 0, 1e-12)
    assert within.episode_gap.min() > 0.1


@pytest.mark.usefixtures("three_states_at_a_time")
def test_no_call_takes_more_states_than_it_can_afford(monkeypatch):
    sizes, of_states = set(), backward.of_states

    def counted(gap, game, step, states, *rest):
        sizes.add(len(states))
        return of_states(gap, game, step, states, *rest)

    monkeypatch.setattr(backward, "of_states", counted)
    job = preparing.prepare(wandering(3), gap="empirical")
    jax.eval_shape(job.simulation.init, job.inputs, np.uint32(0))
    assert sizes == {3}
