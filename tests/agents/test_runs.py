"""Agents under JAX's transformations, beside other seeds, and in what a result says of them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from tests.agents import common, diarist
from tests.agents.common import EPISODES, close
from tests.marks import case, slow
from tests.reference import agents, feedback
from tests.runs import uneven_game


def follow_episodes(game, episodes):
    """The play, and each diarist's history, from the stacked episodes of a simulator."""
    states, actions, delays = map(np.asarray, (episodes.states, episodes.actions, episodes.delays))
    paid = feedback.paid(game.rewards, states, actions)
    play = agents.episodic_play(states, actions, delays, paid)
    return play, [common.follow_diarist(game, m, play) for m in range(game.agents)]


def assert_same_simulation(game, episodes, own, memories):
    play, histories = follow_episodes(game, episodes)
    policies = common.played(histories)
    assert episodes.ok.all()
    close(episodes.policies, policies)
    for m, history in enumerate(histories):
        for name, wanted in history.memories[-1].items():
            close(memories[m][name], wanted, name)
    for name, function in diarist.measures(np).items():
        close(own[name], agents.own_measure(function, play, policies, [len(policies)])[0], name)


def simulator_of_diarists(game, delays):
    options = {"gap": "none", "precision": "float64", "measure": ["memory", diarist.measures(jnp)]}
    return dm.simulator(game, delays, diarist.agent(common.lines(game)), EPISODES, **options)


def test_the_simulator_under_jit_and_vmap():
    game = uneven_game(1, horizon=2)

    def run(seed):
        state, episodes = jax.lax.scan(lambda s, _: sim.step(s), sim.init(seed), length=EPISODES)
        measures = sim.measure(state)
        return episodes, measures.own, measures.memory

    with jax.enable_x64():
        sim = simulator_of_diarists(game, "uniform:low=0,high=9,loss=0.1")
        runs = jax.tree.map(np.asarray, jax.jit(jax.vmap(run))(np.arange(3)))
    for seed in range(3):
        assert_same_simulation(game, *jax.tree.map(lambda x, seed=seed: x[seed], runs))
    assert (runs[0].delays[0] != runs[0].delays[1]).any()


@pytest.mark.slow
def test_without_jit():
    game, episodes = uneven_game(1, horizon=1), []
    with jax.enable_x64(), jax.disable_jit():
        sim = simulator_of_diarists(game, "uniform:low=0,high=2")
        state = sim.init(0)
        for _ in range(4):
            state, episode = sim.step(state)
            episodes.append(episode)
        measures = sim.measure(state)
    episodes = jax.tree.map(lambda *each: np.stack(each), *episodes)
    assert_same_simulation(game, episodes, measures.own, measures.memory)
    assert episodes.delays.any()


@pytest.mark.parametrize(
    ("delays", "algorithm"),
    [
        case("pareto:shape=1,scale=2,loss=0.1", "diarist", xla_slow=True),
        slow("uniform:low=0,high=9,per=episode,summed=true", "ucb-q"),
        slow("geometric:mean=5", "minimax-q"),
        slow("paper:per=episode", "damavl"),
    ],
)
@pytest.mark.usefixtures("side_by_side", "full_size")
@pytest.mark.slow
def test_a_run_does_not_depend_on_the_seeds_beside_it(delays, algorithm, engine):
    game = uneven_game(2, horizon=2)
    measure = "returns" if algorithm == "damavl" else common.ALL_MEASURES
    algorithm = diarist.agent(common.lines(game)) if algorithm == "diarist" else algorithm
    options = {"record": 5, "precision": "float64", "measure": measure}

    def simulate(seeds):
        return dm.simulate(game, delays, algorithm, EPISODES, seeds, engine=engine, **options)

    together = simulate(list(range(11)))
    for seeds in ([7], [9, 100, 2]):
        shared = [seed for seed in seeds if seed < 11]
        xr.testing.assert_equal(simulate(seeds).sel(seed=shared), together.sel(seed=shared))
    assert len(np.unique(together.returns[:, -1, 0])) == 11


def test_each_function_agent_episode_and_step_has_a_key_of_its_own(engine):
    episodes, horizon = 6, 3

    def draw(me):
        return jax.random.uniform(me.key)

    def init(me):
        by_move = dict.fromkeys(("act", "observe", "update"), jnp.zeros((episodes, horizon)))
        return by_move | {"init": draw(me), "plan": jnp.zeros(episodes + 1)}

    def noting(name):
        def note(draws, move, me):
            return draws | {name: draws[name].at[move.episode - 1, move.step].set(draw(me))}

        return note

    def observe(draws, move, me):
        """It also notes what `act` drew, which shows in the chance of the action."""
        chance = jnp.where(move.action == 0, move.chance, 1 - move.chance)
        acted = draws["act"].at[move.episode - 1, move.step].set(chance)
        return noting("observe")(draws, move, me) | {"act": acted}

    def plan(draws, me):
        return draws | {"plan": draws["plan"].at[me.episode].set(draw(me))}

    def act(draws, step, state, me):
        return jnp.stack([draw(me), 1 - draw(me)])

    agent = dm.Agent(init, noting("update"), act, observe=observe, plan=plan)
    game = dm.games.prisoners_dilemma(horizon=horizon)
    options = {"measure": "memory", "gap": "none", "precision": "float64", "engine": engine}
    result = dm.simulate(game, None, agent, episodes, 2, record=1, **options)
    draws = np.concatenate([x.values.ravel() for name, x in result.items() if "memory" in name])
    assert len(draws) == 2 * 2 * (2 + episodes + 3 * episodes * horizon)
    assert np.diff(np.sort([0, *draws])).min() > 1e-12


def reader(reads):
    """An agent that keeps the sum of `reads(move, me)`."""

    def update(total, move, me):
        return total + reads(move, me).astype(total.dtype).sum()

    def act(total, step, state, me):
        return jax.nn.softmax(jnp.zeros(me.actions).at[0].set(jnp.sin(total)))

    return dm.Agent(lambda me: jnp.zeros(()), update, act)


@pytest.mark.parametrize(
    ("reads", "told", "in_advance"),
    [
        case(lambda move, me: move.reward, "bandit", False, id="reward"),
        case(lambda move, me: move.joint_actions, "joint actions", False, id="joint_actions"),
        case(lambda move, me: move.joint_rewards, "joint rewards", False, id="joint_rewards"),
        case(lambda move, me: me.mean_rewards, "bandit", True, id="mean_rewards"),
    ],
)
def test_a_result_says_what_its_agents_read(reads, told, in_advance):
    result = dm.simulate("chicken", None, reader(reads), 3, 1, gap="none")
    assert result.feedback == told
    assert ("me.mean_rewards" in result.notes) == in_advance


@pytest.mark.parametrize("warm", [0, 1])
def test_only_a_warm_start_is_noted_as_knowing_the_mean_rewards(warm):
    result = dm.simulate("chicken", None, "epsilon-q", 3, 1, gap="none", settings={"warm": warm})
    assert ("me.mean_rewards" in result.notes) == warm
