"""Known values, and games far too large for a table."""

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.results import description
from tests.formulas.examples import congestion_rule, real
from tests.marks import slow
from tests.reference import crowds


def pure(game, actions):
    return np.broadcast_to(np.eye(max(game.actions))[actions], game.legal.shape)


def test_the_known_values_of_distancing():
    game = dm.games.load("distancing")
    assert (game.agents, game.horizon, game.initial.tolist()) == (8, 20, [0.5, 0.5])
    chances = game.transitions[0].reshape(2, -1, 2).mean(1)
    assert (chances[0, 1], chances[1, 0]) == (1789 / 16384, 315 / 8192)
    assert game.rewards[0, 0].mean() == 143 / 16
    visits = sum(game.initial @ np.linalg.matrix_power(chances, h) for h in range(20))
    found = dm.evaluate(game, np.full(game.legal.shape, 0.25)).value
    np.testing.assert_allclose(found, visits @ [143 / 16, 143 / 16 - 100], rtol=1e-12)


def test_the_known_values_of_braess():
    game = dm.games.load("braess")
    splits = [0, 1] * 4, [0, 0, 1, 1, 2, 2, 2, 2]
    even, stable = (dm.evaluate(game, pure(game, x)) for x in splits)
    np.testing.assert_allclose([even.value, stable.value], [[-3.5] * 8, [-3.75] * 8], atol=1e-14)
    assert abs(stable.gap) < 1e-14 and even.gap == pytest.approx(0.125)


def _crowded(state, counts):
    return np.sqrt(counts) / 10 + state * (counts[::-1] % 3 == 0), int(counts[0] > counts[1])


def _crowded_game(actions):
    def reward(step, state, counts):
        return real(counts) ** 0.5 / 10 + real(state) * real(counts[::-1] % 3 == 0)

    def transition(step, state, counts):
        return (counts[0] > counts[1]) == np.array([False, True])

    sizes = {"agents": 100, "actions": actions, "states": 2, "horizon": 2}
    return dm.games.anonymous(reward, transition, bounds=(0, 2), **sizes)


@pytest.mark.parametrize("kind", ["routes2", "counts2", slow("routes3"), slow("counts3")])
def test_a_hundred_agents_agree_with_plain_convolutions(kind):
    actions, routes = int(kind[-1]), kind.startswith("routes")
    game = dm.games.congestion(agents=100, routes=actions) if routes else _crowded_game(actions)
    weights = [1, *[1 / (actions - 1)] * (actions - 1)]
    policy = np.random.default_rng(0).dirichlet(weights, game.legal.shape[:-1])
    policy[:, :, :2] = np.eye(actions)[:2]
    found = dm.evaluate(game, policy)
    for agent in (0, 57, 99) if actions == 2 else (57,):
        wanted = crowds.value_and_gain(congestion_rule if routes else _crowded, policy, agent)
        np.testing.assert_allclose([found.value[agent], found.gain[agent]], wanted, 0, 1e-10)


def test_a_star_is_summed_in_rounds():
    rng, leaves = np.random.default_rng(0), np.arange(2, 300)  # Agent 1 has no edge.
    payoffs, policy = rng.normal(size=(298, 2, 3, 3)), rng.dirichlet(np.ones(3), 300)
    game = dm.games.polymatrix(np.stack([0 * leaves, leaves], 1), payoffs)
    own = np.zeros((300, 3))
    own[0] = np.einsum("eab,eb->a", payoffs[:, 0], policy[2:])
    own[2:] = np.einsum("eab,a->eb", payoffs[:, 1], policy[0])
    found = dm.evaluate(game, policy[None, None])
    np.testing.assert_allclose(found.gain, own.max(1) - (own * policy).sum(1), 0, 1e-10)
    assert sum(x.size for x in game.rules.sums) < 300**2 / 10


def test_todays_congestion_keeps_its_tables():
    assert dm.games.congestion().fingerprint == "02d526a3cac356cb"
    assert dm.games.congestion(agents=8, routes=3).fingerprint == "3bf8e6751359f09e"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("game", "algorithm"),
    [
        ("congestion:agents=100", "damavl"),
        ("ring:agents=70,actions=20", "naive"),
        ("distancing:agents=150,horizon=3", dm.team(*["skip", "damavl"] * 75)),
    ],
    ids=["congestion", "ring", "distancing"],
)
def test_the_engines_agree(game, algorithm):
    options = {"episodes": 40, "seeds": 2, "precision": "float64", "measure": "returns"}
    native, xla = (
        dm.simulate(game, "uniform:low=0,high=5", algorithm, engine=engine, **options)
        for engine in ("native", "xla")
    )
    xr.testing.assert_allclose(native, xla, 0, 1e-9)


@pytest.fixture(scope="module")
def crowd():
    return dm.simulate("braess:agents=200", episodes=300, seeds=3, record=4, measure="regret")


def test_one_step_is_exact_at_any_size(crowd):
    assert crowd.gap_kind == "exact"
    assert dm.simulate("chicken", episodes=5, seeds=1, tree_budget=0).gap_kind == "exact"


def test_a_summary_and_a_figure_show_three_lines_for_many_agents(crowd):
    assert len(description.describe(crowd).splitlines()) < 25
    lines = dm.plot.regret(crowd, matplotlib.figure.Figure().subplots()).lines
    for line, name in zip(lines, ("mean", "min", "max"), strict=True):
        wanted = getattr(crowd.regret, name)("agent").mean("seed")
        np.testing.assert_allclose(line.get_ydata(), wanted, rtol=1e-5)


def test_a_csv_file_has_three_columns_for_many_agents_unless_all_are_wanted(crowd, tmp_path):
    dm.export_csv(crowd, tmp_path / "few.csv")
    dm.export_csv(crowd, tmp_path / "all.csv", agents="all")
    few, every = (pd.read_csv(tmp_path / name) for name in ("few.csv", "all.csv"))
    assert sum(name.startswith("value[") for name in few.columns) == 3
    assert len(few) == len(every) == 12
    each = every[[f"regret[{agent}]" for agent in range(200)]]
    np.testing.assert_allclose(few["regret[highest]"], each.max(axis=1))
