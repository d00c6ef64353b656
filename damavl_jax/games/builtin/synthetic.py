"""The paper's game, random games, and the one on which our search hurt the naive method most."""

import numpy as np

from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.games.game import Game

MAX_RANDOM_ENTRIES = 10**8
KINDS = ("general-sum", "zero-sum", "cooperative")


def paper() -> Game:
    """The coordination game of the paper's experiments, with three agents and two steps.

    Every agent gets 1 if all choose the first action, 0.5 if all choose the second, and 0 if they
    disagree. If they agreed at the first step, the second step pays in the same way. Otherwise it
    pays nothing.
    """
    payoff = np.zeros((2, 2, 2))
    payoff[0, 0, 0], payoff[1, 1, 1] = 1.0, 0.5
    rewards = np.zeros((2, 3, 2, 2, 2, 3))
    rewards[0, 0] = rewards[1, 2] = payoff[..., None]
    successors = np.ones((2, 3, 2, 2, 2), int)
    successors[0, 0][payoff > 0] = 2
    return Game(rewards, np.eye(3)[successors], name="paper", state_names=["s1", "s2", "s3"])


def random(
    agents: int = 2,
    states: int = 3,
    actions: int = 2,
    horizon: int = 2,
    seed: int = 0,
    successors: int | None = None,
    kind: str = "general-sum",
) -> Game:
    """A game with random rewards in [0, 1] and random transitions.

    Each step, state and joint action has its own rewards, and its own probabilities of the next
    state, which are drawn uniformly from the simplex. Episodes start in state 0.

    Args:
        agents: The number of agents.
        states: The number of states.
        actions: The number of actions of each agent.
        horizon: The number of steps in an episode.
        seed: The seed from which the game is drawn.
        successors: The number of next states that each joint action can lead to. By default it can
            lead to all.
        kind: How the agents' rewards are related. With `general-sum` they are independent and
            uniform. With `cooperative` all agents get the same reward. With `zero-sum` the rewards
            add up to 1, which is zero-sum up to a constant.
    """
    agents, states = whole("agents", agents, 1, 24), whole("states", states, 1)
    actions, horizon = whole("actions", actions, 1), whole("horizon", horizon, 1, 10_000)
    width = states if successors is None else whole("successors", successors, 1, states)
    one_of("kind", kind, KINDS)
    seed = whole("seed", seed)
    entries = horizon * states * actions**agents * (width + agents)
    if entries > MAX_RANDOM_ENTRIES:
        raise InputError(
            f"this game needs over {MAX_RANDOM_ENTRIES:,} table entries. "
            "Lower a size, or set successors=2 for sparse transitions."
        )
    rng = np.random.default_rng(seed)
    cells = (horizon, states, *[actions] * agents)
    if kind == "zero-sum":
        rewards = rng.dirichlet(np.ones(agents), cells)
    else:
        rewards = rng.random((*cells, 1 if kind == "cooperative" else agents)) * np.ones(agents)
    chances = rng.dirichlet(np.ones(width), cells)
    if width == states:
        targets = np.broadcast_to(np.arange(states), chances.shape)
    else:
        # Sorted draws, spread out by their rank, are distinct.
        targets = np.sort(rng.integers(0, states - width + 1, chances.shape)) + np.arange(width)
        targets = (targets + rng.integers(0, states, (*cells, 1))) % states
    name = f"random:agents={agents},states={states},actions={actions},horizon={horizon},seed={seed}"
    name += f",successors={width}" * (width < states) + f",kind={kind}" * (kind != KINDS[0])
    return Game.from_successors(rewards, targets, chances, name=name)


_HARD_CYCLE = {
    (0, 0, 0): (0.9, 1.0, 0.0),
    (0, 0, 1): (1.0, 0.2, 0.9),
    (0, 1, 0): (0.0, 0.0, 0.0),
    (0, 1, 1): (0.0, 0.6, 1.0),
    (1, 0, 0): (0.0, 0.8, 0.8),
    (1, 0, 1): (0.1, 0.0, 0.1),
    (1, 1, 0): (1.0, 0.1, 0.6),
    (1, 1, 1): (0.6, 0.6, 0.0),
}


def hard_cycle() -> Game:
    """A game of three agents with two actions each, on which the naive method stalls.

    The best replies go round in a cycle. The first agent does best to match the second, the second
    to match the third, and the third to differ from the first. It is Jordan's three-player matching
    pennies with uneven stakes. By default it is played with the delays `dm.delays.hard_cycle`.
    """
    rewards = np.zeros((1, 1, 2, 2, 2, 3))
    for joint, paid in _HARD_CYCLE.items():
        rewards[0, 0][joint] = paid
    return Game(rewards, np.ones((1, 1, 2, 2, 2, 1)), name="hard_cycle")
