"""The Markov lower bound, and the bracket."""

import itertools
from pathlib import Path

import numpy as np
import optax
import pytest

import damavl_jax as dm
from damavl_jax.api import traces
from damavl_jax.cli import bracket
from damavl_jax.games import steps
from damavl_jax.policies import deviation, markov, search, visits
from tests import reference
from tests.reference.draws import draw_at, policies_at
from tests.reference.gaps import legal_joint_actions, outcomes
from tests.runs import as_policy, as_trace, reference_run, scrambled, uneven_game

ROUNDING = 1e-11


def deviation_values(run, agent, choices, start):
    """The values `[X]` of the deviations `choices[X, H, S]`, from the definition of the draws."""
    game, following = run.game, None
    for step in reversed(range(game.horizon)):
        values = np.zeros((game.states, len(run.states) + 1, len(choices)))
        for state in range(game.states):
            policies = policies_at(run, step, state)
            for joint in legal_joint_actions(game, step, state):
                others = np.delete(policies[:, range(game.agents), joint], agent, 1).prod(1)
                total = game.rewards[step, state, *joint, agent]
                for successor, chance in outcomes(game, step, state, joint):
                    total = total + chance * following[successor]
                values[state] += others[:, None] * (choices[:, step, state] == joint[agent]) * total
            values[state] = draw_at(run, step, state).expect(values[state])
        following = values
    by_index = np.tensordot(game.initial, following, 1)
    return by_index[1:].mean(0) if start is None else by_index[start]


def expected(run, start, **options):
    if start is None:
        return reference.output_policy(run, **options)
    return reference.episode_policy(run, start, **options)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("start", [None, 33])
def test_equals_brute_force(seed, start):
    game = uneven_game(seed, states=2)
    run = scrambled(reference_run(game, ["damavl", "skip"][seed % 2], 40, seed, longest=3), seed)
    found = dm.markov_gap(as_policy(run), start=start)
    for agent in range(game.agents):
        options = [np.flatnonzero(legal) for legal in game.legal[:, :, agent].reshape(6, -1)]
        choices = np.array(list(itertools.product(*options))).reshape(-1, 3, 2)
        best = deviation_values(run, agent, choices, start).max()
        assert found.value[agent] + found.gain[agent] == pytest.approx(best, abs=ROUNDING)


@pytest.mark.parametrize(
    "game",
    [
        *(uneven_game(seed) for seed in range(3)),
        uneven_game(3, actions=(1, 2, 3), horizon=2),
        uneven_game(4, actions=(3,)),
        uneven_game(5, horizon=1),
        dm.games.random(states=12, horizon=3, successors=2),
        dm.games.load("matching-pennies", horizon=3),
    ],
    ids=repr,
)
def test_markov_is_below_exact_is_below_informed(game):
    run = scrambled(reference_run(game, "skip", 40, 0, longest=4), 0)
    starts = [None, 1, 25]
    for start, found in zip(starts, markov.evaluate(as_policy(run), starts), strict=True):
        value, exact, informed = expected(run, start)
        best = (found.value + found.gain).values
        np.testing.assert_allclose(found.value, value, rtol=0, atol=ROUNDING)
        np.testing.assert_allclose(found.informed_gain, informed - value, rtol=0, atol=ROUNDING)
        assert (best <= exact + ROUNDING).all() and (exact <= informed + ROUNDING).all()
        assert found.gap == found.gain.max() and found.gap_kind == "markov"
        for agent, choices in enumerate(found.deviation.values):
            worth = deviation_values(run, agent, choices[None], start)
            assert best[agent] == pytest.approx(worth[0], abs=ROUNDING)
            step, state = np.nonzero(choices >= 0)
            assert game.legal[step, state, agent, choices[step, state]].all()
            assert len(step) == sum(map(len, steps.reachable(game)))


def test_a_correlated_policy_has_a_negative_gap():
    """Both agents play 0 in the first visit and 1 in the second, with weights 1 and 2."""
    game = dm.Game(10 * np.eye(2)[None, None, ..., None] * np.ones(2), np.ones((1, 1, 2, 2, 1)))
    trace = {
        "algorithm": "damavl",
        "states": np.zeros((3, 1)),
        "used": np.arange(3)[:, None, None] * np.ones(2),
        "policies": np.eye(2)[[0, 1, 0]][:, None, None].repeat(2, 2),
    }
    found = dm.markov_gap(dm.OutputPolicy(game, trace), start=3)
    assert float(found.gap) == pytest.approx(20 / 3 - 10, abs=ROUNDING)
    assert set(found) == {"gap", "gain", "value", "deviation"}


@pytest.fixture(scope="module")
def run():
    return scrambled(reference_run(uneven_game(0), "skip", 40, 0), 0)


