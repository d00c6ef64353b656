"""Long runs in the default precision."""

import numpy as np
import pytest

import damavl_jax as dm


@pytest.mark.slow
def test_twenty_steps_for_100_000_episodes_stay_finite():
    game = dm.games.random(agents=2, states=2, actions=2, horizon=20)
    result = dm.simulate(game, "uniform:low=0,high=10", episodes=100_000, seeds=2)
    assert all(np.isfinite(variable).all() for variable in result.data_vars.values())
    assert result.episode_gap[:, -1].max() < result.episode_gap[:, 0].min()


@pytest.mark.slow
def test_a_million_episodes_agree_with_their_float64_replay():
    episodes = 10**6
    result = dm.simulate("paper", episodes=episodes, seeds=1, record=10).isel(seed=0)
    run = dm.trace("paper", episodes=episodes)
    replayed = dm.replay(
        "paper",
        run.states,
        run.actions,
        run["delays"],
        policies=run.policies,
        record=10,
        precision="float64",
    )
    for name in ("episode_gap", "output_gap", "value", "output_value"):
        np.testing.assert_allclose(result[name], replayed[name], 0, 1e-4, err_msg=name)


def test_holding_is_exact_behind_a_lost_reward():
    """T = n(n − 1)/2 passes int32 at n = 65,537, while the buffers keep their first size."""
    episodes = 10**6
    game = dm.games.random(agents=1, states=1, actions=2, horizon=1)
    run = dm.trace(game, dm.delays.array([np.inf, 0, 0]), episodes=episodes)
    visits = np.arange(1, episodes + 1)
    np.testing.assert_array_equal(run.holding[:, 0, 0], visits * (visits - 1) // 2)
    assert not run.used.any()
