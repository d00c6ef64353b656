"""Expected rewards against uniform play."""

import itertools

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.errors import InputError
from damavl_jax.games.means import against_uniform
from tests.marks import case


def by_listing(game):
    means = np.zeros(game.legal.shape)
    for step, state, agent, action in np.argwhere(game.legal):
        choices = [np.flatnonzero(own) for own in game.legal[step, state]]
        choices[agent] = [action]
        paid = [game.rewards[step, state, *x, agent] for x in itertools.product(*choices)]
        means[step, state, agent, action] = np.mean(paid)
    return means[: 1 if game.stationary else None]


def uneven():
    rng = np.random.default_rng(0)
    legal = rng.random((2, 3, 3, 4)) < 0.6
    legal[..., 0] = True
    cells = 2, 3, 2, 4, 3
    return dm.Game(rng.normal(5, 9, (*cells, 3)), rng.dirichlet(np.ones(3), cells), legal=legal)


def minority(agents):
    def reward(step, state, actions):
        return (1 + step) * ((actions == 1) != (2 * actions.sum() > agents)).astype(np.int32)

    return dm.games.compact(reward, agents=agents, actions=2, horizon=2, bounds=(0, 2))


GAMES = {
    "uneven": uneven,
    "one agent": dm.games.riverswim,
    "anonymous": lambda: dm.games.distancing(agents=3),
    "polymatrix": lambda: dm.games.ring(agents=4, actions=3),
    "compact": lambda: minority(3),
}


@pytest.mark.parametrize("name", [case(name, slow=name == "anonymous") for name in GAMES])
def test_means_are_those_of_all_legal_joint_actions(name):
    game = GAMES[name]()
    means, wanted = against_uniform(game), by_listing(game)
    assert (means.dtype, means.shape) == (np.float64, wanted.shape)
    np.testing.assert_allclose(means, wanted, rtol=0, atol=1e-12)


def test_a_game_without_expectations_is_refused():
    with pytest.raises(InputError, match=r"cannot give expected rewards.*without an expect"):
        against_uniform(minority(41))
