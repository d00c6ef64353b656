"""The NumPy reference, against the recorded cases and against answers worked out directly."""

import math
from pathlib import Path

import numpy as np
import pytest

from damavl_jax.games.builtin.synthetic import random
from damavl_jax.games.game import Game
from tests.reference import episode_policy, output_policy, play, replay
from tests.reference.cell import ALGORITHMS
from tests.reference.gaps import walk_histories

CASES = Path(__file__).parents[1] / "cases"
TRACE = ("policies", "used", "skipped", "holding", "upper", "lower")
SETTINGS = {"d_max": 6, "c": 3, "bonus_scale": 0.001}


def close(actual, wanted, name=""):
    np.testing.assert_allclose(actual, wanted, rtol=0, atol=1e-9, err_msg=name)


def sampled(game, algorithm, episodes=80, longest=6):
    rng = np.random.default_rng(0)
    return play(game, algorithm, lambda *_: rng.integers(longest + 1), episodes, rng, **SETTINGS)


def replayed(game, run):
    return replay(game, run.algorithm, run.states, run.actions, run.delays, **SETTINGS)


@pytest.mark.parametrize("name", ["paper", "pennies", "uneven"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_recorded_case(algorithm, name):
    case = dict(np.load(CASES / f"{algorithm}-{name}.npz"))
    game = Game(case["rewards"], case["transitions"], case["initial"])
    settings = {key: case[key].item() for key in ("d_max", "c", "delta", "bonus_scale")}
    run = replay(game, algorithm, case["states"], case["actions"], case["delays"], **settings)
    for field in TRACE:
        close(getattr(run, field), case[field], field)
    episodes, output = [episode_policy(run, k) for k in case["at"]], output_policy(run)
    for field in ["value", "best_exact"] + ["best_informed"] * (algorithm != "naive"):
        close([getattr(values, field) for values in episodes], case[field], field)
        close(getattr(output, field), case[f"output_{field}"], f"output_{field}")


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_sampled_run_replays(algorithm):
    game = random()
    run = sampled(game, algorithm)
    again = replayed(game, run)
    for field in (*TRACE, "unreceived"):
        np.testing.assert_array_equal(getattr(again, field), getattr(run, field))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_unreceived_counts_the_rewards_that_have_not_come(algorithm):
    rng = np.random.default_rng(1)
    run = play(random(), algorithm, lambda *_: rng.choice([0, 9, math.inf]), 60, rng, **SETTINGS)
    for k, h, m in np.ndindex(run.unreceived.shape):
        earlier = np.flatnonzero(run.states[:k, h] == run.states[k, h])
        assert run.unreceived[k, h, m] == (earlier + run.delays[earlier, h, m] >= k).sum()


def test_rewards_outside_the_unit_range_are_rescaled_for_learning_only():
    base = random(agents=3)
    unit = np.array(base.rewards)
    unit[..., 0] = (unit[..., 0] - unit[..., 0].min()) / np.ptp(unit[..., 0])
    unit[..., 2] = 0.0
    scale, shift = np.array([7.0, 1.0, 1.0]), np.array([-3.0, 0.0, 5.0])
    run = sampled(Game(unit, base.transitions), "damavl")
    wide = replayed(Game(unit * scale + shift, base.transitions), run)
    for field in TRACE:
        close(getattr(wide, field), getattr(run, field), field)
    close(output_policy(wide), np.array(output_policy(run)) * scale + base.horizon * shift)


@pytest.mark.parametrize("algorithm", ["damavl", "naive"])
def test_an_illegal_action_is_as_good_as_absent(algorithm):
    base = random(actions=3)
    rewards = -1 - base.rewards
    legal = np.ones((2, 3, 2, 3), bool)
    legal[:, :, 0, 2] = False
    masked = sampled(Game(rewards, base.transitions, legal=legal), algorithm)
    absent = replayed(Game(rewards[:, :, :2], base.transitions[:, :, :2]), masked)
    close(masked.policies, absent.policies)
    close(output_policy(masked)[:2], output_policy(absent)[:2])
    close(output_policy(masked, shared=True), output_policy(absent, shared=True))


def test_the_deviator_sees_the_first_state():
    guess_the_state = np.eye(2).reshape(1, 2, 2, 1)
    game = Game(guess_the_state, np.full((1, 2, 2, 2), 0.5), initial=[0.3, 0.7])
    close(episode_policy(sampled(game, "damavl"), 1), [[0.5], [1.0], [1.0]])


def test_shared_draws_on_an_undelayed_naive_run_give_the_damavl_policy():
    naive, damavl = (sampled(random(), name, longest=0) for name in ("naive", "damavl"))
    close(output_policy(naive, shared=True), output_policy(damavl))
    assert output_policy(naive).best_informed is None


def test_the_history_tree_and_backward_induction_give_one_value():
    base = random(horizon=3)
    run = sampled(Game(base.rewards, base.transitions, initial=[0.5, 0.2, 0.3]), "naive")
    start = np.eye(len(run.states) + 1)[70]
    values = episode_policy(run, 70, shared=True)
    close(walk_histories(run, start, shared=True), values.value)
    assert (values.best_exact <= values.best_informed + 1e-12).all()
