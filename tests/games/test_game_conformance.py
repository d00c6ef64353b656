"""What every built-in game must satisfy."""

import functools

import numpy as np
import pytest

from damavl_jax.errors import InputError
from damavl_jax.games.builtin import classic, crowds, synthetic
from damavl_jax.games.formats.openspiel import openspiel
from damavl_jax.games.game import Game, joint_legal
from tests.reference import episode_policy, play

CLASSIC = [
    classic.matching_pennies,
    classic.prisoners_dilemma,
    classic.chicken,
    classic.shapley,
    crowds.congestion,
    classic.grid,
]


def from_openspiel(game_string, horizon=None):
    pytest.importorskip("pyspiel")
    return openspiel(game_string, horizon)


BUILDERS = {build.__name__: build for build in [synthetic.paper, synthetic.random, *CLASSIC]} | {
    "hard_cycle": synthetic.hard_cycle,
    "lock": classic.lock,
    "wide lock": lambda: classic.lock(horizon=2, agents=3, actions=3, seed=1),
    "lock of one step": lambda: classic.lock(horizon=1, agents=1),
    "sparse random": lambda: synthetic.random(agents=3, states=5, successors=2, kind="zero-sum"),
    "repeated chicken": lambda: classic.chicken(horizon=4),
    "wide congestion": lambda: crowds.congestion(agents=4, routes=3, horizon=3),
    "slippery grid": lambda: classic.grid(size=2, slip=0.2),
    "goofspiel": lambda: from_openspiel("goofspiel(num_cards=3)"),
    "oshi_zumo": lambda: from_openspiel("oshi_zumo(coins=3)", 3),
}


@functools.cache
def built(name):
    return BUILDERS[name]()


@pytest.mark.parametrize("name", BUILDERS)
class TestEveryGame:
    def test_its_tables_are_consistent(self, name):
        game = built(name)
        cells = (game.horizon, game.states, *game.actions)
        assert game.rewards.shape == (*cells, game.agents)
        assert game.successors.shape[:-1] == game.probabilities.shape[:-1] == cells
        assert np.isfinite(game.rewards).all()
        assert game.probabilities.min() >= 0
        assert 0 <= game.successors.min() <= game.successors.max() < game.states
        np.testing.assert_allclose(game.probabilities.sum(-1), 1, rtol=0, atol=1e-12)
        np.testing.assert_allclose(game.initial.sum(), 1, rtol=0, atol=1e-12)
        assert joint_legal(game.legal, game.actions).reshape(*cells[:2], -1).any(-1).all()

    def test_its_names_are_distinct(self, name):
        game = built(name)
        for names in (game.agent_names, game.state_names, *game.action_names):
            assert len(set(names)) == len(names)

    def test_it_is_the_same_every_time(self, name):
        assert BUILDERS[name]().fingerprint == built(name).fingerprint

    def test_its_dense_form_is_the_same_game(self, name):
        game = built(name)
        dense = Game(game.rewards, game.transitions, game.initial, game.legal)
        np.testing.assert_array_equal(dense.rewards, game.rewards)
        np.testing.assert_array_equal(dense.transitions, game.transitions)

    def test_it_can_be_learned_and_evaluated(self, name):
        game = built(name)
        run = play(game, "damavl", lambda *_: 1, 10, np.random.default_rng(0), d_max=1, c=1)
        assert not run.policies[~game.legal[np.arange(game.horizon), run.states]].any()
        value, _, best = episode_policy(run, 1, exact=False)
        assert (value <= best + 1e-12).all()
        assert value.min() >= game.horizon * game.rewards.min() - 1e-12
        assert best.max() <= game.horizon * game.rewards.max() + 1e-12


@pytest.mark.parametrize("build", CLASSIC)
def test_classic_games_take_a_horizon_and_are_stored_once(build):
    game = build(horizon=50)
    assert (game.horizon, game.stationary, game.name) == (50, True, build.__name__)
    for horizon in (0, 1.5, "long"):
        with pytest.raises(InputError, match="horizon"):
            build(horizon=horizon)
