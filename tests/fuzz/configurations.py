"""Seeded random arguments of `simulate`: games, algorithms, teams, delays, gaps and measures."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import optax

import damavl_jax as dm
from damavl_jax.learning.algorithms import ALGORITHMS
from tests import generators
from tests.learning import mine
from tests.runs import MEASURES

NAMED = ["paper", "chicken", "shapley", "hard-cycle", "matching-pennies:horizon=3", "grid"]
NAMED += ["lock:horizon=4,actions=3", "congestion:agents=5", "prisoners-dilemma"]
IN_CELLS = [name for name, each in ALGORITHMS.items() if isinstance(each.learner, dm.Learner)]


def pick(rng, options):
    return options[rng.integers(len(options))]


def game(rng):
    agents, horizon = pick(rng, [1, 2, 2, 2, 3, 3, 4]), pick(rng, [1, 2, 2, 2, 3, 4, 7])
    states, most = pick(rng, [1, 2, 3, 3, 4, 5, 7, 10, 18, 40]), 7 if agents < 3 else 7 - agents
    successors = pick(rng, [states, states, min(states, 2), min(states, 5)])
    actions = tuple(rng.integers(1, most + 1, agents).tolist())
    if (kind := rng.random()) < 0.15:
        return dm.games.load(pick(rng, NAMED))
    if kind < 0.45 and max(actions) > 1:
        family = generators.Family(horizon, states, actions, successors)
        return generators.game(family, rng.integers(1000))
    return dm.games.random(agents, states, max(2, actions[0]), horizon, 0, successors)


def _far_off(key, agent, step, state, visit, episode):
    """Rounding often decides such a delay."""
    return jax.random.exponential(key, dtype=np.float32) * 40 + (agent + visit % 3).astype("f4")


def _after_good_news(key, outcome):
    return jnp.where(outcome.reward > 0.5, 7 * outcome.actions.sum(), outcome.action)


def delays(rng, agents):
    losses = pick(rng, [{}, {}, {"loss": 0.002}, {"loss": 0.1}, {"loss": 0.05, "burst": 4}])
    longest = pick(rng, [3, 12, 50, 100, 300])
    return pick(
        rng,
        [
            lambda: dm.delays.none(),
            lambda: dm.delays.constant(longest, **losses),
            lambda: dm.delays.paper(),
            lambda: dm.delays.paper_lossy(),
            lambda: dm.delays.uniform(0, longest, **losses),
            lambda: dm.delays.uniform(2, longest, **losses),
            lambda: dm.delays.geometric(longest / 5, **losses),
            lambda: dm.delays.pareto(pick(rng, [1.2, 2]), 3, **losses),
            lambda: dm.delays.trace(rng.integers(longest, size=(37, agents)), **losses),
            lambda: dm.delays.from_function(_far_off, 300, **losses),
            lambda: dm.delays.from_outcome(_after_good_news, 300, **losses),
        ],
    )()


def _softmax(scores, cell):
    return jax.nn.softmax(jnp.where(cell.legal, scores, -jnp.inf))


def _averaging(q, cell):
    """An inner loop, whose stacked path is then looked up."""

    def step(z, _):
        return (after := z + q - jax.nn.softmax(z)), after

    path = jnp.cumsum(jax.lax.scan(step, jnp.zeros_like(q), length=20)[1], 0)
    return _softmax(path[jnp.minimum(cell.visits, 19)] / 20, cell), q.max()


def _counting():
    """Narrow integers, divided by constants."""

    def init(cell):
        return jnp.zeros((cell.actions, 2), np.uint16), None

    def update(counts, feedback):
        return counts.at[feedback.action, (feedback.reward > 0.5).astype(np.int32)].add(7)

    def act(counts, cell):
        scores = (counts // 10).sum(1) % 5 + (counts[:, 1] // 3 % 4).astype(jnp.result_type(0))
        return _softmax(scores.astype(cell.holding.dtype), cell), None

    return dm.Learner(init, update, act)


def _policy_gradient():
    optimiser = optax.sgd(0.1, momentum=0.5)

    def init(cell):
        return ((logits := jnp.zeros(cell.actions)), optimiser.init(logits)), None

    def update(state, feedback):
        def loss(logits):
            return -feedback.reward * jax.nn.log_softmax(jnp.tanh(logits))[feedback.action]

        change, moments = optimiser.update(jax.grad(loss)(state[0]), state[1])
        return state[0] + change, moments

    return dm.Learner(init, update, lambda state, cell: (_softmax(state[0], cell), None))


def _sampling(q, cell):
    """Functions that the engine rewrites in simpler ones."""
    draws = jax.random.beta(jax.random.key(cell.visits), 1 + 5 * abs(q), 2, dtype=q.dtype)
    smooth = jnp.linalg.solve(2 * jnp.eye(len(q), dtype=q.dtype) + 0.1, draws)
    ranks = jnp.searchsorted(jnp.linspace(0, 1, 5, dtype=q.dtype), smooth).astype(q.dtype)
    return _softmax(ranks + jax.scipy.special.digamma(1 + draws), cell), q.max()


LEARNERS = {
    "sampling": dm.Learner(mine.init, mine.update, _sampling),
    "softmax-q": mine.SOFTMAX_Q.learner,
    "averaging": dm.Learner(mine.init, mine.update, _averaging),
    "counting": _counting(),
    "gradient": _policy_gradient(),
}


def algorithm(rng):
    if rng.random() < 0.75:
        return pick(rng, ["damavl", "damavl", "skip", *IN_CELLS])
    name, release = pick(rng, list(LEARNERS)), dm.release
    rule = pick(rng, [release.in_order(), release.on_arrival(), release.skipping(jnp.square)])
    return dm.Algorithm(name, LEARNERS[name], rule, shared_draws=bool(rng.random() < 0.7))


def _restless():
    """An agent with every hook, a branch, and a loop of its own length."""

    def init(me):
        return jax.random.uniform(me.key, (me.states, me.actions)), jnp.zeros(me.states, np.int32)

    def observe(memory, move, me):
        return memory[0], memory[1].at[move.next_state].add(1 + move.joint_actions[0])

    def update(memory, move, me):
        def turn(_, q):
            target = move.reward + move.discount * q[move.next_state].mean()
            return q.at[move.state, move.action].set(
                0.8 * q[move.state, move.action] + 0.1 * target
            )

        return jax.lax.fori_loop(0, 1 + move.delay % 3, turn, memory[0]), memory[1]

    def plan(memory, me):
        q, seen = memory
        return jax.lax.cond(seen[0] % 7 == 0, lambda: (q * 0.99, seen + 1), lambda: memory)

    def act(memory, step, state, me):
        return jax.nn.softmax(memory[0][state], where=me.legal[step, state])

    return dm.Agent(init, update, act, observe=observe, plan=plan, name="restless")


def _with_agents(options, rng):
    """The configuration with agents that have one memory, and perhaps in a game with no end."""
    played = options["game"]
    continues = played.stationary and rng.random() < 0.5
    names = ["epsilon-q", "natural-pg", *["minimax-q"] * (played.agents == 2)]
    names += [] if continues else ["ucb-q", "ucbvi"]
    learner = pick(rng, [_restless(), *(ALGORITHMS[name].learner for name in names)])
    rule = pick(rng, [dm.release.on_arrival(), dm.release.on_arrival(), dm.release.in_order()])
    chosen = dm.Algorithm(learner.name, learner, rule)
    if played.agents > 1 and not continues and rng.random() < 0.3:
        chosen = dm.team(*(pick(rng, [chosen, "damavl"]) for _ in range(played.agents - 1)), chosen)
    options |= {"algorithm": chosen, "measure": [*options["measure"], "memory"]}
    if rng.random() < 0.3:
        options["measure"].append({"spread": lambda play: play.rewards - play.policies[:, 0]})
    if rng.random() < 0.3:
        per, summed = pick(rng, [("episode", False), ("step", True), ("episode", True)])
        options["delays"] = dm.delays.geometric(15, loss=0.1, per=per, summed=summed)
    if continues:
        measures = [each for each in options["measure"] if each != "ce_gap"]
        options |= {"game": dm.games.continuing(played, 0.8), "gap": "auto", "measure": measures}
    return options


def configuration(seed):
    """The arguments, but for the length of the run and its engine. Every third has agents."""
    options = _with_cells(seed)
    return _with_agents(options, np.random.default_rng([seed, 3])) if seed % 3 == 1 else options


def _with_cells(seed):
    rng = np.random.default_rng([seed, 2])
    played = game(rng)
    chosen = algorithm(rng)
    if played.agents > 1 and rng.random() < 0.15:
        both = [chosen, algorithm(rng)]
        chosen = dm.team(*(pick(rng, both) for _ in range(played.agents - 2)), *both)
    small = (played.states * math.prod(played.actions)) ** played.horizon < 3_000
    return {
        "game": played,
        "delays": delays(rng, played.agents),
        "algorithm": chosen,
        "seeds": pick(rng, [1, 5, 16, 16, 16, 16]),
        "preset": pick(rng, ["paper", "tuned", "vlearning"]),
        "settings": pick(rng, [{}, {"bonus_scale": 0.002}, {"eta_scale": 5, "centre": 0.5}]),
        "gap": pick(rng, ["informed", "informed", "informed", "none", *["auto"] * 4 * small]),
        "measure": [x for x in MEASURES if rng.random() < 0.15]
        + ["regret"] * (played.horizon == 1),
        "observe_c": bool(rng.random() < 0.15),
        "precision": pick(rng, ["float32", "float32", "float64"]),
        "noise": pick(rng, [None, None, None, "bernoulli", "gaussian:sd=0.2"]),
    }


def as_sweep(options, seed):
    """An experiment whose runs share a vector, though their settings, games or delays differ."""
    table = {name: value for name, value in options.items() if name != "settings"}
    table |= {"seeds": 1, "set": options["settings"] | {"gamma_scale": [0.5, 1, 2, 3]}}
    sizes = table["game"].agents, table["game"].states, 3, table["game"].horizon
    if seed % 3 == 0:
        return table | {"delays": [dm.delays.uniform(low, 40) for low in range(4)]}
    if seed % 3 == 1:
        return table | {
            "game": [dm.games.random(*sizes, each) for each in range(4)],
            "gap": "informed",
        }
    return table | {"seeds": 4}
