"""Values and gains in continuing games, against plain linear algebra and other solvers."""

import functools
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import optimize, sparse

import damavl_jax as dm
from damavl_jax.errors import InputError
from damavl_jax.evaluation.stationary import Stationary, problems, solving
from damavl_jax.games import continuing, load, with_memory


def plainly(game, policy):
    """The values, gains and one-shot gains `[S, M]`, by dense matrices and policy iteration."""
    states, transitions, found = np.arange(game.states), game.transitions[0], []
    for agent, discount in enumerate(game.discount):
        own = policy[:, agent, : game.actions[agent]]
        rewards, chances = np.zeros(own.shape), np.zeros((*own.shape, game.states))
        for joint in np.ndindex(game.actions):
            others = np.delete(policy[:, range(game.agents), joint], agent, 1).prod(1)
            rewards[:, joint[agent]] += others * game.rewards[0, :, *joint, agent]
            chances[:, joint[agent]] += others[:, None] * transitions[:, *joint]
        rewards_if_legal = np.where(game.legal[0, :, agent, : own.shape[1]], rewards, -np.inf)
        values, action_values = [], []
        for _ in range(25):
            system = np.eye(game.states) - discount * np.einsum("sa,sat->st", own, chances)
            values.append(np.linalg.solve(system, (own * rewards).sum(1)))
            action_values.append(rewards_if_legal + discount * chances @ values[-1])
            if (action_values[-1].max(1) - values[-1]).max() < 1e-12:
                break
            own = np.zeros(own.shape)
            own[states, action_values[-1].argmax(1)] = 1
        found.append([values[0], values[-1] - values[0], action_values[0].max(1) - values[0]])
    return np.moveaxis(found, 0, -1)


def some_policy(game, explore, seed=0):
    legal = game.legal[0]
    mixed = np.random.default_rng(seed).random(legal.shape) * legal
    greedy = mixed == mixed.max(-1, keepdims=True)
    return (1 - explore) * greedy + explore * mixed / mixed.sum(-1, keepdims=True)


def assert_agrees(game, policy):
    found, wanted = Stationary(game).evaluate(policy), plainly(game, policy)
    assert wanted[1].max() > 1e-3
    np.testing.assert_allclose(found[2:], wanted, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found[:2], game.initial @ wanted[:2], rtol=0, atol=1e-9)


def uneven():
    """Three agents with illegal actions. State 4 is an end, and state 5 pays for ever."""
    rng, cells = np.random.default_rng(0), (1, 6, 2, 4, 3)
    legal = rng.random((1, 6, 3, 4)) < 0.7
    legal[..., 1] = True
    rewards, transitions = rng.uniform(-1, 0.5, (*cells, 3)), rng.dirichlet(np.ones(6), cells)
    rewards[0, 4], transitions[0, 4], transitions[0, 5] = 0, np.eye(6)[4], np.eye(6)[5]
    return dm.Game(rewards, transitions, rng.dirichlet(np.ones(6)), legal)


def wheel(states):
    """An anonymous game in which the agents on action 1 turn a wheel."""

    def reward(step, state, counts):
        return jnp.sin((state + 3 * counts + jnp.arange(2, dtype=np.int32)).astype(float))

    def turn(step, state, counts):
        return jnp.arange(states, dtype=np.int32) == (state + counts[1]) % states

    return dm.games.anonymous(reward, turn, agents=3, actions=2, states=states, bounds=(-1, 1))


def without_expect(agents):
    def reward(step, state, actions):
        return actions * (1 + state) - jnp.roll(actions, 1)

    return dm.games.compact(reward, agents=agents, actions=2, states=2, bounds=(-1, 2))


GAMES = {
    "uneven": uneven,
    "one agent": dm.games.riverswim,
    "several tiles": lambda: load("random:states=150,horizon=1,successors=2"),
    "sparse": lambda: load("random:states=330,horizon=1,successors=2"),
    "memory": lambda: with_memory(
        dm.Game(uneven().rewards[:, :1], np.ones((1, 1, 2, 4, 3, 1)), legal=uneven().legal[:, :1])
    ),
    "longer memory": lambda: load("pricing:prices=3,memory=2"),
    "few states": lambda: wheel(4),
    "many states": lambda: wheel(20),
    "polymatrix": lambda: load("ring:agents=4"),
    "listed": lambda: without_expect(3),
}


