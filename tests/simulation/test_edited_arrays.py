"""A function reads its arrays as they are when a run starts, and a constructor copies its own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import damavl_jax as dm
from damavl_jax.simulation.preparing import prepare
from damavl_jax.user_code import tracing

INDEX = np.int32(1)


def directly(table):
    return lambda index: jnp.asarray(table)[index]


def in_a_helper(table):
    return jax.jit(directly(table))


def through_numpy_in_a_helper(table):
    return jax.jit(lambda index: jnp.full_like(index, table[0], table.dtype.name[:-2] + "32"))


def in_a_branch(table):
    read = directly(table)
    return lambda index: lax.cond(index > 0, read, read, index)


def as_a_scalar_array(table):
    view = table[:1].reshape(())
    return lambda index: jnp.where(index < 0, view, view)


def held(function):
    """A trace of the user's own, which keeps JAX's copy of the arrays alive."""
    return jax.make_jaxpr(lambda index: function(index))(INDEX)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
@pytest.mark.parametrize(
    "reading", [directly, in_a_helper, in_a_branch, as_a_scalar_array, through_numpy_in_a_helper]
)
def test_every_trace_after_ours_has_the_new_numbers(reading, dtype, monkeypatch):
    if reading in (directly, as_a_scalar_array):
        monkeypatch.delattr(jax, "clear_caches")
    table, kept = np.zeros(2, dtype), []
    function = reading(table)
    for number in 1, 2, 1:
        table[:] = number
        with tracing.in_precision("float32"):
            tracing.trace(function, INDEX)
            kept.append(held(function))
            assert jax.jit(lambda index: function(index))(INDEX) == number


def test_unchanged_helpers_cost_nobody_a_compilation(monkeypatch):
    monkeypatch.delattr(jax, "clear_caches")
    helper = in_a_helper(np.arange(2.0))

    def function(index):
        total = lax.fori_loop(0, 3, lambda _, x: x + helper(index), 0.0)
        return jax.nn.relu(total) + jax.random.normal(jax.random.key(0)) + np.nan

    assert str(tracing.trace(function, INDEX)[0]) == str(tracing.trace(function, INDEX)[0])


@pytest.mark.parametrize("reading", [directly, in_a_helper, in_a_branch, as_a_scalar_array])
def test_each_precision_reads_an_array_at_its_own_width(reading, monkeypatch):
    monkeypatch.delattr(jax, "clear_caches")
    function, kept = reading(np.full(4, 0.1)[::2]), []
    for dtype in "float32", "float64":
        with tracing.in_precision(dtype):
            tracing.trace(function, INDEX)
    for dtype in "float32", "float64", "float32":
        with tracing.in_precision(dtype):
            kept.append(held(function))
            found = jax.jit(lambda index: function(index))(INDEX)
        assert (found.dtype, found.item()) == (dtype, np.array(0.1, dtype).item())
    with tracing.in_precision("float64"):
        kept.append(held(function))
    assert held(function).out_avals[0].dtype == np.float32


def paying(read):
    def reward(step, state, counts):
        return jnp.full(2, read(INDEX))

    return dm.games.anonymous(reward, agents=2, actions=2, bounds=(0, 1))


def moving(read):
    def transition(step, state, actions):
        return jnp.stack([1 - read(INDEX), read(INDEX)])

    def reward(step, state, actions):
        return jnp.full(1, state)

    return dm.games.compact(
        reward, transition, agents=1, actions=2, states=2, horizon=2, bounds=(0, 1)
    )


def learner(read):
    def act(state, cell):
        return jnp.stack([1 - read(INDEX), read(INDEX)]), None

    own = dm.Learner(lambda cell: ((), None), lambda state, feedback: state, act)
    return dm.Algorithm("reading", own, dm.release.in_order())


def traced(engine, game="chicken", delays="none", **more):
    return dm.trace(game, delays, episodes=2, engine=engine, **more)


def of_reward(read, engine):
    return traced(engine, paying(read)).rewards


def of_transition(read, engine):
    return traced(engine, moving(read)).states[:, 1]


def of_learner(read, engine):
    return traced(engine, algorithm=learner(read)).actions


def of_delays(read, engine):
    return traced(engine, delays=dm.delays.from_function(lambda *_: read(INDEX), 1)).delays


def of_outcome(read, engine):
    return traced(engine, delays=dm.delays.from_outcome(lambda *_: read(INDEX), 1)).delays


def of_noise(read, engine):
    env = dm.parallel_env("matching-pennies", "none", noise=lambda key, reward: read(INDEX))
    env.reset(seed=0)
    return list(env.step(dict.fromkeys(env.agents, 0))[1].values())


def of_environment(read, engine):
    env = dm.parallel_env(paying(read))
    env.reset(seed=0)
    return list(env.step(dict.fromkeys(env.agents, 0))[1].values())


def of_online_agent(read, engine):
    return dm.OnlineAgent(2, 1, learner(read)).act(0)[0]


def of_evaluate(read, engine):
    return dm.evaluate(paying(read), np.full((1, 1, 2, 2), 0.5)).value


def of_simulator(read, engine):
    simulator = dm.simulator(paying(read), episodes=2, gap="none")
    return jax.jit(lambda: simulator.step(simulator.init(0))[1].rewards)()


@pytest.mark.parametrize(
    ("use", "reading"),
    [
        (of_reward, directly),
        (of_reward, in_a_helper),
        (of_transition, in_a_branch),
        (of_learner, in_a_helper),
        (of_delays, directly),
        (of_outcome, in_a_helper),
        (of_noise, in_a_helper),
        (of_environment, in_a_helper),
        (of_online_agent, in_a_helper),
        (of_evaluate, in_a_helper),
        (of_simulator, directly),
    ],
)
def test_the_next_run_has_the_new_numbers(use, reading, engine):
    table = np.zeros(2)
    read = reading(table)
    kept = [held(read)]
    for number in 0, 1:
        table[:] = number
        np.testing.assert_array_equal(use(read, engine), number)
        kept.append(held(read))


@pytest.mark.parametrize("part", ["schedule", "metric"])
def test_a_schedule_and_a_skipping_metric_are_known_by_their_new_numbers(part):
    def identity(read):
        def function(count):
            return read(INDEX) * (1 + count.astype(float))

        rule = dm.release.skipping(metric=function) if part == "metric" else dm.release.in_order()
        algorithm = dm.Algorithm("mine", dm.learners.v_learning(), rule)
        settings = {"eta": function} if part == "schedule" else {}
        job = prepare("chicken", "none", algorithm, 2, settings=settings)
        return job.structure.groups[0].learner.digest

    table = np.ones(2)
    read = directly(table)
    _kept, before = held(read), identity(read)
    table[:] = 2
    assert identity(read) == identity(directly(table.copy())) != before


def test_an_environment_keeps_the_numbers_that_it_was_made_with():
    table, environments = np.zeros(2), {}
    for number in 0.25, 0.75:
        table[:] = number
        environments[number] = dm.parallel_env(paying(directly(table)))
    for number, env in environments.items():
        env.reset(seed=0)
        assert set(env.step(dict.fromkeys(env.agents, 0))[1].values()) == {number}


def test_a_compiled_program_does_not_follow_the_array_that_it_was_made_from(engine):
    def rewards(table):
        def reward(step, state, actions):
            return jnp.asarray(table)[actions]

        game = dm.games.compact(reward, agents=1, actions=2, bounds=(0, 1))
        return traced(engine, game).rewards

    first = np.full(5_000, 0.5, np.float32)
    second = first.copy()
    rewards(first)
    first[:] = 0
    np.testing.assert_array_equal(rewards(second), 0.5)


def test_constructors_copy_their_arrays():
    rewards, transitions = np.full((1, 2, 2, 1), 0.5), np.full((1, 2, 2, 2), 0.5)
    initial, legal = np.array([0.5, 0.5]), np.ones((1, 2, 1, 2), bool)
    edges, payoffs = np.array([[0, 1]], np.int32), np.ones((1, 2, 2, 2))
    delays, policy = np.ones((1, 1, 2, 3), np.int32), np.full((1, 1, 2), 0.5)
    sizes = {"agents": 1, "actions": 2, "states": 2, "bounds": (0, 1)}
    games = [
        dm.Game(rewards, transitions, initial, legal),
        dm.games.polymatrix(edges, payoffs),
        dm.games.compact(lambda h, s, a: a, initial=initial, legal=legal, **sizes),
    ]
    models = dm.delays.array(delays), dm.delays.trace(delays[0, 0, 0])
    fixed = dm.learners.fixed(policy)

    def everything():
        arrays = [games[1].edges, games[1].payoffs, *(model.parameters for model in models)]
        arrays += [x for game in games for x in (game.rewards, game.initial, game.legal)]
        chances = dm.OnlineAgent(2, 1, fixed)
        chances.act(0)
        return [np.array(x) for x in (*arrays, games[0].transitions, chances.inspect(0, 0).policy)]

    before = everything()
    for array in rewards, transitions, initial, legal, edges, payoffs, delays, policy:
        array[...] = 0
    np.testing.assert_equal(everything(), before)
