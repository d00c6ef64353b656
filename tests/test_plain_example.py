"""examples/damavl_plain.py learns and evaluates as the package does."""

import ast
import sys
from functools import partial

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import damavl_jax as dm
from examples import damavl_plain as plain

EPISODES = 200


@pytest.fixture(autouse=True)
def default_promotion():
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def uneven_game():
    """Unlike numbers of actions, illegal actions, and a random first state."""
    rng = np.random.default_rng(0)
    cells = (3, 4, 2, 3, 2)
    legal = np.ones((3, 4, 3, 3), bool)
    legal[:, 0, 1, 0] = legal[2, 3, 0, 1] = False
    transitions = rng.dirichlet(np.full(4, 0.6), cells)
    return dm.Game(rng.random((*cells, 3)), transitions, [0.6, 0, 0.3, 0.1], legal)


def uneven_delays():
    """Each agent, step, state and visit has its own delay, and the agents' longest differ."""
    longest = np.array([9, 2, 5])[:, None, None, None]
    return dm.delays.array(np.random.default_rng(1).integers(0, longest + 1, (3, 3, 4, 50)))


def as_arrays(game):
    return plain.Game(
        rewards=jnp.asarray(game.rewards),
        transitions=jnp.asarray(game.transitions),
        initial=jnp.asarray(game.initial),
        legal=jnp.asarray(game.legal),
    )


def draw_that_picks(chances, outcomes):
    """The middle of each outcome's share of [0, 1)."""
    middles = chances.cumsum(-1) - chances / 2
    return np.take_along_axis(middles, outcomes[..., None], -1)[..., 0]


def replay(game, trace, d_max, bonus_scale):
    """The example's records, when its draws lead to the trace's states and actions."""
    states, actions = trace.states.values, trace.actions.values
    following = game.transitions[np.arange(game.horizon), states, *np.moveaxis(actions, -1, 0)]
    first = np.broadcast_to(game.initial, following[:, :1].shape)
    state_draws = draw_that_picks(np.concatenate([first, following[:, :-1]], 1), states)
    action_draws = draw_that_picks(trace.policies.values, actions)
    draws = jnp.concatenate([state_draws[..., None], action_draws], -1)
    logged = jnp.asarray(trace.delays.values.astype(int))

    def delays(key, k, h, s, n_prime):
        return logged[k - 1, h]

    arrays = as_arrays(game)
    c = plain.constants(arrays, EPISODES, d_max, bonus_scale)

    def advance(run, k):
        return plain.episode(arrays, c, delays, run, k, draws[k - 1], jax.random.key(0))

    run = jax.jit(partial(plain.start, c=c))(arrays)
    return jax.lax.scan(advance, run, jnp.arange(1, EPISODES + 1))[1]


@pytest.mark.parametrize(
    ("game", "delays", "d_max"),
    [(dm.games.paper, dm.delays.paper, 20), (uneven_game, uneven_delays, 9)],
    ids=["paper", "uneven"],
)
@pytest.mark.slow
def test_it_replays_a_trace_of_the_package(game, delays, d_max):
    game, delays = game(), delays()
    bonus_scale = 0.001  # With the paper's bonuses, no value moves in so short a run.
    options = {"precision": "float64", "settings": {"bonus_scale": bonus_scale}}
    trace = dm.trace(game, delays, "damavl", EPISODES, seed=3, **options)
    result = dm.simulate(
        game, delays, "damavl", EPISODES, seeds=[3], gap="informed", record="all", **options
    )
    with jax.enable_x64(True):
        records = replay(game, trace, d_max, bonus_scale)

    assert np.ptp(trace.upper.values[:, 0]) > 0.1 and np.ptp(trace.lower.values[:, 0]) > 0.1
    pairs = {
        "policies": (records.policies, trace.policies),
        "n": (records.cells.n, trace.used),
        "T": (records.cells.T, trace.holding),
        "upper": (records.cells.upper, trace.upper),
        "lower": (records.cells.lower, trace.lower),
        "episode_gap": (records.episode_gap, result.episode_gap[0]),
        "output_gap": (records.output_gap, result.output_gap[0]),
    }
    for name, (got, wanted) in pairs.items():
        np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-9, err_msg=name)


def test_its_game_and_delays_are_the_papers():
    jax.tree.map(np.testing.assert_array_equal, plain.paper_game(), as_arrays(dm.games.paper()))
    wanted = dm.trace("paper", episodes=12).delays
    got = [[plain.paper_delays(None, k, h, 0, k) for h in range(2)] for k in range(1, 13)]
    np.testing.assert_array_equal(got, wanted)


@pytest.mark.slow
def test_a_full_buffer_is_accepted_and_an_overfull_one_is_refused():
    bandit = as_arrays(dm.Game([[[[0.2], [0.9]]]], np.ones((1, 1, 2, 1))))

    def constant(delay):
        return lambda key, k, h, s, n_prime: jnp.array([delay])

    episode_gap, _ = plain.train(bandit, constant(4), d_max=4, episodes=300, seeds=2)
    assert (np.asarray(episode_gap[:, -1]) < 0.2).all()  # Uniform play has a gap of 0.35.
    with pytest.raises(ValueError, match="Raise d_max"):
        plain.train(bandit, constant(5), d_max=4, episodes=300, seeds=2)


@pytest.mark.parametrize("shift", [0.5, -0.5, np.nan])
def test_rewards_outside_the_unit_interval_are_refused(shift):
    game = plain.paper_game()
    with pytest.raises(ValueError, match="between 0 and 1"):
        plain.train(game._replace(rewards=game.rewards + shift), plain.paper_delays, 20, 10, 1)


@pytest.mark.slow
def test_main_draws_a_curve(tmp_path, monkeypatch, capsys):
    out = tmp_path / "gap.png"
    arguments = ["--episodes", "10000", "--seeds", "4", "--out", str(out)]
    monkeypatch.setattr(sys, "argv", ["damavl_plain.py", *arguments])
    plain.main()
    episode_gap, output_gap = (line.get_ydata() for line in plt.gca().lines)
    plt.close("all")
    assert len(episode_gap) == len(output_gap) == 10_000
    assert 0 < episode_gap[-1] < output_gap[-1] < episode_gap.max() / 1.5
    assert f"{output_gap[-1]:.3f}" in capsys.readouterr().out
    assert plt.imread(out).std() > 0


def test_it_imports_nothing_from_the_package():
    with open(plain.__file__, encoding="utf-8") as file:
        nodes = ast.walk(ast.parse(file.read()))
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports and not [line for line in imports if "damavl" in line]
