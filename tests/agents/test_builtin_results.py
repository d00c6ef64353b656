"""What the built-in agents are known to reach."""

import jax
import numpy as np
import pytest

import damavl_jax as dm
from tests.marks import slow
from tests.policies.test_stationary import shapleys_iteration


@pytest.mark.parametrize(("algorithm", "most"), [("ucb-q", 8_000), slow("ucbvi", 3_000)])
def test_a_long_delay_costs_little_on_riverswim(algorithm, most):
    options = {"settings": {"bonus_scale": 0.001}, "measure": "regret", "gap": "none"}
    result = dm.simulate("riverswim", "geometric:mean=500", algorithm, 20_000, 8, **options)
    assert 500 < result.regret.isel(episode=-1).mean() < most


def test_without_delays_ucb_q_is_the_cell_learner():
    options = {"episodes": 150, "precision": "float64", "settings": {"bonus_scale": 0.02}}
    game = "random:agents=2,states=3,actions=3,horizon=3"
    cells, whole = (dm.trace(game, None, name, **options) for name in ("q-learning", "ucb-q"))
    np.testing.assert_array_equal(cells.policies, whole.policies)


@pytest.mark.slow
def test_minimax_q_approaches_the_values_of_shapleys_iteration():
    game = dm.games.continuing("random:states=4,actions=3,horizon=1,kind=zero-sum", 0.7)
    wanted, _ = shapleys_iteration(game, 80)
    options = {"record": [3_000], "measure": "memory", "settings": {"explore": 0.5}}
    result = dm.simulate(game, "uniform:high=20", "minimax-q", 300_000, 4, **options)
    errors = abs(result.memory_value.isel(agent=0).squeeze() - wanted).max(
        ["seed", "memory_value_axis1"]
    )
    assert errors[-1] < 0.01 and errors[-1] < errors[0] / 4
    assert result.nash_gap.isel(episode=-1).max() < 0.02


@pytest.mark.slow
def test_two_q_learners_that_set_prices_collude():
    market, settings = dm.games.pricing(), {"rate": 0.15, "explore": 1, "decay": 4e-6, "warm": 1}
    options = {"settings": settings, "measure": "returns", "record": [2_900_000], "gap": "none"}
    result = dm.simulate(market, None, "epsilon-q", 3_000_000, 32, **options)
    profit = result.returns.isel(episode=-1).mean().item()
    gain = (profit - market.nash_profit) / (market.monopoly_profit - market.nash_profit)
    assert gain == pytest.approx(0.849, abs=0.06)  # three standard errors


@pytest.mark.parametrize("discount", [None, 0.5])
def test_an_agent_is_asked_for_its_policy_even_where_play_never_comes(discount):
    def act(memory, step, state, me):
        return jax.nn.one_hot((state + me.agent) % 2, 2)

    stays = np.broadcast_to(np.eye(3)[:, None, None], (1, 3, 2, 2, 3))
    game = dm.Game(np.random.default_rng(0).random((1, 3, 2, 2, 2)), stays, initial=1, horizon=2)
    agent = dm.Agent(lambda me: None, lambda memory, move, me: None, act)
    options = {"record": 2, "measure": ["policy", "nash_gap"], "discount": discount}
    result = dm.simulate(game, None, agent, 5, 2, **options)
    wanted = np.eye(2)[(np.arange(3)[:, None] + np.arange(2)) % 2]
    assert (result.policy.values == wanted).all()
    exact = dm.evaluate(dm.games.load(game, discount=discount), result.policy[0, 0].values)
    np.testing.assert_allclose(result.nash_gap, exact.gap, atol=1e-6)


def test_runs_side_by_side_count_the_visits_of_a_repeated_game_together(side_by_side):
    options = {"discount": 0.9, "record": 1, "measure": "returns"}
    many, one = (dm.simulate("chicken", "paper", "epsilon-q", 60, n, **options) for n in (16, 1))
    np.testing.assert_array_equal(many.returns[:1], one.returns)
