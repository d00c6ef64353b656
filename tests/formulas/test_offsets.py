"""A large offset costs a game without a table no more digits than it costs a table."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.evaluation import kinds
from damavl_jax.games.builtin import crowds

OFFSET = -3e7 - 0.3
EDGES = [[0, 1], [1, 2], [2, 0], [3, 1]]
PAYOFFS = np.random.default_rng(5).random((4, 2, 3, 3))


@pytest.fixture(autouse=True)
def _as_users_promote():
    with jax.numpy_dtype_promotion("standard"):
        yield


def graph(offset):
    return dm.games.polymatrix(EDGES, PAYOFFS + 2 + offset, horizon=2)


def cancelling(offset):
    """Agent 1 gains on one edge what it loses on another, and only with one action."""
    payoffs = PAYOFFS + 2
    payoffs[0, 1, :, 2] += offset
    payoffs[1, 0, 2, :] -= offset
    return dm.games.polymatrix(EDGES, payoffs, horizon=2)


def crowd(offset, agents=5, actions=3):
    def reward(step, state, counts):
        return offset + (counts + counts[0] * state + step) / (3 * agents)

    def transition(step, state, counts):
        return jnp.stack([counts[-1], agents - counts[-1]]) / agents

    sizes = {"agents": agents, "actions": actions, "states": 2, "horizon": 2}
    return dm.games.anonymous(reward, transition, bounds=(offset, offset + 1), **sizes)


def joint(offset, actions=(2, 3, 2), **more):
    def reward(step, state, played):
        return offset + (played + 2 * played[::-1] + step) / 7

    sizes = {"agents": len(actions), "actions": actions, "horizon": 2}
    return dm.games.compact(reward, bounds=(offset, offset + 1), **sizes, **more)


def rewards_of(game, expects, dtype="float32"):
    """All that a run learns from, at some joint actions."""
    dynamics, _ = kinds.lay_out(game, [], dtype, expects)

    @jax.jit
    def of(dynamics, actions, policies):
        state = np.int32(game.states - 1)
        found = [dynamics.step(1, state, actions, np.uint32(0)).rewards]
        found.append(dynamics.alternatives(1, state, actions))
        if expects:
            found += dynamics.expect(1, state, policies, None)
        return jnp.concatenate([x.ravel() for x in found])

    rng, found = np.random.default_rng(0), []
    for _ in range(20):
        weights = rng.random(game.legal.shape[2:]) * game.legal[0, 0]
        actions = rng.integers(game.actions, dtype=np.int32)
        with jax.enable_x64(dtype == "float64"):
            found.append(of(dynamics, actions, weights / weights.sum(-1, keepdims=True)))
    return np.array(found)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("make", "expects"),
    [
        (graph, True),
        (cancelling, True),
        (crowd, True),
        (lambda offset: crowd(offset, agents=1, actions=2), False),
        (lambda offset: crowd(offset, actions=1), False),
        (joint, False),
    ],
)
def test_the_rewards_are_those_without_the_offset(make, expects):
    far, near = rewards_of(make(OFFSET), expects), rewards_of(make(0.0), expects, "float64")
    np.testing.assert_allclose(far, near, rtol=0, atol=3e-7)


@pytest.mark.parametrize(
    "game",
    [
        crowds.braess(agents=4, horizon=2),
        crowds.distancing(agents=3, horizon=2),
    ],
    ids=lambda game: game.name,
)
def test_built_in_crowds_agree_with_their_tables(game):
    table = dm.Game(game.rewards, game.transitions, game.initial)
    tabled, own = (dm.games.steps.units(x) for x in (table, game))
    payoffs = [
        units.offset[0] + units.scale[0] * rewards_of(x, True).astype(float)
        for x, units in ((table, tabled), (game, own))
    ]
    np.testing.assert_allclose(*payoffs, rtol=0, atol=1e-6 * own.scale[0])


@pytest.mark.parametrize(("make", "gap"), [(crowd, "informed"), (joint, "empirical")])
def test_a_run_has_the_same_gap(make, gap, engine):
    def run(offset):
        return dm.simulate(make(offset), episodes=10, seeds=2, gap=gap, engine=engine).episode_gap

    np.testing.assert_allclose(run(OFFSET), run(0.0), rtol=0, atol=2e-6)


def test_a_payoff_stays_the_games_own_number():
    payoffs = np.full((2, 2, 2, 2), 30.0)
    payoffs[..., 0, 0] = 29.3
    dynamics, _ = kinds.lay_out(dm.games.polymatrix([[0, 1], [1, 2]], payoffs), [], "float32")
    answer = jax.jit(lambda x: x.step(0, 0, jnp.ones(3, np.int32), np.uint32(0)))(dynamics)
    assert answer.payoffs.tolist() == [30, 60, 30]
    assert answer.rewards.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "game", [crowd(OFFSET, agents=500, actions=4), joint(OFFSET, actions=(2,) * 40)]
)
def test_float64_is_advised_where_nothing_can_be_listed_and_it_helps(game):
    with pytest.warns(UserWarning, match='precision="float64"'):
        dm.simulator(game, gap="none")
    with warnings.catch_warnings(action="error"), jax.enable_x64(True):
        dynamics, _ = kinds.lay_out(game, [], "float64")
        actions = np.ones(game.agents, np.int32)
        rewards = jax.jit(lambda x: x.step(0, 0, actions, np.uint32(0)).rewards)(dynamics)
    np.testing.assert_allclose(rewards, 1 / 3 if game.states == 2 else 3 / 7, rtol=0, atol=1e-8)


@pytest.mark.filterwarnings("error")
def test_whole_payoffs_and_modest_offsets_get_no_warning():
    bounds = 10**6, 10**6 + 1
    whole = dm.games.compact(lambda h, s, a: 10**6 + a, agents=40, actions=2, bounds=bounds)
    for game in whole, joint(100.0, actions=(2,) * 40):
        assert dm.simulator(game).gap_kind == "empirical"
