"""Seeded games and reference runs for the tests of policies and online agents."""

import dataclasses
import math

import numpy as np

import damavl_jax as dm
from damavl_jax.engines import compiling
from tests import reference

MEASURES = ("policy", "nash_gap", "ce_gap", "returns")  # those for games of any length


def uneven_game(seed, actions=(2, 3), states=3, horizon=3):
    """Rewards outside [0, 1], a random first state and illegal actions. Seeds share one shape."""
    rng, agents = np.random.default_rng(seed), len(actions)
    cells = (horizon, states, *actions)
    legal = np.ones((horizon, states, agents, max(actions)), bool)
    legal[:, 0, -1, 0] = legal[-1, -1, -1, -1] = False
    rewards = rng.uniform(-2, 3, (*cells, agents)) * np.arange(1, agents + 1)
    transitions = rng.dirichlet(np.full(states, 0.6), cells)
    return dm.Game(rewards, transitions, rng.dirichlet(np.ones(states)), legal)


def reference_run(game, algorithm, episodes, seed, loss=0.03, longest=12):
    rng = np.random.default_rng(seed)

    def delay(*_):
        return math.inf if rng.random() < loss else rng.integers(longest + 1)

    return reference.play(game, algorithm, delay, episodes, rng, d_max=longest, c=longest)


def scrambled(run, seed):
    """The run with unrelated, nearly pure policies, so that a draw of the wrong visit shows."""
    odds = np.random.default_rng(seed).random(run.policies.shape) ** 8 * (run.policies > 0)
    return dataclasses.replace(run, policies=odds / odds.sum(-1, keepdims=True))


def as_trace(run):
    return {
        name: getattr(run, name) for name in ("algorithm", "states", "policies", "used", "delays")
    }


def as_policy(run):
    return dm.OutputPolicy(run.game, as_trace(run))


def program_of(family):
    return compiling.working_program(family, family.setup)[1]