@pytest.fixture(scope="module")
def problem(run):
    parts, history = steps.split(run.game), as_policy(run)._history
    rows = [visits.group(history, h, part.states, part.legal) for h, part in enumerate(parts)]
    return deviation.stages(run.game, parts, rows, 1), deviation.entrance(
        rows[0], run.game.initial, 0
    )


def test_the_gradient_is_the_values_slope(problem):
    rng = np.random.default_rng(0)
    play, direction = rng.random((2, 3, 3, 3, 2))
    _, gradients, _ = search.sweep(*problem, list(play))
    above, below = (search.sweep(*problem, list(play + e * direction))[0] for e in (1e-5, -1e-5))
    slope = (np.array(gradients) * direction).sum((0, 1, 2))
    np.testing.assert_allclose(slope, (above - below) / 2e-5, rtol=1e-8)


def test_the_optimiser_alone_nears_the_best_value(problem):
    options = search.Search(search.default_optimizer(), markov.ITERATIONS, markov.RESTARTS, 0)
    first, last = (
        search.sweep(*problem, search._ascend(*problem, options._replace(iterations=count)))[
            0
        ].max()
        for count in (0, options.iterations)
    )
    best, _ = search.best_found(*problem, options)
    assert 0 <= best - last < 0.05 * (best - first)


@pytest.mark.parametrize("optimizer", [optax.sgd(1e3), optax.adam(-1.0), optax.sgd(np.inf)])
def test_any_optimiser_gives_a_true_bound(run, optimizer):
    found = dm.markov_gap(as_policy(run), optimizer=optimizer, iterations=5)
    for agent, choices in enumerate(found.deviation.values):
        worth = deviation_values(run, agent, choices[None], None)[0]
        assert found.value[agent] + found.gain[agent] == pytest.approx(worth, abs=ROUNDING)


def test_chunks_do_not_change_the_result(run, monkeypatch):
    whole = dm.markov_gap(as_policy(run))
    monkeypatch.setattr(deviation, "_CHUNK", 20)
    np.testing.assert_allclose(dm.markov_gap(as_policy(run)).gain, whole.gain, atol=ROUNDING)


@pytest.mark.parametrize("algorithm", ["damavl", "skip", "skip-age"])
@pytest.mark.parametrize("name", ["paper", "pennies", "uneven"])
def test_the_stored_cases_lie_in_the_bracket(algorithm, name):
    path = Path(__file__).parents[1] / "cases" / f"{algorithm}-{name}.npz"
    case = np.load(path)
    last, output = markov.evaluate(dm.OutputPolicy(path, path), [300, None])
    for found, prefix, index in ((last, "", -1), (output, "output_", slice(None))):
        value, exact, informed = (
            case[prefix + key][index] for key in ("value", "best_exact", "best_informed")
        )
        np.testing.assert_allclose(found.value, value, rtol=0, atol=1e-9)
        np.testing.assert_allclose(found.informed_gain, informed - value, rtol=0, atol=1e-9)
        assert (found.gain <= exact - value + 1e-9).all()


def test_refusals(run, monkeypatch):
    policy, naive = as_policy(run), reference_run(run.game, "naive", 20, 0)
    with pytest.raises(dm.InputError, match="naive-shared"):
        dm.markov_gap(as_policy(naive))
    with pytest.raises(dm.InputError, match="must be an OutputPolicy"):
        dm.markov_gap(as_trace(run))
    for options in ({"start": 41}, {"iterations": -1}, {"restarts": 0}, {"optimizer": optax.adam}):
        with pytest.raises(dm.InputError, match=next(iter(options))):
            dm.markov_gap(policy, **options)
    monkeypatch.setattr(deviation, "MAX_TRANSITIONS", 100)
    with pytest.raises(dm.InputError, match="fewer episodes"):
        dm.markov_gap(policy)


def test_the_bracket_holds_the_engines_exact_gap(tmp_path):
    game, options = dm.games.paper(), {"algorithm": "naive-shared", "episodes": 300}
    result, run = dm.simulate(game, seeds=[7, 2], **options), dm.trace(game, seed=7, **options)
    report = bracket.measure(game, run, result)
    for name in ("episode_gap", "output_gap"):
        low, exact, high = report[name].values()
        assert exact == result[name].values[0, -1]
        assert low - 1e-5 <= exact <= high + 1e-5  # The engine ran in float32.
        assert f"{low:.4g} <= {exact:.4g} <= {high:.4g}" in bracket.describe(report)

    # A naive run has the same moves. Its own exact gap belongs to another policy.
    labels = {"algorithm": "naive", "output_rule": "independent"}
    naive = bracket.measure(game, run.assign_attrs(labels), result.assign_attrs(labels))
    assert naive["algorithm"] == "naive-shared"
    assert naive["output_gap"] == report["output_gap"] | {"exact": None}

    traces.save(run, tmp_path / "trace.npz")
    from_file = dm.markov_gap(dm.OutputPolicy(game, tmp_path / "trace.npz"))
    assert from_file.gap == report["output_gap"]["markov"]
