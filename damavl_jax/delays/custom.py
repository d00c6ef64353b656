"""Delays from a user's JAX function."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import draws
from damavl_jax.delays.model import LONGEST, DelayModel, Site, to_episodes, with_options
from damavl_jax.errors import InputError, whole
from damavl_jax.user_code import hashing, tracing


def from_function(
    function: Callable[..., Any],
    d_max: int,
    *,
    name: str | None = None,
    loss: float = 0.0,
    burst: float | None = None,
    per: str = "step",
    summed: bool = False,
) -> DelayModel:
    """Compute each delay with your own function of the time and the place.

    If the delay should depend on the actions or the reward, use `from_outcome`.

    Args:
        function: A JAX function `function(key, agent, step, state, visit, episode)`. `key` is a
            random key, and the others are int32 scalars. `visit` counts the visits to this step and
            state. It and `episode` start at 1, and the others at 0. The function returns one delay,
            which is rounded down, or `inf` for a lost reward. A negative or NaN delay stops the run
            with an error.
        d_max: The largest finite delay, or a high quantile of the delays. It is the default of the
            setting `d_max`. It also sizes the buffers for waiting rewards, which grow if they turn
            out to be too small.
        name: The label in results and figures. The default is the function's name.
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    d_max = whole("d_max", d_max, 0, LONGEST)
    try:
        _, result = tracing.trace(FunctionSampler(function).one, *_arguments())
    except (TypeError, OverflowError) as error:
        raise InputError(
            "the delay function must be a JAX function of (key, agent, step, state, visit, "
            f"episode), but calling it failed: {str(error).splitlines()[0]}"
        ) from error
    if getattr(result, "shape", None) != ():
        raise InputError(f"the delay function must return one number, not {result}.")
    if not any(jnp.issubdtype(result.dtype, kind) for kind in (jnp.integer, jnp.floating, bool)):
        raise InputError(f"the delay function must return a real number, not {result.dtype}.")
    label = name or getattr(function, "__name__", "function")
    model = DelayModel(label, FunctionSampler(function), None, d_max, bounded=False, random=True)
    return with_options(model, loss, burst, per, summed)


def as_delay(delay: Any) -> Any:
    """A delay that is no JAX value, in 32 bits. JAX would keep only an integer's low bits."""
    if not isinstance(delay, int | float | np.generic | np.ndarray) or np.ndim(delay):
        return delay
    constant = np.asarray(delay)
    value = constant.item()
    if constant.dtype.kind in "mM" or not isinstance(value, int | float | np.floating):
        raise InputError(f"the delay function must return a real number, not {constant.dtype}.")
    if value == math.inf:
        return np.float32(math.inf)
    return np.int32(int(min(float(value), LONGEST)) if value >= 0 else -1)


@dataclasses.dataclass(frozen=True)
class FunctionSampler:
    function: Callable[..., Any]

    def one(self, key: Array, *where: Array) -> Any:
        return as_delay(self.function(key, *where))

    def __call__(self, _: None, site: Site) -> Array:
        return to_episodes(self.one(draws.as_key(site.bits, site.seed), *site[:5]))

    def identity(self, agents: int, dtype: str) -> hashing.Identity:
        """A hash of what the function computes now. It may read a global that has changed."""

        def read_anew() -> None:
            with tracing.in_precision(dtype):
                tracing.trace(self.one, *_arguments())

        # The hash is taken as stored folders have it, but the run traces in its own precision.
        tracing.remembered(self.function, dtype, read_anew)
        return hashing.identify(self.function, *_arguments())


def _arguments() -> list[Any]:
    return [draws.blank_key(), *[jax.ShapeDtypeStruct((), np.int32)] * 5]
