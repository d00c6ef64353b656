"""A learner's mistakes get an error that says where and why."""

import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from tests import generators
from tests.learning import mine

GAME = generators.game(generators.LONG, 0)


def with_part(**parts):
    functions = {"init": mine.init, "update": mine.update, "act": mine.act} | parts
    return dm.Algorithm("mine", dm.Learner(**functions), dm.release.in_order())


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"init": lambda cell: jnp.zeros(3)}, r"init: it must return \(state, value\)"),
        ({"init": lambda cell: ("text", 0)}, "init: TypeError"),
        ({"act": lambda q, cell: q}, r"act: it must return \(probabilities, value\)"),
        ({"act": lambda q, cell: (q[1:], q[0])}, r"act: .*float32\[3\].*not float32\[2\]"),
        ({"act": lambda q, cell: (q, q)}, r"act: its value must be float32\[\], as from init"),
        ({"update": lambda q, feedback: (q, q)}, "update: its state must be"),
        ({"update": lambda q, feedback: None}, "update: its state must be.*not None"),
        ({"update": lambda q, f: q if f.reward > 0 else -q}, "update: Python needs.*jnp.where"),
        ({"update": lambda q, f: q * np.exp(f.reward)}, "update: Python needs"),
        ({"update": lambda q, f: q * f.settings.rate}, "no setting 'rate'"),
        ({"update": lambda q, f: q * f.gain}, "update: AttributeError.*'gain'"),
    ],
)
def test_what_tracing_can_see(parts, message):
    with pytest.raises(dm.InputError, match=f"algorithm 'mine', .*{message}"):
        dm.simulate(GAME, algorithm=with_part(**parts))


def spoiled(q, cell):
    """From the fifth visit of one cell, as the setting `fault` says."""
    odds, value = mine.act(q, cell)
    wrong = jnp.stack(
        [odds * jnp.nan, odds * 1.01, odds + jnp.array([2.0, -2, 0]), jnp.full(3, 1 / 3)]
    )
    here = (cell.step == 2) & (cell.state == 4) & (cell.visits >= 5)
    return jnp.where(here, wrong[cell.settings.fault.astype(int)], odds), value


SPOILED = dm.Learner(mine.init, mine.update, spoiled, {"fault": 0}, name="spoiled")


@pytest.mark.xla_quick
@pytest.mark.parametrize(
    ("fault", "message"), [(0, "are NaN"), (1, "do not sum to 1"), (2, "negative"), (3, "illegal")]
)
def test_probabilities_that_cannot_be_played_stop_the_run(fault, message, engine):
    sound = dm.trace(GAME, None, dm.team("damavl", "damavl", mine.SOFTMAX_Q), 300, seed=7)
    episode = np.flatnonzero(sound.states[:, 2] == 4)[4] + 1
    where = rf"'spoiled', agent 2 \(.*\), step 2, state 4, episode {episode} of seed 7"
    where += f", fault = {fault}: .*{message}"
    options = {"settings": {"fault": fault}, "gap": "none", "engine": engine}
    with pytest.raises(dm.InputError, match=where):
        dm.simulate(GAME, None, dm.team("damavl", "damavl", SPOILED), 300, [7], **options)


def test_a_setting_that_the_algorithm_overrules_is_pointed_out():
    with pytest.warns(UserWarning, match="eta_scale has no effect: skip:eta_scale=2 has its own"):
        dm.simulator("chicken", None, "skip:eta_scale=2", settings={"eta_scale": 3})


@pytest.mark.parametrize("preset", ["paper", "vlearning", "tuned"])
def test_no_preset_drops_a_bonus_of_ones_own(preset):
    agent = dm.OnlineAgent(
        2, 1, dm.learners.v_learning(bonus=lambda cell: (0.25, 0.125)), preset=preset
    )
    agent.receive(agent.act(0)[1], 0.5)
    agent.end_episode()
    agent.act(0)
    assert (agent.inspect(0, 0).upper, agent.inspect(0, 0).lower) == (0.75, 0.375)


def test_an_online_agent_refuses_them_too():
    agent = dm.OnlineAgent(3, 1, with_part(act=lambda q, cell: (q, q[0])))
    with pytest.raises(dm.InputError, match=r"step 0, state 'hall', episode 1: .*sum to 1"):
        agent.act("hall")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dm.Algorithm("x", mine.SOFTMAX_Q.learner, dm.release.in_order), "brackets"),
        (lambda: dm.Algorithm("x", mine.act, dm.release.in_order()), "must be a dm.Learner"),
        (lambda: dm.simulate("paper", algorithm=mine.SOFTMAX_Q.learner), "Wrap it"),
        (lambda: dm.Learner(mine.init, mine.update, mine.act, {"seed": 1}), "'seed' is taken"),
        (lambda: dm.release.skipping(metric=lambda age: 1 / age), "must never fall"),
        (lambda: dm.release.skipping(threshold=lambda t: jnp.log(t - 9)), "threshold is NaN at 1"),
        (lambda: dm.release.skipping(metric=lambda age, total: age), "function of one number"),
        (lambda: dm.simulate("paper", algorithm="skip+naive"), "2 members.*3 agents"),
        (lambda: dm.simulate("paper", algorithm="absent_module:X"), "No module named"),
        (lambda: dm.simulate("paper", algorithm="math:pi"), "is a float"),
        (lambda: dm.simulate("paper", algorithm="mine.py:X"), r"without \.py"),
        (lambda: dm.team(["skip", "naive"]), "one argument for each agent"),
        (lambda: dm.OnlineAgent(2, 1, dm.learners.v_learning(bonus=lambda cell: 1)), "two numbers"),
        (lambda: dm.OnlineAgent(2, 1, "skip+naive"), "is a team"),
        (lambda: dm.learners.fixed(np.ones((1, 1, 2))), "policy"),
        (
            lambda: dm.trace("chicken", None, dm.team("skip", dm.learners.fixed([[[1]]] * 2))),
            "H,S,A",
        ),
    ],
)
def test_what_is_put_together_wrongly(make, message):
    with pytest.raises(dm.InputError, match=message):
        make()
