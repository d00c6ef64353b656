"""Repeated games with memory, and the built-in games that continue."""

import jax
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.errors import InputError
from damavl_jax.evaluation import kinds
from damavl_jax.games import continuing, load, means, pricing, soccer, with_memory


def uneven(horizon=1, offset=0.0):
    """Agents with 2 and 3 actions, of which the second agent's first is illegal."""
    rewards = offset + np.random.default_rng(0).normal(size=(1, 1, 2, 3, 2))
    legal = [[[[1, 1, 0], [0, 1, 1]]]]
    return dm.Game(rewards, np.ones((1, 1, 2, 3, 1)), legal=legal, horizon=horizon)


@pytest.mark.parametrize("offset", [0, 1e7])
def test_the_state_is_the_last_joint_actions(offset):
    stage = uneven(offset=offset)
    game = continuing(with_memory(stage, 2), 0.9)
    assert game.states == 36 and np.count_nonzero(game.initial) == 16
    dynamics, _ = kinds.lay_out(game, (), "float32")
    labels = dynamics.cells()[0][1]
    before = np.ravel_multi_index((0, 2, 1, 1), (2, 3) * 2)
    state, actions = np.int32(labels.tolist().index(before)), np.array([1, 2], np.int32)
    moved = jax.jit(lambda x: x.step(0, state, actions, np.uint32(0)))(dynamics)
    after = labels[int(moved.next_state)]
    assert after == np.ravel_multi_index((1, 1, 1, 2), (2, 3) * 2)
    assert game.state_names[after] == "1, 1; 1, 2"
    assert game.successors[0, before, 1, 2].tolist() == [after]
    wanted = game.units.for_learning(stage.rewards[0, 0, 1, 2])
    np.testing.assert_allclose(moved.rewards, wanted, atol=1e-6)


@pytest.mark.parametrize("periods", [1, 2])
def test_with_a_horizon_it_has_the_values_of_its_table(periods):
    game = with_memory(uneven(horizon=3), periods)
    policy = np.random.default_rng(1).random(game.legal.shape) * game.legal
    policy /= policy.sum(-1, keepdims=True)
    found, wanted = dm.evaluate(game, policy), dm.evaluate(game.table(), policy)
    assert wanted.gap > 0.1
    np.testing.assert_allclose([found.value, found.gain], [wanted.value, wanted.gain], atol=1e-12)
    np.testing.assert_allclose(means.against_uniform(game), means.against_uniform(game.table()))


def test_a_run_with_a_horizon_is_that_of_its_table_and_its_policy_is_saved(tmp_path):
    game = with_memory(load("chicken", 3))
    options = {"episodes": 50, "seeds": 2, "gap": "empirical", "precision": "float64"}
    found, wanted = (dm.simulate(x, **options) for x in (game, game.table()))
    np.testing.assert_allclose(found.episode_gap, wanted.episode_gap, atol=1e-9)
    dm.OutputPolicy(game, dm.trace(game, episodes=20)).save(tmp_path / "p.npz")
    policy = dm.OutputPolicy.load(tmp_path / "p.npz")
    assert policy.game.fingerprint == game.fingerprint
    played = policy.sample(20)
    np.testing.assert_array_equal(played.states[:, 1:], played.actions[:, :-1].values @ [2, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: with_memory(load("chicken"), 10), "makes 1,048,576 states.*shorter memory"),
        (lambda: with_memory(load("braess:agents=1000")), r"about 10\^477 states"),
        (lambda: with_memory(load("chicken"), 0), "periods must be at least 1"),
        (lambda: with_memory(load("riverswim")), "one state, and riverswim has 6"),
        (lambda: with_memory(load("random:states=1")), "2 steps differ"),
        (lambda: with_memory("chicken"), "needs a Game"),
        (lambda: pricing(memory=3), "makes 11,390,625 states"),
        (lambda: pricing(firms=1), "firms must be at least 2"),
    ],
)
def test_a_bad_memory_is_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_pricing_has_the_published_prices_and_profits():
    game = load("pricing")
    found = game.nash_price, game.monopoly_price, game.nash_profit, game.monopoly_profit
    np.testing.assert_allclose(found, [1.47293, 1.92498, 0.22293, 0.33749], rtol=0, atol=5e-6)
    np.testing.assert_allclose(game.prices, np.linspace(1.427725, 1.970185, 15), rtol=0, atol=1e-5)
    assert (game.states, game.discount.tolist()) == (225, [0.95, 0.95])
    assert load(game, 4).discount is None and load(game, 4).nash_profit == game.nash_profit
    assert load(game, 4).fingerprint == load("pricing", 4).fingerprint


