"""A game in which no reward can vary gets a warning."""

import numpy as np
import pytest

from damavl_jax import Game, games

pytestmark = pytest.mark.filterwarnings("error:.*reward can vary")

NOTHING = "no agent's reward can vary"


def late_payoff(step, state, joint):
    return (joint[0] * (step == 2), step), 0


def test_a_horizon_that_ends_before_the_payoffs():
    with pytest.warns(UserWarning, match=f"{NOTHING} within the horizon of 2") as caught:
        games.load(games.from_function(late_payoff, actions=(2, 2), horizon=2))
    assert len(caught) == 1
    assert games.from_function(late_payoff, actions=(2, 2), horizon=3).rewards.max() == 2


def test_unreachable_states_and_illegal_actions_do_not_count(tmp_path):
    rewards = np.array([[5, 5, 9], [1, 2, 3]])[None, ..., None]
    stay = np.broadcast_to(np.eye(2)[:, None], (1, 2, 3, 2))
    legal = np.array([[1, 1, 0], [1, 1, 1]])[None, :, None]
    games.save(Game(rewards, stay, 0, legal), tmp_path / "g.npz")
    with pytest.warns(UserWarning, match=NOTHING):
        games.load(tmp_path / "g.npz", horizon=3)
    for game in (Game(rewards, stay, 1, legal), Game(1e-30 * rewards, stay)):
        assert games.load(game) is game


@pytest.mark.filterwarnings("ignore:.*hides information")
def test_goofspiel_cut_short():
    pytest.importorskip("pyspiel")
    with pytest.warns(UserWarning, match=NOTHING):
        games.load("openspiel:goofspiel(num_cards=4)", horizon=2)
    assert games.openspiel("goofspiel(num_cards=3)").rewards.any()
