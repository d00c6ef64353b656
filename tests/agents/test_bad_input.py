"""A mistake in an agent, a measure or an option gets an error that says where it is."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from tests.marks import case, slow
from tests.runs import uneven_game

GAME = uneven_game(1, horizon=2)
SUMMED = "constant:delay=2,summed=true"


def init(me):
    return {"q": jnp.zeros((me.states, me.actions)), "n": jnp.zeros((), np.int32)}


def update(memory, move, me):
    return memory | {"q": memory["q"].at[move.state, move.action].add(move.reward / 10)}


def act(memory, step, state, me):
    return jax.nn.softmax(memory["q"][state], where=me.legal[step, state])


def mine(**changed):
    return dm.Agent(**{"init": init, "update": update, "act": act} | changed, name="mine")


def simulate(algorithm, game=GAME, delays=None, **options):
    return dm.simulate(game, delays, algorithm, 8, 1, **options)


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("update", lambda x, move, me: x | {"q": x["q"][0]}, r"\[3, 3\].*init, not.*32\[3\]"),
        ("update", lambda x, move, me: x | {"n": move.reward}, r"n: int32.*not.*n: float32"),
        ("update", lambda x, move, me: None, "its memory must be .* not None"),
        ("observe", lambda x, move, me: x["q"], r"its memory must be .* not float32\[3, 3\]"),
        ("plan", lambda x, me: x | {"more": 0.0}, "its memory must be .* not {more"),
        ("init", lambda me: me.key, "real numbers only"),
        ("init", lambda me: me.state, "'state'. Did you mean 'states'"),
        ("update", lambda x, move, me: move.rewrd, "'rewrd'. Did you mean 'reward'"),
        ("act", lambda x, step, state, me: me.leagl, "'leagl'. Did you mean 'legal'"),
        ("plan", lambda x, me: me.settings.speed, "no setting 'speed'"),
        ("observe", update, r"move\.reward is not known here.* in update"),
        ("observe", lambda x, move, me: move.delay, r"move\.delay is not known here"),
        ("observe", lambda x, move, me: move.joint_rewards, "joint_rewards is not known here"),
        ("update", lambda x, move, me: x if move.reward > 0 else None, r"jnp\.where"),
        ("act", lambda x, step, state, me: x["q"].argmax(), r"probabilities .* not int32\[\]"),
        ("learned", lambda x, step, state, me: jnp.ones(2) / 2, r"\[3\].* not float32\[2\]"),
    ],
)
def test_a_mistake_in_a_function_is_found_before_the_run(name, function, message):
    with pytest.raises(dm.InputError, match=f"algorithm 'mine', {name}: .*{message}"):
        simulate(mine(**{name: function}))


def test_a_memory_too_large_for_the_machine():
    def vast(me):
        return init(me) | {"q": jnp.zeros((10**7, 10**6))}

    with pytest.raises(dm.InputError, match=r"memory that init gives .* 'mine' takes 40\.0 TB"):
        simulate(mine(init=vast, act=lambda x, step, state, me: jnp.ones(3) / 3))


@pytest.mark.parametrize(
    ("name", "wrong", "message"),
    [
        case("act", [0.5, 0.2, 0], "are negative or do not sum to 1"),
        slow("act", [1.2, -0.2, 0], "are negative or do not sum to 1"),
        slow("act", [np.nan, 1, 0], "are NaN"),
        slow("act", [0.5, 0, 0.5], "favour an illegal action"),
        case("learned", [0.5, 0, 0.5], "favour an illegal action"),
        slow("learned", [0.5, 0.2, 0], "are negative or do not sum to 1"),
        slow("learned", [np.nan, 1, 0], "are NaN"),
    ],
)
def test_invalid_probabilities_stop_the_run_and_name_the_place(name, wrong, message, engine):
    def once_wrong(memory, step, state, me):
        here = (me.agent == 0) & (step == 1) & (me.episode == 4)
        return jnp.where(here, jnp.array(wrong), act(memory, step, state, me))

    place = r"'mine', agent 0 .*step 1, state \d, .*episode 4\b.*"
    with pytest.raises(dm.InputError, match=f"{place}from {name} {message}"):
        simulate(mine(**{name: once_wrong}), gap="none", measure="policy", engine=engine)


def test_rules_that_an_agent_cannot_follow():
    with pytest.raises(dm.InputError, match=r"late: an Agent cannot use skipping.*on_arrival"):
        dm.Algorithm("late", mine(), dm.release.skipping(lambda age: age, jnp.sqrt))
    with pytest.raises(dm.InputError, match=r"alone: an Agent cannot draw .*shared_draws"):
        dm.Algorithm("alone", mine(), dm.release.on_arrival(), shared_draws=False)


@pytest.mark.parametrize("name", ["pending", "seed", "notes", "memory_q", "memory_q_axis0"])
def test_a_measure_cannot_take_a_name_that_the_result_has(name):
    with pytest.raises(dm.InputError, match=f"already has the name '{name}'"):
        simulate(mine(), gap="none", measure=["memory", {name: lambda play: play.step}])


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"price": lambda play: play.policies}, r"'price': .*or a vector, not float32\[2, 3\]"),
        ({"price": lambda play: None}, "'price': .*or a vector, not None"),
        ({"price": lambda play: play.reward}, "'price': .*Did you mean 'rewards'"),
        ({"price": 3}, "'price' must be a function"),
        ([{"price": lambda play: 1}, {"price": lambda play: 2}], "two measures are named 'price'"),
        (lambda play: play.step, "give your own measure a name"),
        ("regret", "one step or of one agent"),
    ],
)
def test_a_measure_that_cannot_be_recorded(measure, message):
    with pytest.raises(dm.InputError, match=message):
        simulate(mine(), measure=measure)


def test_summed_rewards_cannot_come_with_full_information():
    with pytest.raises(dm.InputError, match=r"'optimistic-hedge' reads expected_rewards.*summed"):
        simulate("optimistic-hedge", "chicken", SUMMED)
    nosy = mine(update=lambda x, move, me: x | {"q": x["q"] + move.joint_rewards[0]})
    with pytest.raises(dm.InputError, match=r"'mine' reads joint_rewards.*summed"):
        simulate(nosy, delays=SUMMED)


@pytest.mark.parametrize("name", ["damavl", "q-learning", "ucb-q", "ucbvi"])
def test_a_continuing_game_refuses_what_needs_a_horizon(name):
    with pytest.raises(dm.InputError, match=f"'{name}' needs a horizon.*horizon=20"):
        simulate(dm.team("epsilon-q", name), "chicken", discount=0.9)


@pytest.mark.parametrize("options", [{"gap": "informed"}, {"measure": "ce_gap"}], ids=str)
def test_a_continuing_game_has_no_gap_of_an_output_policy(options):
    with pytest.raises(dm.InputError, match=r"(informed gap|ce_gap) .*needs a horizon.*nash_gap"):
        simulate(mine(), "chicken", discount=0.9, **options)
