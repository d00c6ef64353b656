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
    """Turn a game into a PettingZoo environment whose rewards come late.

    Use it to train agents from other libraries under delays. It needs the extra `pettingzoo`.

    Each agent observes a dict. Its entry `observation` is the pair (step, state), and its entry
    `action_mask` marks the legal actions.

    A reward with the delay d is paid d episodes later, at the same step. Each step pays the sum of
    the rewards that arrive in it. `infos[agent]["arrivals"]` lists them one by one as (episode,
    step, reward), with the episode and step in which each was earned. Episodes count from 1 and
    steps from 0. If the delays have `summed=True`, the list holds only the sum, labelled with the
    current episode and step.

    In a continuing game, delays count steps. The agents terminate only if play ends, and `reset()`
    then starts it afresh.

    Args:
        game, delays, noise: As for `simulate`.

    Returns:
        A `pettingzoo.ParallelEnv`. Give `reset` a seed only once, because a seed begins a new run
        and drops the rewards that are still on their way.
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
