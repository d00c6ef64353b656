"""Delays that follow a fixed formula."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.delays.model import LONGEST, NEVER, DelayModel, Site, with_options
from damavl_jax.errors import whole


def none(
    *, loss: float = 0.0, burst: float | None = None, per: str = "step", summed: bool = False
) -> DelayModel:
    """Delay nothing, so that every reward can be used from the next episode.

    Args:
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    model = DelayModel("none", _constant, np.int32(0), 0, delayed_steps=0, reads_visit=False)
    return with_options(model, loss, burst, per, summed)


def constant(
    delay: int,
    *,
    loss: float = 0.0,
    burst: float | None = None,
    per: str = "step",
    summed: bool = False,
) -> DelayModel:
    """Delay every reward by the same number of episodes.

    Args:
        delay: The number of episodes.
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    delay = whole("delay", delay, 0, LONGEST)
    name = f"constant:delay={delay}"
    model = DelayModel(name, _constant, np.int32(delay), delay, constant=True, reads_visit=False)
    return with_options(model, loss, burst, per, summed)


def paper(
    scale: int = 1,
    *,
    loss: float = 0.0,
    burst: float | None = None,
    per: str = "step",
    summed: bool = False,
) -> DelayModel:
    """Use the periodic delays of the paper's experiments.

    Only the rewards of an episode's first step are late. At its n-th visit to a state, the first
    agent waits 20 − 2(n mod 10) episodes. The other agents always wait 5.

    Args:
        scale: A whole number that multiplies all delays. The paper's sequences 1, 2 and 3 have the
            scales 1, 4 and 9.
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    scale = whole("scale", scale, 0, LONGEST // 20)
    name = "paper" if scale == 1 else f"paper:scale={scale}"
    model = DelayModel(name, _paper, np.int32(scale), 20 * scale, delayed_steps=1)
    return with_options(model, loss, burst, per, summed)


def paper_lossy(
    *, loss: float = 0.0, burst: float | None = None, per: str = "step", summed: bool = False
) -> DelayModel:
    """Use the delays of the paper's experiment with lost rewards.

    Only the rewards of an episode's first step are affected. At its n-th visit to a state, the
    first agent loses its reward if n mod 10 ≤ 5, and otherwise has no delay. The other agents
    always wait 5 episodes.

    Args:
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    model = DelayModel("paper-lossy", _paper_lossy, None, 5, loses=True, delayed_steps=1)
    return with_options(model, loss, burst, per, summed)


def _constant(delay: Array, site: Site) -> Array:
    return delay


def _paper(scale: Array, site: Site) -> Array:
    return scale * _first_step_only(20 - 2 * (site.visit % 10), site)


def _paper_lossy(_: None, site: Site) -> Array:
    return _first_step_only(jnp.where(site.visit % 10 <= 5, np.int32(NEVER), 0), site)


def _first_step_only(first_agent: Array, site: Site) -> Array:
    return jnp.where(site.step == 0, jnp.where(site.agent == 0, first_agent, 5), 0)
