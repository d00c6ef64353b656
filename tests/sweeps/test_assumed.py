"""`assume_unchanged` matches by hash first, assumes what is left, and refuses what is ambiguous."""

import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from tests.sweeps.common import counting_episodes

SHORT = {"episodes": 10, "seeds": 1, "record": 1, "gap": "none", "measure": "returns"}
CHICKEN = SHORT | {"game": "chicken", "measure": "policy"}


def rate(value, name="rate", retraced=False):
    """With `retraced` it has another hash, as it may under another JAX."""

    def schedule(count):
        zero = 0 * count.astype(np.float32)
        return zero + value if retraced else value + zero

    schedule.__name__ = name
    return schedule


def rates(*schedules, **more):
    return CHICKEN | {"set": {"eta": list(schedules), **more}}


def crowd(retraced=False, **changes):
    def reward(step, state, counts):
        share = counts.astype(np.float32) / 20
        return share + 0.25 if retraced else 0.25 + share

    return dm.games.anonymous(reward, **{"agents": 5, "actions": 2, "bounds": (0, 1)} | changes)


def resume(experiment, folder):
    """The result, and how many runs were played for it."""
    with counting_episodes() as played:
        result = dm.sweep(experiment, folder, assume_unchanged=True)
    return result, sum(played) / 10


def test_functions_that_still_match_keep_their_runs_in_any_order(tmp_path):
    first = dm.sweep(rates(rate(0.1), rate(2.0)), tmp_path)
    swapped, played = resume(rates(rate(2.0), rate(0.1)), tmp_path)
    assert not played and "assumed" not in swapped.notes
    assert not np.array_equal(*first.policy.values)
    np.testing.assert_array_equal(swapped.policy, first.policy[::-1])


def test_only_the_function_that_is_left_is_assumed(tmp_path):
    first = dm.sweep(rates(rate(0.1), rate(2.0)), tmp_path)
    swapped, played = resume(rates(rate(2.0, retraced=True), rate(0.1)), tmp_path)
    assert not played and "assumed" in swapped.notes
    np.testing.assert_array_equal(swapped.policy, first.policy[::-1])
    grown = dm.sweep(rates(rate(0.1), rate(0.5), rate(2.0, retraced=True)), tmp_path)
    np.testing.assert_array_equal(grown.policy[::2], first.policy)


def test_names_tell_retraced_functions_apart(tmp_path):
    first = dm.sweep(rates(rate(0.1, "slow"), rate(2.0, "fast")), tmp_path)
    now = rate(0.5, "new"), rate(2.0, "fast", True), rate(0.1, "slow", True)
    grown, played = resume(rates(*now), tmp_path)
    assert played == 1
    np.testing.assert_array_equal(grown.policy.sel(eta=["slow", "fast"]), first.policy)


def test_a_function_outside_the_list_is_assumed_for_all_of_it(tmp_path):
    first = dm.sweep(rates(rate(0.1), rate(2.0), gamma=rate(0.01)), tmp_path)
    swapped, played = resume(rates(rate(2.0), rate(0.1), gamma=rate(0.01, retraced=True)), tmp_path)
    assert not played
    np.testing.assert_array_equal(swapped.policy, first.policy[::-1])


@pytest.mark.parametrize(
    ("now", "message"),
    [
        ((rate(2.0, retraced=True), rate(0.1, retraced=True)), "ambiguous"),
        ((rate(0.5), rate(0.1), rate(2.0, retraced=True)), r"ambiguous .* eta = rate \(2\)"),
        ((rate(0.1), rate(0.5, "other")), "belong to none of your functions"),
        ((rate(0.1), rate(0.1)), "belong to none of your functions"),
        ((rate(2.0),), "eta axis differs"),
    ],
    ids=["both retraced", "retraced and new", "another name", "one twice", "one is gone"],
)
def test_what_is_unclear_is_refused(now, message, tmp_path):
    dm.sweep(rates(rate(0.1), rate(2.0)), tmp_path)
    with pytest.raises(dm.InputError, match=message):
        resume(rates(*now), tmp_path)


def test_functions_that_changed_places_are_not_assumed(tmp_path):
    dm.sweep(CHICKEN | {"set": {"eta": rate(0.1), "gamma": rate(0.2)}}, tmp_path)
    with pytest.raises(dm.InputError, match="belong to none of your functions"):
        resume(CHICKEN | {"set": {"eta": rate(0.2), "gamma": rate(0.1)}}, tmp_path)


def test_a_games_functions_are_assumed_but_not_its_other_parts(tmp_path):
    first = dm.sweep(SHORT | {"game": crowd(), "keep_state": True}, tmp_path)
    with pytest.raises(dm.InputError, match=r"its game differs.*assume_unchanged"):
        dm.sweep(SHORT | {"game": crowd(True)}, tmp_path)
    for other in crowd(True, bounds=(0, 2)), crowd().table():
        with pytest.raises(dm.InputError, match=r"its game differs.*For any other change"):
            resume(SHORT | {"game": other}, tmp_path)
    longer, played = resume(SHORT | {"game": crowd(True), "episodes": 20}, tmp_path)
    assert played == 1 and "assumed" in longer.notes
    np.testing.assert_array_equal(longer.returns.sel(episode=[10]), first.returns)


def test_an_edited_expect_needs_the_users_word(tmp_path):
    def ring(expect):
        return dm.games.compact(
            lambda h, s, a: a == a[::-1], agents=2, actions=2, bounds=(0, 1), expect=expect
        )

    dm.sweep(SHORT | {"game": ring(lambda h, s, p: p[::-1])}, tmp_path)
    edited = SHORT | {"game": ring(lambda h, s, p: jnp.roll(p, 1, 0))}
    with pytest.raises(dm.InputError, match="its game differs"):
        dm.sweep(edited, tmp_path)
    assert resume(edited, tmp_path)[1] == 0
