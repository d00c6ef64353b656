"""The paper's game, random games, and the one on which our search hurt the naive method most."""

import numpy as np

from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.games.game import Game

MAX_RANDOM_ENTRIES = 10**8
KINDS = ("general-sum", "zero-sum", "cooperative")


def paper() -> Game:
    """The three-agent coordination game of the paper's appendix B.

    All agents get 1 if all choose the first action, 0.5 if all choose the second, and 0
    otherwise. After a positive reward they play once more; after a zero nothing is paid.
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
    """A game with rewards in [0, 1] and transitions uniform on the simplex.

    Args:
        successors: how many next states each joint action can reach; all by default.
        kind: `general-sum` (independent uniform rewards), `cooperative` (one reward for all)
            or `zero-sum` (the agents share 1, which is zero-sum up to a constant).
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
    """Three agents with two actions each, whose best replies go round in a cycle.

    The first does best to match the second, the second to match the third, and the third to
    differ from the first. It is Jordan's three-player matching pennies with uneven stakes.
    """
    rewards = np.zeros((1, 1, 2, 2, 2, 3))
    for joint, paid in _HARD_CYCLE.items():
        rewards[0, 0][joint] = paid
    return Game(rewards, np.ones((1, 1, 2, 2, 2, 1)), name="hard_cycle")
