"""A user's functions at every one of many arguments, on the host, with their results checked."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.games.formulas import overflow
from damavl_jax.games.formulas.rules import Outline, are_chances
from damavl_jax.games.game import Game, joint_legal
from damavl_jax.user_code import tracing

MAX_AGENTS = 28
"""A table has an axis for each agent, and NumPy limits the axes."""

_CHUNK = 2**14


class Listed(NamedTuple):
    """For L layers of steps and X arguments."""

    rewards: np.ndarray  # [L, S, X, N]
    chances: np.ndarray | None  # [L, S, X, S]


def evaluate(game: Outline, function: Callable, arguments: np.ndarray) -> Listed:
    """`function(step, state, argument)` in float64, for each row of `arguments`."""
    overflow.refuse(game, "float64")
    shape = game.layers, game.states, len(arguments)
    total = math.prod(shape)
    size, parts = min(total, _CHUNK), []
    with tracing.on_the_host():
        mapped = jax.jit(jax.vmap(lambda *given: function(*given)))
        for start in range(0, total, size):
            numbers = np.minimum(np.arange(start, start + size), total - 1)
            step, state, row = np.array(np.unravel_index(numbers, shape), np.int32)
            parts.append(jax.device_get(mapped(step, state, arguments[row])))
    return Listed(*jax.tree.map(lambda *x: np.concatenate(x)[:total].reshape(*shape, -1), *parts))


def checked(
    game: Outline, listed: Listed, earned: np.ndarray, name: Callable[[int, int | None], str]
) -> Listed:
    """Refuse a bad result that play can reach, and replace any other.

    Args:
        earned: `[L, S, X, N]`: whether legal play in that state can earn each reward.
        name: the words for an argument, and for one of its rewards.
    """
    rewards, chances = listed
    low, high = game.limits if rewards.shape[-1] == game.agents else game.limits[:, :1]
    inside, possible = (rewards >= low) & (rewards <= high), earned.any(-1)
    sound = np.ones_like(possible) if chances is None else are_chances(chances)
    reached = game.initial > 0
    # A continuing game reaches every state that it can within S periods.
    for step in range(game.horizon if game.discount is None else game.states):
        layer = min(step, len(rewards) - 1)
        for state, row, which in np.argwhere((earned & ~inside)[layer] & reached[:, None, None]):
            raise InputError(
                f"game {game.name!r}, step {step}, state {state}, {name(row, which)}: "
                + bad_reward(game, f"{rewards[layer, state, row, which]:g}")
            )
        for state, row in np.argwhere((possible & ~sound)[layer] & reached[:, None]):
            raise InputError(
                f"game {game.name!r}, step {step}, state {state}, {name(row, None)}: "
                + BAD_TRANSITION
            )
        before = reached
        if chances is not None:
            reached = (chances[layer][possible[layer] & reached[:, None]] > 0).any(0)
        if game.discount is not None:
            reached = reached | before
        if len(rewards) == 1 and (before == reached).all():
            break
    if chances is not None:
        chances = np.where(sound[..., None], chances, np.eye(game.states)[:, None])
        chances /= chances.sum(-1, keepdims=True)
    return Listed(np.where(inside, rewards, game.bounds[0, 0]), chances)


def of_joint_actions(game: Outline) -> Game:
    joint = np.indices(game.actions, np.int32).reshape(game.agents, -1).T
    listed = evaluate(game, game.rules.play, joint)
    layers, legal = len(listed.rewards), game.legal[: len(listed.rewards)]
    playable = joint_legal(legal, game.actions).reshape(layers, game.states, -1, 1)

    def name(row: int, agent: int | None) -> str:
        return f"actions {joint[row].tolist()}" + ("" if agent is None else f", agent {agent}")

    rewards, chances = checked(game, listed, np.broadcast_to(playable, listed.rewards.shape), name)
    cells, states = (layers, game.states, *game.actions, -1), np.arange(game.states)
    successors = states[:, None, None] if chances is None else states
    chances = np.ones(playable.shape) if chances is None else chances
    return Game.from_successors(
        rewards.reshape(cells),
        np.broadcast_to(successors, chances.shape).reshape(cells),
        chances.reshape(cells),
        game.initial,
        legal,
        horizon=game.horizon,
        name=game.name,
        agent_names=game.agent_names,
        state_names=game.state_names,
        action_names=game.action_names,
    )


def bad_reward(game: Any, reward: str = "NaN, or a number") -> str:
    low, high = game.bounds[:, 0]
    return (
        f"reward gave {reward}, outside the bounds ({low:g}, {high:g}). Mend the function, or "
        "widen the bounds."
    )


def bad_deviation(game: Any) -> str:
    low, high = game.bounds[:, 0]
    return (
        "for other actions than those played, here or at a later step, its functions gave NaN, a "
        f"reward outside the bounds ({low:g}, {high:g}), or probabilities that do not sum to 1. "
        "They must hold for every legal joint action."
    )


BAD_TRANSITION = (
    "transition gave numbers that are NaN or negative, or do not sum to 1. Return the "
    "probability of each next state."
)
