"""A seeded game is changed in ways that must not matter, and gives the same result.

Its delays and noise depend on the reward, with a threshold exactly on every payoff. So a payoff
that reaches them one rounding off changes the whole run.
"""

import functools
import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import damavl_jax as dm
from tests.marks import case

KINDS = ("compact", "anonymous", "polymatrix")
AGENTS, ACTIONS, HORIZON = 3, 2, 2
EDGES = [[0, 1], [2, 1], [0, 2]]
SEEDS = 3


def cases(quick):
    """Every kind with every seed. CI takes the first seed, and `make test` only `quick` kinds."""
    return pytest.mark.parametrize(
        ("kind", "seed"),
        [
            case(kind, seed, slow=seed > 0 or kind not in quick, further=seed > 0)
            for kind in KINDS
            for seed in range(SEEDS)
        ],
    )


class Problem:
    """A random game with its delays and noise, as functions that read NumPy arrays.

    Each reward is `shift + scale * x` for a whole number x. The tests choose shifts and scales for
    which that is exact, so a reward is on a threshold in one version if it is in another.
    """

    def __init__(self, kind, seed, shift=0.0, scale=1.0):
        rng = np.random.default_rng([KINDS.index(kind), seed])
        self.kind = kind
        self.algorithm = ("damavl", "skip", "naive-shared")[seed % 3]
        self.states = 1 if kind == "polymatrix" else 2
        self.initial = rng.dirichlet(np.ones(self.states))
        low, high = -rng.integers(5, 30), rng.integers(5, 30)
        self.bounds = (shift + scale * low, shift + scale * high)

        cells, joint = (HORIZON, self.states), (ACTIONS,) * AGENTS
        shapes = {
            "compact": (*cells, *joint, AGENTS),
            "anonymous": (*cells, ACTIONS, AGENTS),  # by the action, and how many others take it
            "polymatrix": (len(EDGES), 2, ACTIONS, ACTIONS),
        }
        whole = rng.integers(low, high, shapes[kind])
        if kind == "polymatrix":
            shift = shift / 2  # Each agent is on two edges.
        else:
            # A table takes its learning units from its range, so every agent meets both bounds.
            whole[-1, 0, 0], whole[-1, 1, 1] = low, high
        self.payoffs = shift + scale * whole
        moves_by = joint if kind == "compact" else (AGENTS + 1,)
        self.chances = rng.dirichlet(np.ones(self.states), (*cells, *moves_by))
        self.thresholds = np.unique(self.arrays()[0])

    def outcome(self, step, state, joint):
        """The rewards and the chances of the next state, in plain NumPy."""
        if self.kind == "compact":
            return self.payoffs[step, state, *joint], self.chances[step, state, *joint]
        if self.kind == "anonymous":
            rewards = [self.payoffs[step, state, own, joint.count(own) - 1] for own in joint]
            return rewards, self.chances[step, state, joint.count(0)]
        rewards = np.zeros(AGENTS)
        for (first, second), payoffs in zip(EDGES, self.payoffs, strict=True):
            rewards[[first, second]] += payoffs[:, joint[first], joint[second]]
        return rewards, [1.0]

    def arrays(self):
        cells = (HORIZON, self.states, *[ACTIONS] * AGENTS)
        rewards, transitions = np.zeros((*cells, AGENTS)), np.zeros((*cells, self.states))
        for step, state, *joint in itertools.product(*map(range, cells)):
            place = (step, state, *joint)
            rewards[place], transitions[place] = self.outcome(step, state, joint)
        return rewards, transitions

    def table(self):
        return dm.Game(*self.arrays(), self.initial)

    def functions(self):
        payoffs, chances = self.payoffs, self.chances
        if self.kind == "polymatrix":
            return dm.games.polymatrix(EDGES, payoffs, HORIZON)

        def reward(step, state, played):
            if self.kind == "compact":
                return jnp.asarray(payoffs)[step, state, *played]
            own = jnp.arange(ACTIONS, dtype=played.dtype)
            return jnp.asarray(payoffs)[step, state, own, played - 1]

        @jax.jit  # JAX remembers the trace of such a helper, with the numbers that it read.
        def look_up(step, index):
            return jnp.asarray(chances)[step, :, *index]

        def transition(step, state, played):
            by_state = look_up(step, played if self.kind == "compact" else played[:1])
            return jax.nn.one_hot(state, self.states, dtype=by_state.dtype) @ by_state

        build = dm.games.compact if self.kind == "compact" else dm.games.anonymous
        return build(
            reward,
            transition,
            agents=AGENTS,
            actions=ACTIONS,
            states=self.states,
            horizon=HORIZON,
            bounds=self.bounds,
            initial=self.initial,
        )

    def options(self):
        """All arguments of a short run but the game."""
        thresholds = self.thresholds

        @functools.cache
        def longest():
            return 6

        def rank(reward):
            """It differs just below a threshold, on it, and just above it."""
            cuts = jnp.asarray(thresholds, reward.dtype)
            return (reward > cuts).sum() + (reward >= cuts).sum()

        def delay(key, outcome):
            return rank(outcome.reward) % (longest() + 1)

        def noise(key, reward):
            """Half of the time, a reward is seen as another payoff."""
            cuts = jnp.asarray(thresholds, reward.dtype)
            return jnp.where(jax.random.bernoulli(key), cuts[rank(reward) % len(cuts)], reward)

        return {
            "delays": dm.delays.from_outcome(delay, d_max=longest()),
            "noise": noise,
            "algorithm": self.algorithm,
            "preset": "tuned",
            "episodes": 60,
            "seeds": 2,
            "record": 6,
            "gap": "informed",
            "measure": ["policy", "returns"],
            "precision": "float64",
        }

    def mirror(self):
        """Edit every array in place. Doing so twice restores them."""
        self.payoffs[...] = sum(self.bounds) - self.payoffs
        self.thresholds[...] = sum(self.bounds) - self.thresholds
        self.chances[...] = self.chances[..., ::-1].copy()


