"""What a log of a continuing game leaves out: where play started afresh."""

import warnings

import numpy as np

from damavl_jax.games import steps
from damavl_jax.games.game import Game
from damavl_jax.simulation.script import DRAWN


def restarts(game: Game, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """`Script.restarts`, for `states[K]` and `actions[K, M]`."""
    endings = steps.endings(game)
    successors, following = game.successors[0, states, *actions.T][:-1], states[1:]
    direct = (successors == following[:, None]).any(1)
    afresh = endings[successors].any(1) & (steps.first_chances(game)[following] > 0)
    if (unclear := direct & afresh).any():
        warnings.warn(
            f"the log does not show whether play started afresh after {unclear.sum():,} of its "
            f"periods, first after period {unclear.argmax() + 1:,}. There the game's own draw for "
            "this seed decides, which is right for a trace with the same seed.",
            stacklevel=3,
        )
    return np.append(np.where(unclear, DRAWN, afresh), DRAWN).astype(np.int32)
