"""Each kind of game agrees with its own joint table, in every gap and measure."""

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.games import steps
from tests.formulas.examples import KINDS, compact, with_table
from tests.marks import case, slow
from tests.reference import crowds
from tests.runs import MEASURES, reference_run, uneven_game

DELAYS = "uniform:low=0,high=4"
HORIZONS = dict.fromkeys(KINDS, 2) | {"compact": 3, "coins": 3, "polymatrix": 1, "braess": 1}
QUICK = {("compact", "informed"), ("congestion", "empirical")}


def close(got, wanted):
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-9)


@pytest.fixture
def same_units(monkeypatch):
    """A table would take its units from its own range, and so learn otherwise."""
    return lambda game: monkeypatch.setattr(steps, "units", lambda _: game.units)


@pytest.mark.parametrize("kind", KINDS)
def test_its_tables_are_those_of_a_plain_loop(kind):
    game, table = with_table(kind, 2)
    close(game.rewards, table.rewards)
    close(game.transitions, table.transitions)


@pytest.mark.parametrize(
    ("kind", "gap"),
    [
        case(kind, gap, slow=(kind, gap) not in QUICK, xla_slow=(kind, gap) in QUICK)
        for kind in KINDS
        for gap in ("informed", "empirical", "exact")
    ],
)
def test_a_run_is_that_of_its_table(kind, gap, engine, same_units):
    game, table = with_table(kind, min(HORIZONS[kind], 2) if gap == "exact" else HORIZONS[kind])
    same_units(game)
    measures = [*MEASURES, *["regret"] * (game.horizon == 1)] if gap == "informed" else None
    options = {"gap": gap, "precision": "float64", "measure": measures, "tree_budget": 10**6}
    got, wanted = (
        dm.simulate(x, DELAYS, episodes=60, seeds=2, record=6, engine=engine, **options)
        for x in (game, table)
    )
    assert got.gap_kind == gap and wanted.episode_gap.max() > 0.01
    xr.testing.assert_allclose(got, wanted, 0, 1e-9)


@pytest.mark.parametrize("kind", [case(kind, slow=kind != "anonymous") for kind in KINDS])
def test_a_mixture_is_evaluated_as_on_its_table(kind):
    game, table = with_table(kind, 3)
    odds = np.random.default_rng(0).random((2, *game.legal.shape)) ** 3 * game.legal
    policies = odds / odds.sum(-1, keepdims=True)
    got, wanted = (dm.evaluate(x, policies, [0.3, 0.7]) for x in (game, table))
    assert got.gap_kind == wanted.gap_kind
    xr.testing.assert_allclose(got, wanted, 0, 1e-9)


@pytest.mark.parametrize("kind", [slow("table"), slow("compact"), "congestion"])
def test_the_empirical_gap_is_that_of_the_reference(kind, engine):
    game, table = (uneven_game(2),) * 2 if kind == "table" else with_table(kind, HORIZONS[kind])
    run = reference_run(table, "damavl", 40, seed=3, loss=0, longest=4)
    play = run.states, run.actions, run.delays
    got = dm.replay(game, *play, gap="empirical", precision="float64", engine=engine)
    for k in (1, 9, 40):
        for prefix in ("", "output_"):
            value, best = crowds.empirical(run, k, output=bool(prefix))
            close(got[prefix + "value"].sel(episode=k), value)
            close(got[prefix + "gain"].sel(episode=k), best - value)


@pytest.mark.slow
def test_the_empirical_gap_tends_to_the_informed_one():
    empirical, informed = (
        dm.simulate("ring:agents=20", episodes=100_000, seeds=2, gap=gap, record=[100]).output_gain
        for gap in ("empirical", "informed")
    )
    early, late = abs(empirical - informed).max(["seed", "agent"])
    assert late < 0.005 < early


@pytest.mark.slow
def test_full_information_and_noise_are_those_of_its_table(engine, same_units):
    game, table = with_table("anonymous", 2)
    same_units(game)
    team = dm.team("optimistic-hedge", "skip", "optimistic-hedge", "skip")
    options = {"noise": "gaussian:sd=0.2", "precision": "float64", "engine": engine}
    got, wanted = (dm.trace(x, DELAYS, team, 30, **options) for x in (game, table))
    xr.testing.assert_allclose(got, wanted, 0, 1e-9)


@pytest.mark.slow
def test_a_small_game_without_expect_has_its_table_listed():
    with_expect, without = (
        dm.simulate(game, episodes=50, seeds=1, precision="float64")
        for game in (compact(4), compact(4, expect=None))
    )
    assert without.gap_kind == "informed"
    xr.testing.assert_allclose(without, with_expect, 0, 1e-9)
