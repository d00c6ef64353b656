"""Small textbook games. A matrix game has one state, and is repeated for `horizon` steps."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.errors import number, whole
from damavl_jax.games.function import from_function
from damavl_jax.games.game import Game
from damavl_jax.games.tabulate import check_size

Square = tuple[int, int]
Squares = tuple[Square | None, ...]

MOVES = {"stay": (0, 0), "up": (-1, 0), "down": (1, 0), "left": (0, -1), "right": (0, 1)}


def matching_pennies(*, horizon: int = 1) -> Game:
    """Matching pennies, a zero-sum game of two agents with two actions each.

    Each agent shows heads or tails. The first wins 1 from the second if the coins agree, and loses
    1 to it if they differ.

    Args:
        horizon: How many times the game is repeated in one episode.
    """
    wins = np.array([[1, -1], [-1, 1]])
    agents = ["matcher", "mismatcher"]
    return _matrix("matching_pennies", wins, -wins, ["heads", "tails"], horizon, agents)


def prisoners_dilemma(
    *,
    horizon: int = 1,
    temptation: float = 5,
    reward: float = 3,
    punishment: float = 1,
    sucker: float = 0,
) -> Game:
    """The prisoner's dilemma, in which each of two agents cooperates or defects.

    The game has one state, so the agents cannot react to earlier rounds. `with_memory` lets them.

    Args:
        horizon: How many times the game is repeated in one episode.
        temptation: The payoff for defecting while the other cooperates.
        reward: The payoff of each if both cooperate.
        punishment: The payoff of each if both defect.
        sucker: The payoff for cooperating while the other defects.
    """
    row = np.array(
        [
            [number("reward", reward), number("sucker", sucker)],
            [number("temptation", temptation), number("punishment", punishment)],
        ]
    )
    return _matrix("prisoners_dilemma", row, row.T, ["cooperate", "defect"], horizon)


def chicken(*, horizon: int = 1) -> Game:
    """The game of chicken, in which each of two agents swerves or dares.

    Each gets 6 if both swerve, and 0 if both dare. If only one dares, it gets 7 and the other 2.

    Args:
        horizon: How many times the game is repeated in one episode.
    """
    row = np.array([[6, 2], [7, 0]])
    return _matrix("chicken", row, row.T, ["swerve", "dare"], horizon)


def shapley(*, horizon: int = 1) -> Game:
    """Shapley's game: rock, paper, scissors in which a win pays 1 and anything else pays 0.

    Args:
        horizon: How many times the game is repeated in one episode.
    """
    row = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    return _matrix("shapley", row, row.T, ["rock", "paper", "scissors"], horizon)


def grid(*, size: int = 3, horizon: int | None = None, slip: float = 0.0) -> Game:
    """A game in which two agents cross a square grid and can block each other.

    They start in the two bottom corners, and each has the opposite top corner as its goal. An agent
    may stay or move to a neighbouring square. If the two would share a square or swap squares,
    neither moves. An agent that reaches its goal gets 1 and leaves the grid. The state holds each
    agent's (row, column), or None once it has left.

    Args:
        size: The number of squares along each side.
        horizon: The number of steps in an episode. The default is twice `size`, which is two steps
            more than the shortest path.
        slip: The probability that a move fails. The reward of a step is then the probability of
            reaching the goal in that step.
    """
    size, slip = whole("size", size, 2, 12), number("slip", slip, 0, 1)
    goals, moves = [(0, size - 1), (0, 0)], list(MOVES.values())

    def moved(square: Square | None, action: int) -> Square | None:
        return square and (square[0] + moves[action][0], square[1] + moves[action][1])

    def legal(step: int, squares: Squares, agent: int) -> list[int]:
        targets = [moved(squares[agent], action) for action in range(len(moves))]
        return [a for a, to in enumerate(targets) if to and min(to) >= 0 and max(to) < size] or [0]

    def rule(step: int, squares: Squares, joint: tuple[int, ...]) -> tuple[np.ndarray, dict]:
        rewards = np.zeros(2)
        following: dict[Squares, float] = defaultdict(float)
        tries = [[(action, 1 - slip), (0, slip)] for action in joint]
        for (first, p), (second, q) in itertools.product(*tries):
            after: Squares = (moved(squares[0], first), moved(squares[1], second))
            if after[0] == after[1] or after == squares[::-1]:
                after = squares
            home = [square == goal for square, goal in zip(after, goals, strict=True)]
            rewards += p * q * np.array(home)
            following[None if home[0] else after[0], None if home[1] else after[1]] += p * q
        return np.minimum(rewards, 1.0), following

    return from_function(
        rule,
        actions=[len(moves)] * 2,
        horizon=2 * size if horizon is None else horizon,
        initial=((size - 1, 0), (size - 1, size - 1)),
        legal=legal,
        stationary=True,
        name="grid",
        action_names=[list(MOVES)] * 2,
    )


def lock(*, horizon: int = 4, agents: int = 2, actions: int = 2, seed: int = 0) -> Game:
    """A combination lock, which tests whether the agents explore.

    Each agent has one right action at each step. If all actions in an episode were right, every
    agent gets 1 at the last step. One wrong action jams the lock for the rest of the episode.
    Uniform play therefore opens it once in actions^(agents · horizon) episodes.

    Args:
        horizon: The number of steps in an episode.
        agents: The number of agents.
        actions: The number of actions of each agent.
        seed: The seed from which the right actions are drawn.
    """
    horizon, agents = whole("horizon", horizon, 1, 10_000), whole("agents", agents, 1, 16)
    actions, seed = whole("actions", actions, 2), whole("seed", seed)
    check_size(horizon, 2, [actions] * agents, 1, "Use fewer agents, actions or steps.")
    combination = np.random.default_rng(seed).integers(actions, size=(horizon, agents))
    successors = np.ones((horizon, 2, *[actions] * agents, 1), int)
    for step, right in enumerate(combination):
        successors[step, 0, *right] = 0
    rewards = np.zeros((*successors.shape[:-1], agents))
    rewards[-1, 0, *combination[-1]] = 1
    return Game.from_successors(
        rewards, successors, np.ones(successors.shape), name="lock", state_names=["free", "jammed"]
    )


def riverswim(*, states: int = 6, horizon: int = 20) -> Game:
    """RiverSwim, in which one agent must explore against a current to find the large reward.

    The states form a line, and the agent starts at its left end. Swimming left always works, and
    pays 0.005 at the left end. Swimming right moves the agent right with probability 0.35 and left
    with probability 0.05, and otherwise it stays.

    The two ends differ. At the left end, swimming right succeeds with probability 0.6. At the right
    end it pays 1, and the agent is swept one state back with probability 0.4.

    Args:
        states: The number of states in the line.
        horizon: The number of steps in an episode.
    """
    states = whole("states", states, 2, 100_000)
    left, right = 0, 1
    neighbours = np.clip(np.arange(states)[:, None] + [-1, 0, 1], 0, states - 1)
    chances = np.zeros((states, 2, 3))
    chances[:, left] = 1, 0, 0
    chances[:, right] = 0.05, 0.6, 0.35
    chances[0, right] = 0, 0.4, 0.6
    chances[-1, right] = 0.4, 0.6, 0
    rewards = np.zeros((states, 2, 1))
    rewards[0, left], rewards[-1, right] = 0.005, 1
    return Game.from_successors(
        rewards[None],
        np.broadcast_to(neighbours[:, None], chances.shape)[None],
        chances[None],
        horizon=horizon,
        name="riverswim",
        agent_names=["swimmer"],
        action_names=[["left", "right"]],
    )


def _matrix(
    name: str,
    row: ArrayLike,
    column: ArrayLike,
    actions: Sequence[str],
    horizon: int,
    agents: Sequence[str] = ("row", "column"),
) -> Game:
    rewards = np.stack([row, column], -1)[None, None]
    return Game(
        rewards,
        np.ones((*rewards.shape[:-1], 1)),
        horizon=horizon,
        name=name,
        agent_names=agents,
        action_names=[actions, actions],
    )
