"""The measure `ce_gap`, against the swap regret of a trace."""

import numpy as np

import damavl_jax as dm
from tests import generators
from tests.runs import uneven_game

OPTIONS = {"preset": "tuned", "precision": "float64"}


def swap_regret(game, trace, episode):
    """Of a one-step game's episode policy, in which the i-th visit has a weight of i."""
    regret = np.zeros(game.agents)
    for state, chance in enumerate(game.initial):
        visits, legal = np.flatnonzero(trace.states[:episode, 0] == state), game.legal[0, state]
        used = int(trace.used[visits[-1]].max()) if len(visits) else 0
        played = (
            trace.policies.values[visits[:used], 0] if used else [legal / legal.sum(1)[:, None]]
        )
        weights = np.arange(1, len(played) + 1)
        rows, columns = (np.array(played)[:, m, :count] for m, count in enumerate(game.actions))
        joint = np.einsum("i,ia,ib->ab", weights / weights.sum(), rows, columns)
        for m, count in enumerate(game.actions):
            mine, rewards = (np.moveaxis(x, m, 0) for x in (joint, game.rewards[0, state, ..., m]))
            replaced = (mine @ rewards.T)[:, legal[m, :count]]
            regret[m] += chance * (replaced.max(1).sum() - (mine * rewards).sum())
    return regret.max()


def test_in_one_step_it_is_the_swap_regret():
    noise = uneven_game(4, (3, 4), horizon=1)
    cycle = dm.games.shapley().rewards[..., [0, 1, 2, 0], :]  # so that play is correlated
    game = dm.Game(20 * cycle + noise.rewards, noise.transitions, noise.initial, noise.legal)
    run = game, "uniform:low=0,high=9", "damavl", 1_000
    result = dm.simulate(
        *run, [7], record=[1, 5, 30, 150], gap="informed", measure="ce_gap", **OPTIONS
    ).sel(seed=7)
    trace = dm.trace(*run, 7, **OPTIONS)
    wanted = [swap_regret(game, trace, k) for k in result.episode.values]
    np.testing.assert_allclose(result.ce_gap, wanted, rtol=0, atol=1e-9)
    excess = result.ce_gap - result.episode_gap
    assert excess.min() > -1e-12 and excess.max() > 1e-3


def test_over_several_steps_it_is_never_below_the_informed_gap():
    game, delays = generators.game(generators.SHORT, 1), generators.delays(1, loss=0.1)
    result = dm.simulate(game, delays, "skip", 600, 8, gap="informed", measure="ce_gap", **OPTIONS)
    excess = result.ce_gap - result.episode_gap
    assert excess.min() > -1e-12 and excess.max() > 1e-3
