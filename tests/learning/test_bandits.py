"""`exp3`, `tsallis`, `optimistic-hedge` and `thompson`, against their definitions."""

import math
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import damavl_jax as dm
from damavl_jax.learning.cells.baselines import tsallis
from tests.marks import case
from tests.reference import feedback, plain
from tests.reference.learner import learning_rewards
from tests.runs import uneven_game


def minimiser(losses, visits, entropy):
    """By bisecting the conditions for a minimum."""

    def chances(multiplier):
        def slope(log_x, loss):
            return loss + multiplier - math.sqrt(visits) * math.exp(-log_x / 2) + entropy * log_x

        return np.exp([optimize.brentq(slope, -200, 1, (x,), 1e-14) for x in losses - losses.min()])

    root = math.sqrt(visits)
    ends = 0.999 * root, 2 * len(losses) * (root + entropy)
    return chances(optimize.brentq(lambda x: chances(x).sum() - 1, *ends, xtol=1e-13))


def member(name):
    def init(cell):
        return (
            np.zeros(cell.actions),
            np.zeros(cell.actions),
            left := cell.horizon - cell.step,
        ), left

    def update(state, f):
        (total, _, mean), target, left = state, f.reward + f.next_value, f.horizon - f.step
        played = np.eye(f.actions)[f.action] / f.chance
        latest = played * (target / left - 1)
        if name == "optimistic-hedge":
            latest = f.expected_rewards + played * (f.next_value - (left - 1))
        return (
            total + latest,
            latest,
            mean + (f.horizon + 1) / (f.horizon + f.used) * (target - mean),
        )

    def act(state, cell):
        (total, latest, mean), policy = state, np.zeros(cell.actions)
        total, latest, log = total[cell.legal], latest[cell.legal], math.log(cell.actions)
        if name == "tsallis":
            policy[cell.legal] = minimiser(-total, cell.visits, math.sqrt(2 * cell.holding / log))
        elif name == "exp3":
            eta = math.sqrt(log / (cell.visits * cell.actions + cell.holding))
            policy[cell.legal] = special.softmax(eta * total)
        else:
            policy[cell.legal] = special.softmax(0.02 * (total + 4 * latest))
        return policy, mean

    return SimpleNamespace(init=init, update=update, act=act, rule=plain.on_arrival, settings=None)


@pytest.mark.parametrize(
    "spec", ["exp3", case("tsallis", xla_slow=True), "optimistic-hedge:weight=4,rate=0.02"]
)
def test_it_plays_as_a_plain_loop_does(spec, engine):
    game, delays = uneven_game(2, (3, 4), 2, 2), "uniform:low=0,high=9,loss=0.02"
    trace = dm.trace(game, delays, spec, 80, 1, precision="float64", engine=engine)
    play, table = [trace[x].values for x in ("states", "actions", "delays")], learning_rewards(game)
    expected = feedback.against_policies(game, play[0], trace.policies.values, table)
    run = plain.replay(
        game, [member(spec.split(":")[0])] * 2, *play, {"expected_rewards": expected}
    )
    np.testing.assert_allclose(trace.policies, run.policies, rtol=0, atol=1e-9)


@pytest.mark.parametrize("actions", [2, 200])
def test_the_newton_loops_of_tsallis_converge_at_any_scale(actions):
    rng, solve = np.random.default_rng(actions), jax.jit(tsallis.minimiser)
    for _ in range(12):
        spread, visits, entropy = 10 ** rng.uniform([-2, 0, -3], [7, 8, 6])
        losses = spread * rng.random(actions)
        with jax.enable_x64(True):
            got = solve(losses, np.sqrt(visits), entropy, np.ones(actions, bool))
        np.testing.assert_allclose(got, minimiser(losses, visits, entropy), rtol=0, atol=1e-9)


def test_thompson_plays_each_arm_with_the_chance_that_it_is_best():
    """After one visit, the played arm is Beta(2, 1) or Beta(1, 2), and the other uniform."""
    means = np.array([0.9, 0.2])
    bandit = dm.Game(means.reshape(1, 1, 2, 1), np.ones((1, 1, 2, 1)))
    policy = dm.simulate(bandit, None, "thompson", 2, 4_000, measure="policy").policy
    first, second = policy.values[:, :, 0, 0, 0].argmax(-1).T
    for arm, mean in enumerate(means):
        again = second[first == arm] == arm
        assert stats.binomtest(again.sum(), len(again), (1 + mean) / 3).pvalue > 1e-3


def test_optimistic_hedge_converges_once_its_weight_passes_the_delay():
    """A rate of 0.02 in learning units is 0.01 for rewards of ±1."""
    table = {"game": "matching-pennies", "delays": "constant:delay=10", "seeds": 1}
    table |= {"algorithm": "optimistic-hedge", "episodes": 30_000, "measure": "policy"}
    table["set"] = {"rate": 0.02, "tilt": 0.5, "weight": [1, 10, 13, 15]}
    policy = dm.sweep(table).policy.isel(episode=slice(-10, None))
    furthest = abs(policy - 0.5).max(policy.dims[1:]).values
    assert furthest[:2].min() > 0.4 and furthest[2:].max() < 0.01
