"""The learner's numeric settings and the presets that fill them in."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from damavl_jax.errors import InputError, number, one_of

Schedule = Callable[[Any], Any]
PRESETS = ("paper", "vlearning", "tuned")


class Settings(NamedTuple):
    """Scalars that are traced, so that changing one does not recompile."""

    d_max: Any
    c: Any  # C of Assumption 2
    iota: Any
    bonus_scale: Any
    eta_scale: Any
    gamma_scale: Any
    centre: Any  # 0 measures losses from H, as the paper does; 1 from the cell's own V̄
    monotone: Any  # 1 keeps the running minimum of V̄ and maximum of V̲
    rate_numerator: Any  # η = γ = √(rate_numerator / (nA + holding_weight · T))
    holding_weight: Any


class Recipe(NamedTuple):
    """The choices that change the compiled program."""

    vlearning_bonus: bool
    eta: Schedule | None
    gamma: Schedule | None


class Shape(NamedTuple):
    """M, H, S, A and K."""

    agents: int
    horizon: int
    states: int
    actions: int
    episodes: int


_RANGES = {
    "d_max": (0, 1e12),
    "c": (0, 1e12),
    "delta": (1e-300, 1),
    "iota": (1e-12, 1e12),
    "bonus_scale": (0, 1e12),
    "eta_scale": (0, 1e12),
    "gamma_scale": (0, 1e12),
    "centre": (0, 1),
    "monotone": (0, 1),
}
_SCHEDULES = ("eta", "gamma")
NAMES = (*_RANGES, *_SCHEDULES)


def check(overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    """A user's settings, with names and ranges checked."""
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"settings must be a dict such as {{'d_max': 20}}, not {overrides!r}.")
    checked: dict[str, Any] = {}
    for name, value in (overrides or {}).items():
        if one_of("setting", name, NAMES) in _SCHEDULES:
            if not callable(value):
                raise InputError(
                    f"setting {name} must be a schedule, such as optax.constant_schedule(0.1). "
                    f"To scale the preset's rate, set {name}_scale."
                )
            checked[name] = value
        elif name == "monotone" and value not in (0, 1):
            raise InputError(f"setting monotone must be 0 or 1, not {value!r}.")
        else:
            value = int(value) if name == "monotone" else value
            checked[name] = number(f"setting {name}", value, *_RANGES[name])
    return checked


def resolve(
    preset: str, overrides: Mapping[str, Any] | None, shape: Shape, largest_delay: float
) -> tuple[Settings, Recipe]:
    """Fill in what `overrides` leaves open."""
    one_of("preset", preset, PRESETS)
    given = check(overrides)
    d_max = given.get("d_max", largest_delay)
    iota = given.get("iota", math.log(4 * math.prod(shape) / given.get("delta", 0.01)))
    settings = Settings(
        d_max=d_max,
        c=max(1, d_max),
        iota=iota,
        bonus_scale=1,
        eta_scale=1,
        gamma_scale=1,
        centre=0,
        monotone=1,
        rate_numerator=iota,
        holding_weight=1,
    )
    if preset == "vlearning":
        settings = settings._replace(
            rate_numerator=shape.horizon * math.log(shape.actions), holding_weight=0
        )
    elif preset == "tuned":
        settings = _tuned(settings, shape)
    settings = settings._replace(**{k: v for k, v in given.items() if k in Settings._fields})
    recipe = Recipe(preset == "vlearning", given.get("eta"), given.get("gamma"))
    return Settings(*map(float, settings)), recipe


def _tuned(settings: Settings, shape: Shape) -> Settings:
    """η = 24H/√(nA + T) and γ = 2/√(nA + T), with plain means as values and centred losses."""
    return settings._replace(
        bonus_scale=0,
        monotone=0,
        centre=1,
        rate_numerator=1,
        eta_scale=24 * shape.horizon,
        gamma_scale=2,
    )
