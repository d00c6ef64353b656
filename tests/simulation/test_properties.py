"""The engine against the reference, on seeded random games and delays."""

import numpy as np
import pytest

import damavl_jax as dm
from tests import generators, reference
from tests.generators import DENSE, LONG, SHORT, SPARSE
from tests.marks import case, slow

EPISODES = 120
SETTINGS = {"d_max": 3, "c": 2, "bonus_scale": 0.002}
TRACE = ("policies", "used", "skipped", "holding", "upper", "lower")
CHECKED = [1, 40, EPISODES]

pytestmark = pytest.mark.usefixtures("side_by_side")


def both(game, delays, algorithm, seed, gap, engine, **options):
    """A seed's result, and the reference's run of the same play, whose trace must agree."""
    common = {"settings": SETTINGS, "precision": "float64", "engine": engine}
    trace = dm.trace(game, delays, algorithm, EPISODES, seed, **common)
    # On the native engine the seed is one of many, which get a program of full size.
    seeds = 32 if engine == "native" else [seed]
    result = dm.simulate(
        game, delays, algorithm, EPISODES, seeds, gap=gap, record=CHECKED, **common, **options
    )
    learner = algorithm.removesuffix("-shared")
    play = (trace.states.values, trace.actions.values, trace["delays"].values)
    run = reference.replay(game, learner, *play, **SETTINGS)
    for name in TRACE:
        np.testing.assert_allclose(trace[name], getattr(run, name), 0, 1e-9, err_msg=name)
    return result.sel(seed=seed), run


def assert_same_values(result, run, shared):
    exact = result.gap_kind == "exact"
    for k in CHECKED:
        at = result.sel(episode=k)
        for prefix, policy in (
            ("", reference.episode_policy),
            ("output_", reference.output_policy),
        ):
            wanted = policy(run, k, shared=shared, exact=exact)
            best = wanted.best_exact if exact else wanted.best_informed
            np.testing.assert_allclose(at[prefix + "value"], wanted.value, 0, 1e-9)
            np.testing.assert_allclose(at[prefix + "gain"], best - wanted.value, 0, 1e-9)


def assert_same_counts(result, run):
    """The theory's quantities at the end, from their definitions."""
    agents = range(run.game.agents)
    pending, skipped = np.zeros((2, len(agents)))
    delay = np.zeros((run.game.horizon, len(agents)))
    for step, column in enumerate(run.states.T):
        for state in np.unique(column):
            visits = np.flatnonzero(column == state)
            used = run.used[visits[-1], step]
            pending += len(visits) - 1 - used
            skipped += run.skipped[visits[-1], step]
            delay[step] += [
                run.holding[visits[u - 1], step, m] * (u > 0) for m, u in enumerate(used)
            ]
    end = result.isel(episode=-1)
    assert (end.total_delay, end.pending, end.skipped) == (
        delay.max(),
        pending.max(),
        skipped.max(),
    )
    assert end.observed_c == run.unreceived.max() + 1


@pytest.mark.parametrize(
    ("family", "gap", "algorithm"),
    [
        (SHORT, "exact", "damavl"),
        case(SHORT, "exact", "naive", xla_slow=True),
        slow(SHORT, "exact", "skip"),
        slow(SHORT, "exact", "skip-age"),
        case(LONG, "informed", "damavl", xla_quick=True),
        case(LONG, "informed", "naive", xla_slow=True),
        case(LONG, "informed", "skip", xla_quick=True),
        case(LONG, "informed", "skip-age", xla_slow=True),
    ],
)
def test_engine_equals_reference(algorithm, family, gap, engine):
    for seed, loss in enumerate([0.01, 0.05, 0.3]):
        game, delays = generators.game(family, seed), generators.delays(seed, loss)
        result, run = both(game, delays, algorithm, seed, gap, engine, observe_c=True)
        assert np.isinf(run.delays).any()
        assert_same_values(result, run, shared=result.output_rule == "shared")
        assert_same_counts(result, run)
        legal = game.legal[np.arange(game.horizon), run.states]
        assert np.take_along_axis(legal, run.actions[..., None], -1).all()


@pytest.mark.slow
def test_sparse_transitions_and_the_exact_gap_over_three_steps(engine):
    game, delays = generators.game(SPARSE, 0), dm.delays.geometric(4)
    for gap in ("informed", "exact"):
        result, run = both(game, delays, "damavl", 5, gap, engine)
        assert_same_values(result, run, shared=True)


@pytest.mark.parametrize(("horizon", "gap"), [(3, "informed"), slow(2, "exact")])
def test_many_dense_successors(horizon, gap, engine):
    game = generators.game(DENSE._replace(horizon=horizon), 0)
    result, run = both(game, dm.delays.geometric(4), "damavl", 1, gap, engine, tree_budget=10**5)
    assert_same_values(result, run, shared=True)


def test_a_stationary_game_without_delays(engine):
    one = generators.game(LONG._replace(horizon=1), 3)
    game = dm.Game(one.rewards, one.transitions, 2, one.legal, horizon=5)
    assert_same_values(*both(game, "none", "damavl", 0, "informed", engine), shared=True)


@pytest.mark.parametrize(
    ("algorithm", "delays"),
    [("damavl", "paper"), ("naive", "paper"), ("naive-shared", "paper"), ("skip", "paper-lossy")],
)
def test_runs_that_share_their_counts(algorithm, delays, engine):
    """With one first state and fixed delays, all runs share one copy of the bookkeeping."""
    result, run = both(dm.games.paper(), delays, algorithm, 7, "exact", engine, observe_c=True)
    assert_same_values(result, run, shared=algorithm != "naive")
    assert_same_counts(result, run)


@pytest.mark.slow
def test_exact_is_at_most_informed(engine):
    excess = []
    for seed in range(8):
        game, delays = generators.game(SHORT, seed), generators.delays(seed, 0)
        exact, informed = (
            dm.simulate(
                game,
                delays,
                episodes=400,
                seeds=32,
                gap=gap,
                settings={"eta_scale": 8},
                engine=engine,
            )
            for gap in ("exact", "informed")
        )
        np.testing.assert_allclose(exact.value, informed.value, atol=1e-5)
        excess += [(informed[name] - exact[name]).values for name in ("gain", "output_gain")]
    assert np.min(excess) > -1e-5
    assert np.max(excess) > 1e-2


@pytest.mark.xla_slow
@pytest.mark.parametrize("gap", ["exact", "informed"])
def test_an_illegal_action_never_wins_a_best_response(gap, engine):
    """Every legal outcome pays below the 0 that an illegal one is stored with."""
    for seed in range(4):
        game = generators.game(SHORT, seed)
        rewards = np.where(game.rewards == 0, 1e6, -3.0)
        flat = dm.Game(rewards + 1e-3 * game.rewards, game.transitions, game.initial, game.legal)
        result = dm.simulate(
            flat, generators.delays(seed, 0), episodes=100, seeds=8, gap=gap, engine=engine
        )
        assert abs(result.value + 6).max() < 0.02
        assert abs(result.gain).max() < 0.02
