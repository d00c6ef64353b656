"""Games defined by a Python function."""

import doctest
import math

import numpy as np
import pytest

from damavl_jax.errors import InputError
from damavl_jax.games import function
from damavl_jax.games.builtin.synthetic import random
from damavl_jax.games.function import from_function


def test_the_docstring_example_runs():
    result = doctest.testmod(function)
    assert result.attempted and not result.failed


def test_it_rebuilds_a_game_from_its_tables():
    source = random(agents=3, states=4, horizon=3)
    rewards, transitions = source.rewards, source.transitions

    def rule(step, state, joint):
        return rewards[step, state, *joint], dict(enumerate(transitions[step, state, *joint]))

    initial = {0: 0.1, 1: 0.2, 2: 0.3, 3: 0.4}
    game = from_function(rule, actions=source.actions, horizon=3, initial=initial)
    np.testing.assert_array_equal(game.rewards, rewards)
    np.testing.assert_array_equal(game.transitions, transitions)
    assert game.initial.tolist() == list(initial.values())


def test_it_calls_the_rule_once_for_each_reachable_legal_case():
    calls = []

    def rule(step, state, joint):
        calls.append((step, state, joint))
        return [5 + step], {state + joint[0]: 1.0, "never": 0.0}

    game = from_function(rule, actions=[3], horizon=2, legal=lambda step, state, m: {2, 1 - step})
    assert calls == [(0, 0, (1,)), (0, 0, (2,))] + [(1, s, (a,)) for s in (1, 2) for a in (0, 2)]
    assert game.state_names == ("0", "1", "2")
    assert game.legal[:, :, 0].sum(-1).tolist() == [[2, 1, 1], [1, 2, 2]]
    assert game.rewards[..., 0][game.legal[:, :, 0]].min() == 5


@pytest.mark.parametrize("stationary", [False, True])
def test_an_ended_game_is_absorbed_and_pays_nothing(stationary):
    game = from_function(
        lambda *_: ((1, 2), {"on": 0.75, None: 0.25}),
        actions=(2, 3),
        horizon=3,
        initial="on",
        stationary=stationary,
    )
    assert game.state_names == ("on", "end")
    assert game.transitions[1, :, 0, 0].tolist() == [[0.75, 0.25], [0, 1]]
    assert not game.rewards[:, 1].any()
    assert (game.legal[:, 1].sum(-1) == 1).all()


def test_a_stationary_game_is_explored_only_as_far_as_the_horizon():
    game = from_function(lambda h, s, a: ([s], s + 1), actions=[1], horizon=4, stationary=True)
    assert game.stationary
    assert game.rewards[0, :, 0, 0].tolist() == [0, 1, 2, 3]
    assert game.successors[0, :3, 0, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, r"Return \(rewards, next_state\)"),
        ((1, 0), "Give 2 numbers"),
        (((1, 2, 3), 0), "Give 2 numbers"),
        ((("a", "b"), 0), "real numbers"),
        (((1, math.nan), 0), r"rewards\[1\] is nan"),
        (((0, 0), [1, 2]), "not hashable"),
        (((0, 0), {0: 0.5, 1: 0.4}), "sums to 0.9"),
        (((0, 0), {0: 1.5, 1: -0.5}), "at least 0"),
        (((0, 0), {}), "sums to 0"),
    ],
)
def test_a_bad_result_is_reported_with_its_call(result, message):
    with pytest.raises(InputError, match=r"rule\(0, 'start', \(0, 0\)\): .*" + message):
        from_function(lambda *_: result, actions=(2, 2), horizon=2, initial="start")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"actions": 2}, "one count for each"),
        ({"actions": (2, 0)}, r"actions\[1\]"),
        ({"actions": (10**9, 10**9)}, "table entries"),
        ({"horizon": 0}, "horizon"),
        ({"initial": None}, "initial cannot be None"),
        ({"initial": {0: 0.5}}, "initial sums to 0.5"),
        ({"legal": np.ones(2)}, "must be functions"),
        ({"legal": lambda *_: []}, r"legal\(0, 0, 0\) allows no action"),
        ({"legal": lambda *_: [2]}, "at most 1"),
        ({"legal": lambda *_: [True, False]}, "must be a number"),
        ({"legal": lambda *_: None}, "Return a list"),
        ({"agent_names": ["alone"]}, "agent_names"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        from_function(lambda *_: ((0, 0), 0), **{"actions": (2, 2), "horizon": 2} | options)


def test_a_state_space_that_explodes_is_refused():
    with pytest.raises(InputError, match="10,000,000 table entries"):
        from_function(lambda h, s, a: ((0, 0), (s, a)), actions=(3, 3), horizon=100)


def test_an_error_in_the_rule_keeps_its_type_and_names_the_call():
    with pytest.raises(ZeroDivisionError, match=r"rule\(0, 0, \(0,\)\)"):
        from_function(lambda h, s, a: ([1 / s], s), actions=[2], horizon=1)
