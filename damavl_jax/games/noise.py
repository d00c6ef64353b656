"""Noise on the rewards that learners observe. Gaps, returns and regret use the means."""

import dataclasses
import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax import specs
from damavl_jax.arrays import draws, mapping
from damavl_jax.arrays.rows import Numbers
from damavl_jax.errors import InputError, number, one_of
from damavl_jax.games import steps
from damavl_jax.games.dynamics import Units
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.game import Game
from damavl_jax.games.load import is_built_in
from damavl_jax.user_code import hashing, imports, tracing

NoiseSpec = str | Callable[[Array, Array], Any] | None
NAMES = ("none", "bernoulli", "gaussian")


class NoiseNumbers(NamedTuple):
    """What noise needs of a game, and its own numbers. A change of these does not recompile."""

    sd: Numbers  # of Gaussian noise, or None
    units: Units
    top: Numbers  # [M]: the payoff that is 1 in learning units


class Observed(NamedTuple):
    """What the agents see, `[M]` each."""

    rewards: Array  # in learning units
    payoffs: Array  # in the game's own


@dataclasses.dataclass(frozen=True)
class Noise:
    """They are equal if they share a compilation, so `observe` is given their `numbers`."""

    kind: str | hashing.Identity  # a name, or what a user's function computes
    name: str = dataclasses.field(compare=False)
    sd: float | None = dataclasses.field(default=None, compare=False)
    function: Any = dataclasses.field(default=None, compare=False)

    def numbers(self, game: Game) -> NoiseNumbers:
        """In float64."""
        units, highest = steps.units(game), steps.bounds(game)[1]
        spans_bounds = highest - units.offset == units.scale
        top = np.where(spans_bounds, highest, units.offset + units.scale)
        return NoiseNumbers(sd=self.sd, units=units, top=top)

    def observe(
        self, numbers: NoiseNumbers, seed: Array, rewards: Array, payoffs: Array, bits: Array
    ) -> Observed:
        """What the agents see of their mean `rewards[M]`, which the game calls `payoffs[M]`."""
        uniform, units = draws.uniform(bits, rewards.dtype), numbers.units
        if self.kind == "bernoulli":
            won = uniform < rewards
            payoffs = jnp.where(won, numbers.top, units.offset)
            return Observed(rewards=won.astype(rewards.dtype), payoffs=payoffs)
        if self.kind == "gaussian":
            normal = math.sqrt(2) * lax.erf_inv(2 * uniform - 1 + 2.0**-24)
            rewards += numbers.sd / units.scale * normal
            return Observed(rewards=rewards, payoffs=payoffs + numbers.sd * normal)

        def of_agent(own: Array, payoff: Array) -> Array:
            return jnp.asarray(self.function(draws.as_key(own, seed), payoff)).astype(payoff.dtype)

        payoffs = mapping.over(len(bits), of_agent)(bits, payoffs)
        return Observed(rewards=units.for_learning(payoffs), payoffs=payoffs)

    def surprise(self, game: Game) -> str:
        """Bernoulli noise draws a rescaled game's lowest or highest payoff, which is easy to miss.

        Returns:
            What to tell the user, if that matters in this game.
        """
        if self.kind != "bernoulli" or is_built_in(game):
            return ""
        (low, high), units = steps.bounds(game), steps.units(game)
        rescaled = (units.offset != 0) | (units.scale != 1)
        for agent in np.flatnonzero(rescaled & (low >= 0) & (high <= 1)):
            return (
                f"Bernoulli noise draws one of the bounds of {game.name!r}, {low[agent]:g} and "
                f"{high[agent]:g}, and not 0 or 1. If the rewards are chances of a 1, give "
                "bounds=(0, 1)."
            )
        if rescaled.any() and not isinstance(game, FormulaGame):
            payoffs = steps.playable_payoffs(game)
            if ((payoffs == low) | (payoffs == high))[:, rescaled].all():
                return (
                    "Bernoulli noise draws an agent's lowest or highest reward. "
                    f"{game.name!r} pays nothing between them, so the noise has no effect. If the "
                    "rewards are chances, give them as numbers in [0, 1]."
                )
        return ""


def load(spec: NoiseSpec, dtype: str) -> Noise | None:
    """What `bernoulli`, `gaussian:sd=0.1`, `my_module:NAME` or a function stands for."""
    spec = imported(spec)
    if spec is None:
        return None
    if callable(spec):
        name = str(getattr(spec, "__name__", "function"))
        identity = tracing.remembered(spec, ("noise", dtype), lambda: _identity(spec, dtype))
        return Noise(identity, name, function=spec)
    if not isinstance(spec, str):
        raise InputError(
            "noise must be 'bernoulli', a spec such as 'gaussian:sd=0.1', or a function of "
            f"(key, reward), not {spec!r:.60}."
        )
    name, _, options = (part.strip() for part in spec.partition(":"))
    builders: dict[str, Callable[..., Noise | None]] = {
        "none": lambda: None,
        "bernoulli": lambda: Noise("bernoulli", "bernoulli"),
        "gaussian": _gaussian,
    }
    place = f"noise {spec!r}"
    build = builders[one_of("noise", name, NAMES)]
    return specs.call(build, specs.parse_options(options, place), place)


def imported(spec: NoiseSpec, folder: str | os.PathLike = "") -> NoiseSpec:
    """The function that `my_module:NAME` stands for. Any other spec stays as it is."""
    if not imports.is_meant(spec) or str(spec).partition(":")[0].strip() in NAMES:
        return spec
    if not callable(found := imports.find("noise", str(spec), folder)):
        raise InputError(f"noise {spec} is a {type(found).__name__}, not a function.")
    return found


def _gaussian(sd: float) -> Noise:
    sd = number("sd", sd, 0, 1e30)
    return Noise("gaussian", f"gaussian:sd={sd:.12g}", sd)


def _identity(function: Callable, dtype: str) -> hashing.Identity:
    arguments = draws.blank_key(), np.zeros((), dtype)
    with tracing.in_precision(dtype):
        tracing.check_numbers("the noise function", "key, reward", function, arguments)
        return hashing.of_call(function, *arguments)
