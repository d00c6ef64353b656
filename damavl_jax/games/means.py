"""Expected rewards on the host, in float64 and in the game's own units."""

import jax
import numpy as np
from jax import Array, lax

from damavl_jax.errors import InputError
from damavl_jax.games.formulas import overflow
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.formulas.rules import Rules
from damavl_jax.games.game import Game
from damavl_jax.user_code import tracing


def against_uniform(game: Game) -> np.ndarray:
    """Each agent's expected reward for each action, if the others play their legal ones uniformly.

    Returns:
        `[H, S, M, A]`, or `[1, S, M, A]` if all steps are alike. An illegal action has 0.
    """
    if reason := obstacle(game):
        raise InputError(f"{game.name} cannot give expected rewards: {reason}.")
    legal = game.legal[: 1 if game.stationary else game.horizon]
    uniform = legal / legal.sum(-1, keepdims=True)
    if isinstance(game, FormulaGame) and not game.rules.obstacle(game):
        means = _by_rules(game, uniform)
    else:
        means = np.stack([of_table(game.rewards[step], x) for step, x in enumerate(uniform)])
    return np.where(legal, means, 0.0)


def obstacle(game: Game) -> str | None:
    """Why the game has no expectations, if so."""
    if not isinstance(game, FormulaGame) or not (own := game.rules.obstacle(game)):
        return None
    return (listed := game.table_obstacle) and f"{own}, and {listed}"


def of_table(rewards: np.ndarray, policy: np.ndarray) -> np.ndarray:
    """`[S, M, A]`, from `rewards[S, A_1, ..., A_M, M]` and the others' `policy[S, M, A]`."""
    states, *actions, _ = rewards.shape
    means = np.zeros(policy.shape)
    for agent, count in enumerate(actions):
        own_first = np.moveaxis(rewards[..., agent], 1 + agent, 1).reshape(states, count, -1)
        chances = of_others(policy, tuple(actions), agent)
        means[:, agent, :count] = np.einsum("sao,so->sa", own_first, chances)
    return means


def of_others(policy: np.ndarray, actions: tuple[int, ...], agent: int | None = None) -> np.ndarray:
    """`[S, O]`: the chance of each joint action of all but `agent`, from `policy[S, M, A]`."""
    chances = np.ones((len(policy), 1))
    for other, count in enumerate(actions):
        if other != agent:
            both = chances[:, :, None] * policy[:, other, None, :count]
            chances = both.reshape(len(policy), -1)
    return chances


def _by_rules(game: FormulaGame, policy: np.ndarray) -> np.ndarray:
    overflow.refuse(game, "float64")
    rules = game.rules.ready(game, "float64", expects=True)
    steps, states = np.indices(policy.shape[:2], np.int32).reshape(2, -1)
    with tracing.on_the_host():
        means = _expected_rewards(rules, steps, states, policy.reshape(-1, *policy.shape[2:]))
        return np.asarray(means).reshape(policy.shape)


@jax.jit
def _expected_rewards(rules: Rules, steps: Array, states: Array, policies: Array) -> Array:
    def of_cell(cell: tuple[Array, Array, Array]) -> Array:
        return rules.expect(*cell, None).rewards

    return lax.map(of_cell, (steps, states, policies))