@pytest.mark.parametrize("name", GAMES)
def test_values_and_gains_are_those_of_plain_linear_algebra(name):
    game = GAMES[name]()
    for discount, explore in ((0.999, 0), (0.999, 0.1), (np.linspace(0, 0.99, game.agents), 1)):
        endless = continuing(game, discount)
        assert_agrees(endless, some_policy(endless, explore))


@pytest.mark.parametrize("name", ["uneven", "several tiles", "memory", "longer memory"])
@pytest.mark.parametrize("explore", [0, 0.01, 1])
def test_iteration_is_as_accurate(monkeypatch, name, explore):
    monkeypatch.setattr(problems, "DENSE_STATES", 0)
    monkeypatch.setattr(solving, "_FACTORING_WORK", 0)
    game = continuing(GAMES[name](), 0.999)
    assert_agrees(game, some_policy(game, explore))


def test_plain_iteration_takes_over_from_a_stalled_solver_or_says_that_it_failed(monkeypatch):
    monkeypatch.setattr(problems, "DENSE_STATES", 0)
    monkeypatch.setattr(solving, "_FACTORING_WORK", 0)
    monkeypatch.setattr(solving, "_by_gmres", lambda step, roughly, right: 0 * right)
    game = continuing(uneven(), 0.9)
    assert_agrees(game, some_policy(game, 1))
    monkeypatch.setattr(solving, "_MOST_SWEEPS", 1)
    with pytest.raises(InputError, match=r'did not settle.*gap="none"'):
        Stationary(continuing(game, 0.999)).evaluate(some_policy(game, 1))


def maximin(payoffs):
    """The values `[S]` and the row player's strategies, of the matrix games `payoffs[S, A, B]`."""
    states, rows, columns = payoffs.shape
    guarantees = sparse.block_diag(
        [sparse.coo_array(np.c_[-x.T, np.ones(columns)]) for x in payoffs]
    )
    sums = sparse.kron(sparse.eye(states), [[1] * rows + [0]])
    solved = optimize.linprog(
        np.tile([0] * rows + [-1], states),
        A_ub=guarantees,
        b_ub=np.zeros(states * columns),
        A_eq=sums,
        b_eq=np.ones(states),
        bounds=([(0, None)] * rows + [(None, None)]) * states,
    ).x.reshape(states, -1)
    return solved[:, -1], solved[:, :-1]


def shapleys_iteration(game, rounds):
    value = np.zeros(game.states)
    for _ in range(rounds):
        later = (game.probabilities[0] * value[game.successors[0]]).sum(-1)
        payoffs = game.rewards[0, ..., 0] + game.discount[0] * later
        value, first = maximin(payoffs)
    return value, np.stack([first, maximin(-payoffs.swapaxes(1, 2))[1]], 1)


def test_the_equilibrium_of_shapleys_iteration_has_no_gap():
    game = continuing("random:states=5,actions=3,horizon=1,kind=zero-sum", 0.7)
    value, policy = shapleys_iteration(game, 80)
    found = dm.evaluate(game, policy)
    assert ((policy > 0.01) & (policy < 0.99)).any()
    np.testing.assert_allclose(found.state_value[:, 0], value, rtol=0, atol=1e-9)
    assert found.state_gain.max() < 1e-9


@pytest.mark.slow
def test_the_equilibrium_of_soccer_is_worth_nothing_to_either_side():
    game = load("soccer")
    found = dm.evaluate(game, shapleys_iteration(game, 150)[1])
    assert found.state_value[0, 0] > 0.01  # It is good to start with the ball.
    assert abs(found.value).max() < 1e-6 and found.state_gain.max() < 1e-6


