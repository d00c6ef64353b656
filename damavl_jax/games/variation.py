"""The warning for a game in which there is nothing to learn."""

import warnings
import weakref

import numpy as np

from damavl_jax.games import steps
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.game import Game, joint_legal

_checked: weakref.WeakSet[Game] = weakref.WeakSet()


def warn_if_constant(game: Game) -> Game:
    """`game`, with one warning in its life if its tables give every play the same rewards."""
    if game not in _checked and not isinstance(game, FormulaGame):
        varies = _varies(game)
        if not varies and game.discount is None:
            warnings.warn(
                f"{game.name}: no agent's reward can vary within the horizon of {game.horizon}, "
                "so there is nothing to learn and every gap is 0. If the payoffs come later, "
                "raise the horizon; otherwise check the rewards and the initial state.",
                stacklevel=3,
            )
        elif not varies and not steps.endings(game).any():  # Else the length of a life can vary.
            warnings.warn(
                f"{game.name}: no agent's reward can vary, so there is nothing to learn and every "
                "gap is 0. Check the rewards and the initial state.",
                stacklevel=3,
            )
        _checked.add(game)
    return game


def _varies(game: Game) -> bool:
    """Whether legal play can reach two different rewards for one agent at one step."""
    for step, states in enumerate(steps.reachable(game)):
        rewards = game.rewards[step, states][joint_legal(game.legal[step, states], game.actions)]
        # Expected rewards that are equal may differ in their last bits.
        if (np.ptp(rewards, axis=0) > 1e-14 * np.abs(rewards).max(0)).any():
            return True
    return False
