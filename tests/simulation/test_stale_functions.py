"""A user's function is known by what it computes now, in memory and in a sweep's folder."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from tests.learning import mine

KNOB = 1
BASE = {
    "game": "chicken",
    "delays": "constant:delay=3",
    "episodes": 60,
    "seeds": 1,
    "gap": "informed",
}


class Mutable:
    def __init__(self):
        self.table = np.ones(4, np.float32)

    def __call__(self, count):
        return jnp.asarray(self.table)[count % 4]


def reading_a_global(monkeypatch):
    return lambda count: 0 * count.astype(np.float32) + KNOB, lambda: monkeypatch.setitem(
        globals(), "KNOB", 7
    )


def a_mutable_object(monkeypatch):
    return (function := Mutable()), lambda: function.table.fill(7)


def jitted_over_an_array(monkeypatch):
    def make(number):
        table = jnp.full(4, number, np.float32)
        return jax.jit(lambda count: jax.lax.cond(count < 0, lambda: 0.0, lambda: table[count % 4]))

    current = [make(1)]
    return lambda count: current[-1](count), lambda: current.append(make(7))


def as_delays(number):
    return {"delays": dm.delays.from_function(lambda key, m, h, s, n, k: number(n), 9, name="f")}


def as_schedule(number):
    return {"set": {"eta": number}}


def as_learner(number):
    learner = dm.Learner(
        mine.init, mine.update, lambda q, x: mine.act(q * number(x.visits).astype(q.dtype), x)
    )
    return {"algorithm": dm.Algorithm("mine", learner, dm.release.in_order())}


def as_rule(number):
    rule = dm.release.skipping(threshold=lambda total: number(total.astype(np.int32)))
    return {"algorithm": dm.Algorithm("mine", dm.learners.v_learning(), rule)}


@pytest.mark.parametrize(
    ("use", "source"),
    [
        (as_delays, reading_a_global),
        (as_delays, jitted_over_an_array),
        (as_schedule, a_mutable_object),
        (as_learner, reading_a_global),
        (as_learner, jitted_over_an_array),
        (as_rule, a_mutable_object),
    ],
)
def test_a_change_never_returns_old_results(use, source, monkeypatch, tmp_path):
    number, change = source(monkeypatch)
    table = BASE | use(number)
    first = dm.sweep(table, tmp_path)
    change()
    second = dm.sweep(table)
    fresh = dm.sweep(BASE | use(lambda count: 7 + 0 * count.astype(np.float32)))
    assert (second.output_gap == fresh.output_gap).all()
    assert (second.output_gap != first.output_gap).any()
    with pytest.raises(dm.InputError, match="another experiment"):
        dm.sweep(table, tmp_path)


def test_an_online_agent_sees_the_change_too(monkeypatch):
    number, change = reading_a_global(monkeypatch)
    algorithm = as_learner(number)["algorithm"]

    def second_policy():
        agent = dm.OnlineAgent(2, 1, algorithm)
        agent.receive(agent.act(0, action=0)[1], 1)
        agent.end_episode()
        agent.act(0)
        return agent.inspect(0, 0).policy[0]

    assert second_policy() == pytest.approx(1 / (1 + np.exp(-1)))
    change()
    assert second_policy() == pytest.approx(1 / (1 + np.exp(-7)))


def test_a_functions_own_draws_follow_jaxs_settings():
    model = dm.delays.from_function(lambda key, *_: jax.random.randint(key, (), 0, 9), 9)
    drawn = []
    for setting in (True, False):
        with jax.threefry_partitionable(setting):
            drawn.append(dm.trace("chicken", model, episodes=20)["delays"])
    assert (drawn[0] != drawn[1]).any()
