"""`per=episode` and `summed=true`, for agents with one memory and for cell learners."""

import dataclasses
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest

import damavl_jax as dm
from tests.agents import common, diarist
from tests.agents.common import EPISODES, FRESH_STARTS, SEED, close
from tests.learning.test_own_learners import CURIOUS, RULES, curious
from tests.marks import case, slow
from tests.reference import agents, builtin_agents, feedback, plain
from tests.runs import uneven_game


def wait(xp, agent, step, state, visit, episode):
    count = agent + 2 * step + 3 * state + visit * episode
    return xp.where(episode % 23 == 22 - step, np.inf, (count % 7).astype(np.float32))


def waiting(**options):
    return dm.delays.from_function(lambda key, *place: wait(jnp, *place), 6, **options)


def own_delays(play):
    """What `wait` gives each move."""
    visits, delays = 1 + agents.earlier_visits(play.states), np.zeros(play.actions.shape)
    for k, h, m in np.ndindex(delays.shape):
        delays[k, h, m] = wait(np, m, h, play.states[k, h], visits[k, h], k + 1)
    return delays


def with_delays(play, delays):
    return dataclasses.replace(play, delays=delays)


def cell_learners(rules):
    return dm.team(*[dm.Algorithm(name, CURIOUS, RULES[name][0]) for name in rules])


def follow_cell_learners(game, rules, play):
    functions = dict(zip(("init", "update", "act"), curious(np), strict=True))
    settings = SimpleNamespace(**CURIOUS.settings)
    members = [SimpleNamespace(**functions, rule=RULES[x][1], settings=settings) for x in rules]
    offset, scale = feedback.units(game)
    told = {"reward": (play.observed - offset) / scale}
    return plain.replay(game, members, play.states, play.actions, play.delays, told)


@pytest.mark.slow
def test_an_agents_trajectory_arrives_whole(engine):
    game = uneven_game(1)
    _, play = common.check_diarists(
        game, waiting(per="episode"), (False, True), engine, gap="informed"
    )
    close(play.delays, agents.per_episode(own_delays(play)))
    assert np.isinf(play.delays).any() and (play.delays != own_delays(play)).any()


def test_cell_learners_wait_at_a_step_that_has_no_delays_of_its_own(engine):
    game, rules = uneven_game(1, horizon=2), ["in_order", "on_arrival"]
    table = np.array([[5, 0, 2, 7], [0, 0, 0, 0]])  # by step and visit
    delays = dm.delays.array(table[None, :, None], per="episode")
    trace, play = common.traced(game, delays, cell_learners(rules), engine=engine)
    wanted = table[0, agents.earlier_visits(play.states)[:, 0] % 4]
    close(play.delays, np.broadcast_to(wanted[:, None, None], play.delays.shape))
    run = follow_cell_learners(game, rules, play)
    close(trace.policies, run.policies)
    close(trace.used, run.used)


@pytest.mark.slow
def test_whole_episodes_are_lost_in_bursts_of_the_stated_length(engine):
    delays = "uniform:low=0,high=5,loss=0.3,burst=4,per=episode"
    trace = dm.trace(uneven_game(1), delays, "epsilon-q", 20_000, engine=engine)
    close(trace.delays, agents.per_episode(trace.delays.values))
    lost = np.isinf(trace.delays.values[:, 0])
    bursts = (lost[1:] & ~lost[:-1]).sum()
    assert lost.mean() == pytest.approx(0.3, abs=0.03)
    assert lost.sum() / bursts == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(
    ("per", "sd"), [case("step", 0.4, xla_quick=True), slow("episode", None)], ids=str
)
def test_cell_learners_are_given_the_sums(per, sd, engine):
    game, rules = uneven_game(2, horizon=2), ["in_order", "skipping"]
    options = {"engine": engine, "noise": sd and f"gaussian:sd={sd}"}
    delays = waiting(per=per, summed=True)
    trace, play = common.traced(game, delays, cell_learners(rules), **options)
    if sd:
        play = common.with_noise(play, game, sd)
    delays = own_delays(play) if per == "step" else agents.per_episode(own_delays(play))
    seen = agents.summed(with_delays(play, delays))

    close(trace.rewards, seen.observed)
    close(trace.delays, seen.delays)
    close(trace.policies, follow_cell_learners(game, rules, seen).policies)
    assert (seen.observed == 0).any() and (seen.observed > play.paid.max()).any()


@pytest.mark.slow
@pytest.mark.parametrize("continues", [False, True], ids=["episodic", "continuing"])
def test_an_agent_is_given_the_sums_and_the_measures_are_not(continues, engine):
    game = common.mortal_game(0.9) if continues else uneven_game(3)
    delays = "constant:delay=3,summed=true" if continues else waiting(summed=True)
    settings = {"rate": 0.3, "explore": 0.5, "decay": 0, "start": 0, "warm": 1}
    options = {"settings": settings, "engine": engine}
    trace, play = common.traced(game, delays, "epsilon-q", FRESH_STARTS, **options)
    result = common.simulated(game, delays, "epsilon-q", common.ALL_MEASURES, **options)

    hidden = np.full(play.delays.shape, 3) if continues else own_delays(play)
    seen = agents.summed(with_delays(play, hidden))
    descriptions = [agents.describe(game, m, **settings) for m in range(2)]
    histories = [agents.follow(builtin_agents.EpsilonQ(), me, seen) for me in descriptions]
    close(trace.rewards, seen.observed)
    close(trace.policies, common.played(histories))
    common.assert_same_measures(result, game, play, histories)
    common.assert_same_own_measures(result, play, common.played(histories))


@pytest.mark.slow
def test_a_sum_has_no_delay_and_changes_no_regret(engine):
    def update(total, move, me):
        return total + diarist.real(jnp, move.delay, move.reward, move.episode == me.episode)

    def act(total, step, state, me):
        return jnp.full(me.actions, 1 / me.actions)

    game = dm.Game([[[[2.0], [-3.0]]]], np.ones((1, 1, 2, 1)))
    given = game, "uniform:low=0,high=7,summed=true", dm.Agent(lambda me: jnp.zeros(3), update, act)
    _, play = common.traced(*given, engine=engine)
    result = common.simulated(*given, ["memory", "regret"], engine=engine).isel(episode=-1, agent=0)
    hidden = feedback.all_bits(SEED, feedback.DELAYS, play.actions.shape) % 8
    close(result.memory, [0, agents.summed(with_delays(play, hidden)).observed.sum(), EPISODES])
    close(result.regret, (2 - play.paid).sum())
