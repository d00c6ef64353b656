"""What the paper says must hold."""

import numpy as np
import optax
import pytest

import damavl_jax as dm
from damavl_jax.results import dataset
from damavl_jax.simulation import preparing
from tests import generators, reference

TRACE = ("actions", "policies", "used", "holding", "upper", "lower")
GAME = generators.game(generators.SHORT, 1)


def visit_numbers(trace):
    """n for each episode and step, with an axis for the agents."""
    seen = trace.states.values[..., None] == np.arange(trace.states.values.max() + 1)
    return (seen.cumsum(0) * seen).sum(-1, keepdims=True)


def trace(delays, algorithm, episodes=200, **settings):
    return dm.trace(GAME, delays, algorithm, episodes, settings=settings, precision="float64")


def test_with_zero_delays_naive_trains_as_damavl_and_skip_skips_nothing():
    zero = dm.delays.uniform(0, 0)
    damavl, naive, skip = (trace(zero, a, bonus_scale=0.002) for a in ("damavl", "naive", "skip"))
    for name in TRACE:
        np.testing.assert_allclose(naive[name], damavl[name], 0, 1e-12, err_msg=name)
    assert not skip.skipped.any() and not skip.holding.any()
    np.testing.assert_array_equal(
        skip.used, np.broadcast_to(visit_numbers(skip) - 1, skip.used.shape)
    )


def test_at_most_d_max_visits_are_pending():
    for high in (1, 7, 25):
        run = trace(dm.delays.uniform(0, high), "damavl", 2_000)
        numbers = visit_numbers(run)
        pending = numbers - 1 - run.used.values
        assert 0 < pending.max() <= high
        assert (run.holding <= high * numbers).all()


def test_skipping_keeps_at_most_the_fourth_root_of_4t_pending():
    run = trace(dm.delays.uniform(0, 25, loss=0.2), "skip", 3_000)
    pending = visit_numbers(run) - 1 - run.used.values
    assert pending.max() > 10
    assert (pending <= (4 * run.holding.values) ** 0.25 + 1).all()


@pytest.mark.slow
def test_lemma_2_optimism_and_pessimism():
    """At the paper's constants, for long enough that both estimates have left their start."""
    game = dm.games.random(agents=2, states=2, actions=2, horizon=2, seed=3)
    shifted = dm.Game(game.rewards * [0.05, 1], game.transitions)
    options = {"game": shifted, "delays": "constant:delay=2", "episodes": 400_000}
    result = dm.simulate(**options, seeds=1, record=400).isel(seed=0)
    start = dm.trace(**options).isel(step=0).sel(episode=result.episode)
    assert (start.upper >= result.value + result.gain).all()
    assert (start.lower <= result.value).all()
    assert start.upper[-1].min() < 2 and start.lower[-1].max() > 0
    np.testing.assert_allclose(result.certificate, (start.upper - start.lower).max("agent"))


@pytest.mark.slow
def test_exact_agrees_with_openspiel_where_it_is_below_informed():
    openspiel_cce = pytest.importorskip("tests.reference.openspiel_cce")
    game, settings = dm.games.matching_pennies(horizon=2), {"d_max": 1, "c": 1, "iota": 400}
    run = reference.play(game, "damavl", lambda *_: 1, 25, np.random.default_rng(0), **settings)
    exact, informed = (
        dm.replay(
            game,
            run.states,
            run.actions,
            run.delays,
            settings=settings,
            gap=gap,
            precision="float64",
        ).isel(episode=-1)
        for gap in ("exact", "informed")
    )
    np.testing.assert_allclose(exact.gain, openspiel_cce.cce_gains(run, 25), 0, 1e-9)
    assert exact.episode_gap < informed.episode_gap - 1e-3


@pytest.mark.parametrize("gap", ["exact", "informed"])
def test_a_known_negative_gap(gap):
    """A match pays 0.9. Greedy agents go from uniform play to (0, 0), and then to (1, 1).

    Episode 4's policy mixes these with weights 1, 2 and 3. So it earns 0.9 · (1/12 + 5/6), and
    the best fixed action earns 0.9 · (1/12 + 1/2).
    """
    game = dm.Game(0.9 * np.eye(2)[None, None, ..., None] * np.ones(2), np.ones((1, 1, 2, 2, 1)))
    actions = np.array([1, 0, 1, 0]).repeat(2).reshape(4, 1, 2)
    schedules = {"eta": optax.constant_schedule(1e5), "gamma": optax.constant_schedule(1.0)}
    result = dm.replay(game, np.zeros((4, 1)), actions, 0 * actions, settings=schedules, gap=gap)
    assert result.episode_gap[-1] == pytest.approx(-0.3, abs=1e-6)


def test_vlearning_settings_and_schedules():
    """The preset against its formulas, once as a preset and once as a user's schedule."""
    game = dm.games.random(agents=2, states=1, actions=3, horizon=1)
    run = dm.trace(game, "constant:delay=2", episodes=40, preset="vlearning")
    play = (game, run.states, run.actions, run["delays"])
    common = {"precision": "float64", "gap": "none"}
    settings = {"bonus_scale": 0.01, "iota": 7}
    preset = dm.replay(*play, preset="vlearning", settings=settings, **common)

    def rate(count):
        return (np.log(3) / (3 * (count + 1).astype(float))) ** 0.5

    scheduled = dm.replay(*play, settings={"eta": rate, "gamma": rate}, **common)
    np.testing.assert_allclose(preset.policies, scheduled.policies, 0, 1e-12)
    assert abs(preset.policies - 1 / 3).max() > 0.05
    first = preset.sel(episode=4).isel(step=0)
    reward = game.rewards[0, 0, *run.actions.values[0, 0]]
    bonus = 0.01 * np.sqrt(3 * 7)
    np.testing.assert_allclose(first.upper, np.minimum(1, reward + bonus))
    np.testing.assert_allclose(first.lower, np.maximum(0, reward - bonus))


def test_notes_say_when_a_run_is_outside_the_theorems():
    def notes(*arguments, observed=None, **options):
        return " ".join(dataset.notes(preparing.prepare("paper", *arguments, **options), observed))

    assert notes("paper", "damavl", 10**8) == ""
    assert "Theorem 1 needs" in notes("paper")
    assert "lose rewards" in notes("paper-lossy")
    assert "no known bound" in notes("geometric")
    assert "above d_max" in notes("paper", settings={"d_max": 5})
    assert "bonus_scale" in notes("paper", settings={"bonus_scale": 0.1})
    assert "no theorem" in notes("paper", preset="tuned")
    assert "Assumption 2" in notes("paper-lossy", "skip")
    assert "observed C is 30" in notes("paper", "skip", observed=30)
    assert "Assumption 2" not in notes("paper", "skip", observed=21)
    assert "shared output rule" in notes("paper", "naive", gap="informed")
