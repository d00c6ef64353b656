"""A user's `expect` is checked for every agent and action, and is part of the game."""

import tracemalloc
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.games.formulas import spot_check
from tests.formulas import examples
from tests.formulas.examples import real


def matching(step, state, actions):
    """Each agent wants to play as its right neighbour does."""
    return actions == jnp.roll(actions, -1)


def right(step, state, policies):
    return jnp.roll(policies, -1, 0)


def ring(expect, reward=matching, agents=300, actions=3, bounds=(0, 1), **more):
    return dm.games.compact(
        reward, agents=agents, actions=actions, bounds=bounds, expect=expect, **more
    )


def check(game):
    game.rules.ready(game, "float32", True)


def check_quietly(game):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check(game)


def off_by(error, agent, action):
    return lambda step, state, policies: right(step, state, policies).at[agent, action].add(error)


@pytest.mark.parametrize(("agent", "action"), [(0, 0), (171, 1), (299, 2)])
def test_one_wrong_entry_is_found(agent, action):
    with pytest.raises(dm.InputError, match=f"agent {agent}, action {action}: .* the agents play"):
        check(ring(off_by(0.004, agent, action)))


def test_a_small_error_warns():
    with pytest.warns(UserWarning, match="agent 7, action 2: .*Gaps will carry this error"):
        check(ring(off_by(0.0005, 7, 2), agents=30))


def test_an_error_that_needs_mixed_policies_is_found_for_one_agent():
    def squared(step, state, policies):
        return right(step, state, policies).at[123].power(2)

    with pytest.raises(dm.InputError, match=r"agent 123, .*mix"):
        check(ring(squared))


def test_one_wrong_chance_in_one_cell_is_found():
    def wrong(step, state, policies):
        rewards, chances = examples.mixed_expect(step, state, policies)
        return rewards, chances.at[2, 1, 0].add(0.01 * real((step == 3) & (state == 1)))

    check_quietly(examples.compact(5))
    with pytest.raises(dm.InputError, match=r"step 3, state 1, agent 2, action 1: .* of state 0"):
        check(examples.compact(5, wrong))


def test_illegal_actions_may_be_anything():
    legal = np.ones((30, 3), bool)
    legal[4, 1] = False
    check_quietly(ring(off_by(np.nan, 4, 1), agents=30, legal=legal))
    with pytest.raises(dm.InputError, match="agent 4, action 0: expect gave nan"):
        check(ring(off_by(np.nan, 4, 0), agents=30, legal=legal))


def test_a_large_offset_hides_no_error():
    def shifted(function):
        return lambda *given: real(function(*given)) + 1e7

    sizes = {"reward": shifted(matching), "agents": 30, "bounds": (1e7, 1e7 + 1)}
    check_quietly(ring(shifted(right), **sizes))
    with pytest.raises(dm.InputError, match="agent 9, action 0"):
        check(ring(shifted(off_by(0.01, 9, 0)), **sizes))


def test_rounding_in_float32_is_no_error():
    def reward(step, state, actions):
        return matching(step, state, actions).astype(np.float32) / 3 + 5_000

    def expect(step, state, policies):
        return right(step, state, policies) / 3 + 5_000

    check_quietly(ring(expect, reward, agents=30, bounds=(5_000, 5_001)))


def test_a_rare_outcome_is_no_error():
    def reward(step, state, actions):
        return jnp.full(40, (actions[:9] == 1).all()) & (np.arange(40) >= 9)

    def expect(step, state, policies):
        return jnp.zeros_like(policies).at[9:].set(policies[:9, 1].prod())

    check_quietly(ring(expect, reward, agents=40, actions=2))


def test_the_check_holds_few_joint_actions_at_a_time():
    tracemalloc.start()
    try:
        check_quietly(ring(right, agents=1_000, actions=20))
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_function_of_all_pairs_is_called_on_fewer_joint_actions():
    def reward(step, state, actions):
        return real(actions[:, None] == actions[None]).mean(1)

    with jax.enable_x64(True):
        assert spot_check._Trials(ring(right, reward), lambda *x: (right(*x), None)).call_size > 9e4


def test_expect_is_part_of_the_fingerprint():
    games = [ring(None), ring(right), ring(off_by(1e-6, 0, 0))]
    assert len({game.fingerprint for game in games}) == 3
    assert ring(lambda h, s, p: right(h, s, p)).fingerprint == games[1].fingerprint
    assert {game.fingerprint_of_play for game in games} == {games[0].fingerprint}