@functools.cache
def original(kind, seed):
    problem = Problem(kind, seed)
    result = dm.simulate(problem.functions(), **problem.options())
    assert result.episode_gap.max() > 0.01 and result.policy.std("episode").max() > 0.01
    return result


def assert_same(got, wanted):
    xr.testing.assert_allclose(got, wanted, rtol=0, atol=1e-9)


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """A pool of one process that has run nothing, and remembers no verification."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@cases(quick=KINDS)
def test_a_table_or_functions(kind, seed):
    problem = Problem(kind, seed)
    assert_same(dm.simulate(problem.table(), **problem.options()), original(kind, seed))


def in_original_units(result, shift, scale):
    result = result.copy()
    for name in ("value", "output_value", "returns"):
        result[name] = (result[name] - HORIZON * shift) / scale
    gaps = ("gain", "output_gain", "episode_gap", "output_gap")
    for name in (*gaps, "certificate", "theorem_rate"):
        result[name] = result[name] / scale
    return result


@cases(quick=KINDS)
@pytest.mark.parametrize("form", ["functions", case("table", slow=True)])
def test_rewards_shifted_and_scaled(kind, seed, form):
    rng = np.random.default_rng([KINDS.index(kind), seed, 1])
    shift = float(rng.choice([-1, 1]) * rng.integers(10, 10 ** rng.integers(2, 6)))
    scale = float(rng.choice([0.375, 3, 7, 100]))
    problem = Problem(kind, seed, shift, scale)
    result = dm.simulate(getattr(problem, form)(), **problem.options())
    assert_same(in_original_units(result, shift, scale), original(kind, seed))


@cases(quick=["polymatrix"])
def test_a_huge_shift_costs_functions_no_digits_of_the_gap(kind, seed):
    """Values and returns hold the shift, and so have no digits to compare at 1e-9."""
    problem = Problem(kind, seed, shift=1e12)
    names = ["policy", "gain", "output_gain", "episode_gap", "output_gap"]
    for game in (problem.table(), problem.functions()):
        assert_same(dm.simulate(game, **problem.options())[names], original(kind, seed)[names])


@cases(quick=[])
def test_a_worker_or_the_caller(kind, seed, new_process):
    problem = Problem(kind, seed)
    with jax.default_matmul_precision("highest"):
        experiment = {"game": problem.functions(), **problem.options()}
        result = dm.sweep(experiment, executor=new_process)
    assert_same(result, original(kind, seed))


def run_once(kind, seed, precision):
    problem = Problem(kind, seed)
    return dm.simulate(problem.functions(), **problem.options() | {"precision": precision})


@cases(quick=["compact"])
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.slow
def test_a_fresh_process_or_one_that_ran_other_numbers(kind, seed, precision, new_process):
    """Both run the same program, so they must agree in float32 too."""
    fresh = new_process.submit(run_once, kind, seed, precision)
    problem = Problem(kind, seed)
    options = problem.options() | {"precision": precision}
    problem.mirror()
    game = problem.functions()
    other = dm.simulate(game, **options)
    # While this trace lives, JAX reuses its float32 copy of the array.
    _earlier_trace = jax.make_jaxpr(lambda: jnp.asarray(problem.payoffs))()
    problem.mirror()
    if kind == "polymatrix":
        game = problem.functions()  # It is made of numbers, which it has copied.
    result = dm.simulate(game, **options)
    assert abs(result.returns - other.returns).max() > 0.01
    assert_same(result, fresh.result())