@pytest.mark.parametrize("firms", [2, 3, 5])
def test_no_price_beats_the_nash_or_the_monopoly_price(firms):
    def profit(own, others):
        appeal = np.exp((2 - own) / 0.25)
        return (own - 1) * appeal / (1 + appeal + (firms - 1) * np.exp((2 - others) / 0.25))

    game, tried = pricing(firms=firms, prices=3), np.linspace(1, 3, 200_001)
    assert profit(tried, game.nash_price).max() == pytest.approx(game.nash_profit, abs=1e-9)
    assert profit(tried, tried).max() == pytest.approx(game.monopoly_profit, abs=1e-9)
    last_undercuts = game.rewards[0, 0, *[2] * (firms - 1), 0, -1]
    assert last_undercuts == pytest.approx(profit(game.prices[0], game.prices[2]))


@pytest.mark.parametrize("spec", ["pricing", "pricing:firms=3", "pricing:memory=2"])
def test_a_period_of_pricing_is_one_look_up(spec):
    game = load(spec)
    dynamics, _ = kinds.lay_out(game, (), "float32")
    assert dynamics.steps == (1, (game.states,), False)
    given = np.int32(0), np.zeros(game.agents, np.int32), np.uint32(0)
    program = jax.make_jaxpr(lambda x, *rest: x.step(0, *rest))(dynamics, *given)
    assert sum(x.primitive.name in ("dynamic_slice", "gather") for x in program.eqns) == 1
    assert max(x.aval.size for eqn in program.eqns for x in eqn.outvars) == game.agents
    assert means.against_uniform(game).shape == (1, game.states, game.agents, 15)


KICK_OFF = {"A (1, 3), B (2, 1), A has the ball": 0.5, "A (1, 3), B (2, 1), B has the ball": 0.5}


@pytest.fixture(scope="module")
def pitch():
    return soccer()


@pytest.mark.parametrize(
    ("state", "moves", "score", "wanted"),
    [
        ("A (1, 0), B (3, 3), A", ("left", "up"), 1, None),
        ("A (2, 4), B (3, 3), A", ("right", "up"), -1, None),
        ("A (0, 0), B (2, 4), B", ("up", "right"), -1, None),
        ("A (0, 0), B (2, 4), A", ("left", "right"), 0, ["A (0, 0), B (2, 4), A"]),
        ("A (1, 2), B (1, 1), A", ("left", "stay"), 0, ["A (1, 2), B (1, 1), B"]),
        ("A (1, 2), B (1, 1), A", ("stay", "right"), 0, ["A (1, 2), B (1, 1), A"]),
        (
            "A (1, 2), B (1, 0), A",
            ("left", "right"),
            0,
            ["A (1, 1), B (1, 0), A", "A (1, 2), B (1, 1), B"],
        ),
    ],
)
def test_soccer_follows_its_rules(pitch, state, moves, score, wanted):
    cell = (
        0,
        pitch.state_names.index(f"{state} has the ball"),
        *map(pitch.action_names[0].index, moves),
    )
    outcomes = zip(pitch.successors[cell], pitch.probabilities[cell], strict=True)
    found = {pitch.state_names[after]: chance for after, chance in outcomes if chance}
    assert found == ({f"{x} has the ball": 1 / len(wanted) for x in wanted} if wanted else KICK_OFF)
    assert pitch.rewards[cell].tolist() == [score, -score]


def test_soccer_starts_with_a_coin_and_continues_unless_given_a_horizon(pitch):
    assert {
        pitch.state_names[x]: pitch.initial[x] for x in np.flatnonzero(pitch.initial)
    } == KICK_OFF
    assert (pitch.states, pitch.discount.tolist()) == (760, [0.9, 0.9])
    assert load("soccer", 5).fingerprint == load(pitch, 5).fingerprint
