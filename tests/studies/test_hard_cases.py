"""The search for hard cases, its candidates, and the case that ships."""

import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from damavl_jax.delays.patterns import Pattern, periodic
from damavl_jax.engines import family, programs
from damavl_jax.engines.runner import Runner
from damavl_jax.simulation import preparing
from damavl_jax.studies import candidates
from damavl_jax.studies.candidates import Space
from tests.reference import output_policy, play

SMALL = {"episodes": 300, "seeds": 4, "d_max": 20}


def test_a_search_and_its_confirmation_compile_once_and_each_round_runs_once(monkeypatch):
    calls, run = [], Runner.run

    def spy(runner, parts):
        calls.append(list(parts))
        run(runner, calls[-1])

    monkeypatch.setattr(Runner, "run", spy)
    before = programs.compilations()
    cases = dm.find_hard_cases("naive", "damavl", 40, rounds=3, keep=2, **SMALL)
    assert programs.compilations() - before <= 2 * 2
    assert [{part.family.first.episodes for part in parts} for parts in calls] == [{300}] * 3 + [
        {3_000}
    ]
    seeds = [{seed for part in parts for seed in part.seeds} for parts in calls]
    assert len(set.union(*seeds)) == sum(map(len, seeds)), "every round has seeds of its own"
    assert len(cases) == 2
    assert cases[0].score.mean >= cases[1].score.mean


def test_a_case_is_what_simulate_gives_and_can_be_saved(tmp_path):
    (case,) = dm.find_hard_cases("naive", candidates=10, policy="episode", keep=1, **SMALL)
    late = []
    for name in ("naive", "damavl"):
        again = dm.simulate(case.game, case.delays, name, 3_000, case.result.seed.values)
        np.testing.assert_array_equal(
            case.result.episode_gap.sel(algorithm=name), again.episode_gap
        )
        late.append(again.episode_gap.values[:, 50:].mean(dtype=float))
    assert case.score.mean == pytest.approx(late[0] - late[1])
    assert case.score.low < case.score.mean < case.score.high
    dm.save_result(case.result, tmp_path / "case.nc")
    xr.testing.assert_identical(dm.load_result(tmp_path / "case.nc"), case.result)


def test_a_search_depends_on_its_seed_alone():
    def found(seed):
        (case,) = dm.find_hard_cases("damavl", None, 10, keep=1, search_seed=seed, **SMALL)
        return case.game.fingerprint, case.delays.name, case.score

    assert found(1) == found(1) != found(2)


@pytest.mark.slow
def test_mutation_improves_on_the_first_round():
    def score(count, rounds):
        (case,) = dm.find_hard_cases("damavl", None, count, rounds=rounds, keep=1, **SMALL)
        return case.search_score

    # Both searches begin with the same 100 draws.
    assert score(200, 6) > 1.1 * score(100, 1)


@pytest.mark.parametrize(
    "space", [Space(2, 3, 1, 1, 60), Space(3, 2, 2, 2, 5), Space(1, 2, 3, 2, 0)]
)
@pytest.mark.parametrize("algorithm", ["naive", "damavl"])
def test_all_candidates_of_a_space_have_one_shape(space, algorithm):
    rng = np.random.default_rng(0)
    drawn = [candidates.draw(rng, space) for _ in range(30)]
    assert {candidate.family for candidate in drawn} == set(candidates.FAMILIES)
    keys = [candidate.key for candidate in drawn]
    mutated = [candidates.mutate(rng, space, candidate) for candidate in drawn]
    assert [candidate.key for candidate in drawn] == keys, "a mutation leaves its parent alone"
    barren = drawn[0]._replace(payoffs=np.zeros_like(drawn[0].payoffs))
    jobs = [
        preparing.prepare(*candidates.build(space, c), algorithm)
        for c in (*drawn, *mutated, barren)
    ]
    assert len(family.group(jobs)) == 1
    assert max(one.delays.d_max for one in jobs) == space.d_max
    assert all(0 <= one.game.rewards.min() <= one.game.rewards.max() <= 1 for one in jobs)


@pytest.mark.parametrize(
    ("pattern", "delays"),
    [
        (Pattern("constant", 3), [3, 3, 3, 3]),
        (Pattern("falling", 6, 4), [6, 4, 2, 0]),
        (Pattern("rising", 6, 4, 1), [2, 4, 6, 0]),
        (Pattern("spike", 5, 4), [5, 0, 0, 0]),
        (Pattern("square", 5, 4), [5, 5, 0, 0]),
    ],
)
def test_a_pattern_repeats_by_visit(pattern, delays):
    model = periodic([Pattern("constant", 0), pattern], 8)
    assert model.parameters[:, 0, 0].tolist() == [[0] * 8, delays * 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "niave"}, "Did you mean 'naive'"),
        ({"against": "naive"}, "Name another algorithm"),
        ({"against": "best"}, "unknown algorithm 'best'"),
        ({"policy": "both"}, "unknown policy"),
        ({"candidates": 0}, "candidates must be at least 1"),
        ({"candidates": 4}, "set rounds=3"),
        ({"episodes": 10**9}, "episodes must be at most"),
        ({"seeds": 0}, "seeds must be at least 1"),
        ({"states": 2}, "Raise horizon"),
        ({"agents": 16, "actions": 1_000}, "Lower agents"),
        ({"horizon": 6, "states": 3}, "Lower agents"),
        ({"d_max": -1}, "d_max must be at least 0"),
        ({"preset": "fast"}, "unknown preset"),
        ({"settings": {"speed": 2}}, "unknown setting"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, message, monkeypatch):
    monkeypatch.delattr(Runner, "run")
    with pytest.raises(dm.InputError, match=message):
        dm.find_hard_cases(**{"algorithm": "naive"} | options)


@pytest.mark.slow
def test_the_shipped_case_has_its_own_delays_and_separates_the_methods():
    naive, damavl = (dm.simulate("hard-cycle", None, a, 50_000, 8) for a in ("naive", "damavl"))
    assert naive.delays == "hard-cycle"
    for name in ("episode_gap", "output_gap"):
        assert naive[name][:, -1].min() > 0.05
        assert damavl[name][:, -1].max() < 0


def test_the_reference_blames_the_unshared_draws_too():
    rng = np.random.default_rng(0)
    run = play(dm.games.hard_cycle(), "naive", lambda *_: 0, 4_000, rng, d_max=0, c=1)
    alone, shared = (output_policy(run, shared=shared) for shared in (False, True))
    assert (alone.best_exact - alone.value).max() > 0.05
    assert (shared.best_exact - shared.value).max() < 0


def test_the_shipped_delays_take_losses_and_need_three_agents():
    assert dm.delays.load("hard-cycle").d_max == 25
    assert dm.delays.load("hard-cycle:loss=0.1").name == "hard-cycle:loss=0.1"
    with pytest.raises(dm.InputError, match="given for 3 agents"):
        dm.simulate("shapley", "hard-cycle")