def test_soccer_treats_both_sides_alike():
    found = dm.evaluate("soccer", np.full((760, 2, 5), 0.2))
    np.testing.assert_allclose(found.value, 0, atol=1e-12)
    assert found.gain[0] > 0.1
    assert found.gain[0].item() == pytest.approx(found.gain[1].item(), abs=1e-12)


def test_the_known_equilibrium_of_distancing_has_no_gap():
    policy = np.eye(4)[[[2] * 4 + [3] * 4, [0, 0, 1, 1, 2, 2, 3, 3]]]
    found = dm.evaluate(continuing("distancing", 0.99), policy)
    assert found.gap == 0 and found.state_gain.max() == 0
    np.testing.assert_allclose(found.state_value[0], [1600] * 4 + [2400] * 4, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("discount", "gain"), [(0.4, 5 + 0.4 / 0.6 - 3 / 0.6), (0.6, 0)])
def test_grim_trigger_holds_only_for_the_patient(discount, gain):
    game = continuing(with_memory(load("prisoners-dilemma")), discount)
    found = dm.evaluate(game, np.eye(2)[[[0, 0], [1, 1], [1, 1], [1, 1]]])
    np.testing.assert_allclose(found.state_gain[0], gain, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "spec", ["pricing", "pricing:firms=3", pytest.param("pricing:memory=2", marks=pytest.mark.slow)]
)
def test_against_prices_that_ignore_the_past_the_best_response_is_that_of_one_period(spec):
    game = load(spec)
    mixed = np.random.default_rng(0).dirichlet(np.ones(15), game.agents)
    found = dm.evaluate(game, np.broadcast_to(mixed, game.legal.shape))
    by_price = functools.reduce(np.matmul, mixed[:0:-1], game.stage.rewards[0, 0, ..., 0])
    value, shortfall = mixed[0] @ by_price / 0.05, by_price.max() - mixed[0] @ by_price
    for name, wanted in (
        ("state_value", value),
        ("state_gain", shortfall / 0.05),
        ("one_shot_gain", shortfall),
    ):
        np.testing.assert_allclose(found[name][:, 0], wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ["uneven", "longer memory", "few states"])
def test_threads_share_an_evaluator_and_may_give_float32(name):
    game = continuing(GAMES[name](), 0.99)
    evaluator, policies = Stationary(game), [some_policy(game, 0.3, seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(evaluator.evaluate, np.float32(policies)))
    for each, policy in zip(found, np.float32(policies).astype(float), strict=True):
        wanted = plainly(game, policy / policy.sum(-1, keepdims=True))
        np.testing.assert_allclose(each[2:], wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: load("pricing:firms=4"), 'too large to compute.*gap="none"'),
        (lambda: continuing(without_expect(40), 0.9), 'needs expectations.*gap="none"'),
        (lambda: load("chicken"), "need a discount"),
    ],
)
def test_a_gap_that_is_out_of_reach_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        Stationary(make())


def test_evaluate_takes_one_policy_in_any_of_its_forms():
    game = continuing(uneven(), 0.9)
    policy = some_policy(game, 0.5)
    wanted = dm.evaluate(game, policy)
    assert wanted.gap == wanted.gain.max() and wanted.one_shot_gain.dims == ("state", "agent")
    named = xr.DataArray(policy, dims=("state", "agent", "action"))
    for given in (policy[None], named.T, named.expand_dims(["step", "seed"]).T):
        xr.testing.assert_allclose(dm.evaluate(game, given), wanted, rtol=0, atol=1e-12)
    for arguments, message in (
        ([policy[:2]], r"\[S,M,A\] is \(6, 3, 4\)"),
        ([policy, [1]], "weights belong to a mixture"),
        ([named.expand_dims(seed=2)], "has the axes seed"),
        ([policy * 2], "must sum to 1"),
        ([np.full(policy.shape, 0.25)], "may not play"),
    ):
        with pytest.raises(InputError, match=message):
            dm.evaluate(game, *arguments)
    with pytest.raises(InputError, match=r"policy\[0, 0\] is no distribution"):
        Stationary(game).evaluate(policy * np.nan)
