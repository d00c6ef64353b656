"""Folders from before version 0.3 go on, and say which of their runs may be wrong."""

import functools
import shutil
import types
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.sweeps import faults, held_arrays, manifest
from tests.sweeps.common import counting_episodes, make_plan
from tests.sweeps.stored import make_before_0_3 as old

STORED = Path(__file__).with_name("stored") / "before-0.3"
GAMES = old.EXPERIMENTS["games"]
OF_GAMES = [set(), {"overflow", "expect"}, set(), {"offset"}]

needs_the_same_hashes = pytest.mark.skipif(
    jax.__version__ != old.JAX, reason="another JAX may trace differently"
)


def copied(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / name)


def noted(result):
    """For each combination, the faults that its notes name."""
    notes = result.coords.get("notes", result.attrs.get("notes"))
    combinations = result.returns if "returns" in result else result.policy
    axes = combinations.dims[: combinations.dims.index("seed")]
    blank = combinations.isel(
        {axis: 0 for axis in combinations.dims if axis not in axes}, drop=True
    )
    each = blank.assign_coords(notes=notes).notes.broadcast_like(blank).values.ravel()
    return [{name for name, cause in faults.CAUSES.items() if cause in text} for text in each]


def resume(experiment, folder, **options):
    with pytest.warns(UserWarning, match="before 0.3 began may be wrong.*choose another folder"):
        return dm.sweep(experiment, folder, **options)


@needs_the_same_hashes
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("games", OF_GAMES),
        ("payoffs", [set()] * 5 + [{"payoffs"}] * 3),
        ("arrays", [set(), {"arrays"}]),
        ("assumed", [{"swapped"}] * 2),
        ("thompson", [set(), {"draw"}]),
    ],
)
def test_only_the_combinations_that_may_be_wrong_say_so(name, expected, tmp_path):
    folder = copied(name, tmp_path)
    with counting_episodes() as played:
        for _ in range(2):
            assert noted(resume(old.EXPERIMENTS[name], folder)) == expected
    assert not played


@needs_the_same_hashes
def test_the_note_follows_its_runs_as_the_sweep_grows(tmp_path):
    folder, new = copied("games", tmp_path), old.edge("new", 1e7)
    resume(GAMES | {"episodes": 20}, folder)  # No file of the old version is left.
    grown = resume(GAMES | {"episodes": 20, "game": [new, *GAMES["game"][::-1]]}, folder)
    assert noted(grown) == [set(), *OF_GAMES[::-1]]
    assert noted(dm.load_result(folder)) == noted(grown)


@needs_the_same_hashes
def test_an_old_folder_grows_at_once_and_then_refuses_another_expect(tmp_path):
    folder, games = copied("games", tmp_path), GAMES["game"][::-1]
    assert noted(resume(GAMES | {"game": games}, folder)) == OF_GAMES[::-1]
    games[2] = old.ring(lambda *given: old.expect(*given) + 0.0)
    with pytest.raises(dm.InputError, match="its game differs"):
        dm.sweep(GAMES | {"game": games}, folder)


def test_an_old_folders_game_can_be_assumed_unchanged(tmp_path):
    folder, games = copied("games", tmp_path), list(GAMES["game"])
    games[1] = dm.games.compact(
        lambda h, s, a: jnp.roll(a, 1) == a, agents=3, actions=2, bounds=(0, 1), expect=old.expect
    )
    with pytest.raises(dm.InputError, match=r"damavl-jax 0\.2\.0, not .*assume_unchanged"):
        dm.sweep(GAMES | {"game": games}, folder)
    with counting_episodes() as played:
        assert noted(resume(GAMES | {"game": games}, folder, assume_unchanged=True)) == OF_GAMES
    assert not played


@needs_the_same_hashes
def test_old_files_are_known_without_their_manifest(tmp_path):
    folder = copied("games", tmp_path)
    (folder / manifest.NAME).unlink()
    assert noted(resume(GAMES, folder)) == OF_GAMES


def test_folders_that_cannot_be_affected_say_nothing(tmp_path):
    unstarted, new = copied("thompson", tmp_path), tmp_path / "new"
    next(unstarted.glob("chunks/1-*")).unlink()
    dm.sweep(old.EXPERIMENTS["arrays"], new)
    (new / manifest.NAME).unlink()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*before 0.3")
        assert noted(dm.sweep(old.EXPERIMENTS["thompson"], unstarted)) == [set(), set()]
        assert noted(dm.sweep(old.EXPERIMENTS["arrays"], new)) == [set(), set()]


def test_a_prior_of_0_is_a_fault():
    plan = make_plan(old.SHORT | {"game": old.UNIT, "algorithm": ["damavl", "thompson"]})
    side = plan.side._replace(descriptions=[facts | {"prior": 0} for facts in plan.descriptions])
    assert faults.find(dict(enumerate(plan.grid.arguments)), side) == {"prior": [1]}


@needs_the_same_hashes
def test_an_old_policy_opens_with_its_game():
    policy = dm.OutputPolicy.load(STORED / "policy.npz", old.ring())
    assert policy.sample(4).returns.shape == (4, 3)
    with pytest.raises(dm.InputError, match="was not made on"):
        dm.OutputPolicy.load(STORED / "policy.npz", old.ring().with_horizon(2))


ARRAY = np.ones(3)
MODULE = types.ModuleType("my_settings")
MODULE.pay, MODULE.rate = ARRAY, 0.5


class Holder:
    def __init__(self, held):
        self.held = held

    def __call__(self, count):
        return self.held[count]


def closure(held):
    return lambda count: held[count]


@pytest.mark.parametrize(
    ("subject", "expected"),
    [
        (lambda count: ARRAY[count], True),
        (lambda count: MODULE.pay[count], True),
        (lambda count, held=ARRAY: held[count], True),
        (lambda count: old.from_array(count), True),
        (closure({"nested": [ARRAY]}), True),
        (jax.jit(closure(ARRAY)), True),
        (functools.partial(lambda held, count: held[count], ARRAY), True),
        (Holder(ARRAY), True),
        (Holder(ARRAY).__call__, True),
        (
            dm.Algorithm("a", dm.learners.v_learning(bonus=closure(ARRAY)), dm.release.in_order()),
            True,
        ),
        (lambda count: MODULE.rate * jnp.sqrt(np.arange(3.0))[count], False),
        (jax.jit(closure([1.0, 2.0])), False),
        (Holder(jnp.ones(3)), False),
        (dm.learners.fixed([[[0.5, 0.5]]]), False),
    ],
)
def test_arrays_are_found_behind_a_users_functions(subject, expected):
    assert held_arrays.any_in(subject) == expected
