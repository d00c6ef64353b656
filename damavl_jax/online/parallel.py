"""The entry point to the PettingZoo environment, which imports PettingZoo only when called."""

import warnings
from typing import TYPE_CHECKING

from damavl_jax import delays as delay_models
from damavl_jax import games
from damavl_jax.delays.model import check_fit
from damavl_jax.errors import InputError
from damavl_jax.games import noise as noises
from damavl_jax.games.dynamics import Sizes
from damavl_jax.games.noise import NoiseSpec
from damavl_jax.simulation.preparing import DelaySpec, GameSpec, default_delays

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv


def parallel_env(
    game: GameSpec, delays: DelaySpec = None, *, noise: NoiseSpec = None
) -> "ParallelEnv":
    """A PettingZoo `ParallelEnv` in which rewards come late.

    An observation holds `observation`, which is (step, state), and `action_mask`. A reward with
    delay d comes at the same step, d episodes later. Each step pays the sum of what arrives, and
    `infos[agent]["arrivals"]` lists it as (episode, step, reward), by when it was earned.
    With `summed=true`, that list holds only the sum, under the current episode and step.

    In a continuing game each step is a period, and delays count periods. The agents terminate
    only if play ends, and `reset()` then starts it afresh.

    Args:
        game, delays, noise: as for `simulate`.
    """
    try:
        import pettingzoo  # noqa: F401
    except ImportError:
        raise InputError(
            "parallel_env needs PettingZoo. Install it with: pip install 'damavl-jax[pettingzoo]'"
        ) from None
    from damavl_jax.online.environment import DelayedContinuingGame, DelayedGame

    game = games.load(game)
    model = delay_models.load(default_delays(game) if delays is None else delays)
    check_fit(model, Sizes.of(game))
    noisy = noises.load(noise, "float64")
    if noisy and (surprise := noisy.surprise(game)):
        warnings.warn(surprise, stacklevel=2)
    kind = DelayedGame if game.discount is None else DelayedContinuingGame
    return kind(game, model, noisy)
