"""Games such as a user would write, for cliffs.py."""

import jax
import jax.numpy as jnp
import numpy as np

import damavl_jax as dm

DRIVERS, ROUTES = 240, 5
PLAYERS, ARMS = 6, 9
PLACES = 2_000

_WORTH = np.random.default_rng(1).uniform(0.1, 0.9, (PLAYERS, ARMS))


def _free_road(step, state, routes):
    loads = jnp.bincount(routes, length=ROUTES)
    return 1 - loads[routes] / DRIVERS


def _unless_shared(step, state, arms):
    alone = jnp.bincount(arms, length=ARMS)[arms] == 1
    return jnp.where(alone, jnp.asarray(_WORTH)[np.arange(PLAYERS), arms], 0)


def _parity(step, state, actions):
    return (actions + state) % 2


def _onward(step, state, actions):
    return jax.nn.one_hot((state + actions.sum()) % PLACES, PLACES)


TRAFFIC = dm.games.compact(_free_road, agents=DRIVERS, actions=ROUTES, bounds=(0, 1))

CHANNELS = dm.games.compact(_unless_shared, agents=PLAYERS, actions=ARMS, bounds=(0, 1))
"""A multi-player bandit, in which those who choose the same arm earn nothing."""

CIRCUIT = dm.games.compact(
    _parity, _onward, agents=20, actions=4, states=PLACES, horizon=5, bounds=(0, 1)
)
