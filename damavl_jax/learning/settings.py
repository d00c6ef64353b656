"""The learners' numeric settings and the presets that fill them in."""

import dataclasses
import difflib
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
from jax import Array
from jax.typing import ArrayLike

from damavl_jax.arrays.rows import Numbers
from damavl_jax.errors import InputError, number, one_of, whole
from damavl_jax.games.dynamics import Sizes

Schedule = Callable[[Array], ArrayLike]
Given = Mapping[str, Any]
"""Settings as a user gives them: numbers, and perhaps schedules."""

Defaults = Mapping[str, float]

PRESETS = ("paper", "vlearning", "tuned")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Settings:
    """Read one as `settings.iota`. The numbers are traced, so changing one does not recompile.

    Besides a user's names, they hold `rate_numerator` and `holding_weight`, which the preset
    chooses: η = γ = √(rate_numerator / (n′A + holding_weight · T)).
    """

    numbers: dict[str, Numbers]
    original_bonus: bool = dataclasses.field(default=False, metadata={"static": True})
    eta: Schedule | None = dataclasses.field(default=None, metadata={"static": True})
    gamma: Schedule | None = dataclasses.field(default=None, metadata={"static": True})

    def __getitem__(self, name: str) -> Numbers:
        return self.numbers[name]

    def __getattr__(self, name: str) -> Numbers:
        numbers = vars(self).get("numbers", {})
        if name not in numbers:
            near = difflib.get_close_matches(name, numbers, n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise AttributeError(
                f"there is no setting {name!r}.{hint} Choose from: {', '.join(numbers)}."
            )
        return numbers[name]

    def changed(self, **numbers: Numbers) -> "Settings":
        return dataclasses.replace(self, numbers=self.numbers | numbers)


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
SCHEDULES = ("eta", "gamma")
NAMES = (*_RANGES, *SCHEDULES)

_RESERVED = """rate_numerator holding_weight numbers original_bonus changed game horizon algorithm
delays preset gap precision episodes seeds first_seed record observe_c tree_budget set settings
engine measure keep_state seed episode agent step state action notes gap_kind output_rule policy
first_episodes algorithm_id agent_settings game_fingerprint delay_source experiment versions
episode_gap output_gap output_value output_gain total_delay theorem_rate observed_c nash_gap ce_gap
value gain returns certificate pending skipped quantity"""
"""A swept setting names an axis, so it cannot share a name with an option or a variable."""


def check_preset(preset: object) -> str:
    return one_of("preset", preset, PRESETS)


class Range(NamedTuple):
    """The values of a built-in learner's own setting that make sense."""

    low: float
    high: float
    outside: str  # what the learner does with any other value
    refused: bool = False  # whether that is a wrong result, and not just an odd one
    whole: bool = False  # whether it counts something

    def check(self, algorithm: str, name: str, value: float) -> None:
        if self.whole:
            whole(f"algorithm {algorithm!r}: {name}", value, -math.inf)
        if self.low <= value <= self.high:
            return
        wanted = f"at least {self.low:g}" if value < self.low else f"at most {self.high:g}"
        text = f"algorithm {algorithm!r}: with {name} = {value:g} {self.outside}. Make it {wanted}."
        if self.refused:
            raise InputError(text)
        warnings.warn(text, stacklevel=2)


def check_declared(owner: str, settings: Mapping[str, float], presets: Mapping[str, Any]) -> None:
    """Refuse settings and presets that a learner cannot have."""
    if not isinstance(settings, Mapping) or not isinstance(presets, Mapping):
        raise InputError(f"{owner}'s settings and presets must be dicts.")
    for name, value in settings.items():
        _check_new_name(name)
        number(f"the default of the setting {name}", value)
    for preset, values in presets.items():
        check_preset(preset)
        check(values(1) if callable(values) else values, settings)


def _check_new_name(name: object) -> None:
    if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
        raise InputError(f"a setting needs a name such as 'rate', not {name!r}.")
    if name in NAMES or name in _RESERVED.split():
        raise InputError(f"the name {name!r} is taken. Give the learner's setting another.")


def check(overrides: Given | None, own: Iterable[str] = ()) -> dict[str, Any]:
    """A user's settings, with names and ranges checked. `own` are those of the learners."""
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"settings must be a dict such as {{'d_max': 20}}, not {overrides!r}.")
    checked: dict[str, Any] = {}
    for name, value in (overrides or {}).items():
        if one_of("setting", name, (*NAMES, *own)) in SCHEDULES:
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
            checked[name] = number(f"setting {name}", value, *_RANGES.get(name, (-3e38, 3e38)))
    return checked


def resolve(
    preset: str, given: Given, sizes: Sizes, episodes: int, largest_delay: float
) -> Settings:
    """Fill in what the checked settings `given` leave open."""
    d_max = given.get("d_max", largest_delay)
    iota = given.get("iota", math.log(4 * math.prod(sizes) * episodes / given.get("delta", 0.01)))
    numbers = {
        "d_max": d_max,
        "c": max(1, d_max),
        "iota": iota,
        "bonus_scale": 1,
        "eta_scale": 1,
        "gamma_scale": 1,
        "centre": 0,  # 0 measures losses from H, as the paper does; 1 from the cell's own V̄
        "monotone": 1,  # 1 keeps the running minimum of V̄ and maximum of V̲
        "rate_numerator": iota,
        "holding_weight": 1,
    }
    if check_preset(preset) == "vlearning":
        numbers |= {"rate_numerator": sizes.horizon * math.log(sizes.actions), "holding_weight": 0}
    elif preset == "tuned":
        # η = 24H/√(n′A + T) and γ = 2/√(n′A + T), with plain means as values and centred losses.
        numbers |= {"bonus_scale": 0, "monotone": 0, "centre": 1, "rate_numerator": 1}
        numbers |= {"eta_scale": 24 * sizes.horizon, "gamma_scale": 2}
    numbers |= {name: x for name, x in given.items() if name not in ("delta", *SCHEDULES)}
    floats = {name: float(value) for name, value in numbers.items()}
    return Settings(floats, preset == "vlearning", given.get("eta"), given.get("gamma"))
