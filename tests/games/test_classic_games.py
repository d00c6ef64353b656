"""The rules of the textbook games."""

import itertools

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.errors import InputError
from damavl_jax.games import load
from damavl_jax.games.builtin import classic, crowds


def pure_equilibria(game):
    row, column = np.moveaxis(game.rewards[0, 0], -1, 0)
    stable = (row == row.max(0)) & (column == column.max(1, keepdims=True))
    return [(game.action_names[0][a], game.action_names[1][b]) for a, b in np.argwhere(stable)]


def outcome(game, state, *actions):
    joint = [names.index(action) for names, action in zip(game.action_names, actions, strict=True)]
    at = (0, game.state_names.index(str(state)), *joint)
    following = {game.state_names[s]: p for s, p in enumerate(game.transitions[at]) if p > 0}
    return game.rewards[at].tolist(), following


def test_the_matrix_games_have_their_known_pure_equilibria():
    assert pure_equilibria(classic.matching_pennies()) == []
    assert pure_equilibria(classic.shapley()) == []
    assert pure_equilibria(classic.prisoners_dilemma()) == [("defect", "defect")]
    assert pure_equilibria(classic.chicken()) == [("swerve", "dare"), ("dare", "swerve")]


def test_matrix_payoffs():
    assert outcome(classic.matching_pennies(), 0, "tails", "tails")[0] == [1, -1]
    assert outcome(classic.shapley(), 0, "rock", "scissors")[0] == [1, 0]
    dilemma = classic.prisoners_dilemma(temptation=9, sucker=-2)
    assert outcome(dilemma, 0, "cooperate", "defect")[0] == [-2, 9]


def test_a_crowded_route_is_shared_and_then_jammed():
    game, joint = crowds.congestion(), ("route 0", "route 1", "route 0")
    assert outcome(game, "clear", *joint) == ([0.5, 0.75, 0.5], {"route 0 jammed": 1})
    assert outcome(game, "route 0 jammed", *joint)[0] == [0.25, 0.75, 0.25]
    assert outcome(crowds.congestion(agents=2), "clear", *joint[:2])[1] == {"clear": 1}


def test_grid_agents_block_each_other_and_leave_at_their_goals():
    game, apart, adjacent = classic.grid(), ((2, 0), (2, 2)), ((1, 0), (1, 1))
    assert game.state_names[game.initial.argmax()] == str(apart)
    assert game.legal[0, 0, 0].tolist() == [True, True, False, False, True]
    assert outcome(game, apart, "right", "left") == ([0, 0], {str(apart): 1})
    assert outcome(game, adjacent, "right", "left") == ([0, 0], {str(adjacent): 1})
    assert outcome(game, ((0, 1), (2, 2)), "right", "up") == ([1, 0], {"(None, (1, 2))": 1})
    assert outcome(game, (None, None), "stay", "stay") == ([0, 0], {"(None, None)": 1})


def test_a_grid_move_can_slip():
    rewards, following = outcome(classic.grid(slip=0.25), ((0, 1), (2, 2)), "right", "stay")
    assert rewards == [0.75, 0]
    assert following == {"(None, (2, 2))": 0.75, "((0, 1), (2, 2))": 0.25}


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (classic.prisoners_dilemma, {"reward": "high"}, "reward must be a number"),
        (crowds.congestion, {"agents": 1}, "agents must be at least 2"),
        (crowds.congestion, {"agents": 1001}, "agents must be at most 1,000"),
        (classic.grid, {"slip": 2}, "slip must be at most 1"),
        (classic.grid, {"size": 1000}, "size must be at most"),
    ],
)
def test_bad_options(build, options, message):
    with pytest.raises(InputError, match=message):
        build(**options)


@pytest.mark.parametrize(("horizon", "agents", "actions"), [(4, 2, 2), (2, 2, 3), (1, 3, 2)])
def test_one_combination_opens_the_lock_and_nothing_else_pays(horizon, agents, actions):
    game = load(f"lock:agents={agents},actions={actions}", horizon)
    assert (game.horizon, game.actions) == (horizon, (actions,) * agents)
    paid = []
    for joints in itertools.product(np.ndindex(game.actions), repeat=horizon):
        state, rewards = 0, []
        for step, joint in enumerate(joints):
            rewards.append(game.rewards[step, state, *joint].tolist())
            (state,) = game.successors[step, state, *joint]
        paid += [rewards] * bool(np.any(rewards))
    assert paid == [[[0] * agents] * (horizon - 1) + [[1] * agents]]


def test_the_seed_draws_the_combination():
    assert len({classic.lock(horizon=10, seed=seed).fingerprint for seed in range(4)}) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"agents": 1.5}, "agents"),
        ({"actions": 1}, "actions"),
        ({"seed": -1}, "seed"),
        ({"agents": 16, "actions": 50}, "fewer agents"),
    ],
)
def test_bad_locks(options, message):
    with pytest.raises(InputError, match=message):
        classic.lock(**options)


def test_riverswim_has_its_known_optimal_value():
    game = dm.games.load("riverswim")
    assert (game.agents, game.states, game.horizon) == (1, 6, 20)
    always_left = dm.evaluate(game, np.broadcast_to([1.0, 0.0], game.legal.shape))
    assert always_left.value.item() == pytest.approx(20 * 0.005)
    assert (always_left.value + always_left.gain).item() == pytest.approx(3.397264, abs=5e-7)
