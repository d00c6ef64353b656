"""Delays that follow a fixed formula."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.delays.model import LONGEST, NEVER, DelayModel, Site, with_options
from damavl_jax.errors import whole


def none(
    *, loss: float = 0.0, burst: float | None = None, per: str = "step", summed: bool = False
) -> DelayModel:
    """Every reward can be used from the next episode."""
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
    """Every reward comes `delay` episodes late."""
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
    """The paper's sequence 1 times `scale`; its sequences 2 and 3 have scales 4 and 9.

    At the first step, the first agent waits 20 − 2(n mod 10) episodes and the others 5.
    Later steps have no delay.
    """
    scale = whole("scale", scale, 0, LONGEST // 20)
    name = "paper" if scale == 1 else f"paper:scale={scale}"
    model = DelayModel(name, _paper, np.int32(scale), 20 * scale, delayed_steps=1)
    return with_options(model, loss, burst, per, summed)


def paper_lossy(
    *, loss: float = 0.0, burst: float | None = None, per: str = "step", summed: bool = False
) -> DelayModel:
    """The paper's sequence with lost rewards.

    At the first step, the first agent loses its reward if n mod 10 ≤ 5 and otherwise gets it at
    once. The others wait 5 episodes. Later steps have no delay.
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
