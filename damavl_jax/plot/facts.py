"""What a title must say of a result: its game, and whatever is not the default."""

import functools
import json
import math
from contextlib import suppress
from typing import Any

import xarray as xr

from damavl_jax.delays import loading
from damavl_jax.errors import InputError
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning import algorithms, settings
from damavl_jax.results import axes, naming, readable

_NOT_CHOSEN = ("episode", "episodes", "compile_seconds", "run_seconds")
_BEHIND_SETTINGS = (
    "settings",
    "algorithm",
    "algorithm_id",
    "preset",
    "horizon",
    "episodes",
    "delays",
)
_OF_THE_PRESET = ("rate_numerator", "holding_weight")


def shared(result: xr.Dataset | xr.DataArray, names: naming.Naming) -> dict[str, str]:
    """The facts that hold throughout `result`, each as a phrase, by name."""
    # In a game with a horizon, a discount is a user's setting.
    timing = ["horizon", "discount"] if axes.continues(result) else ["horizon"]
    first = ["game", *timing, "delays", "noise", "algorithm", "preset"]
    facts = {name: axes.fact(result, name) for name in first}
    if facts["preset"] == "paper":
        del facts["preset"]
    if facts["game"] == "paper" or facts["horizon"] == 1 or "horizon=" in str(facts["game"]):
        del facts["horizon"]
    facts |= _changed_settings(result)
    for name, label in result.coords.items():
        selected = label.size == 1 and (label.dtype.kind in "iuf" or name == "agent")
        if selected and name not in (*first, *_NOT_CHOSEN):
            facts[str(name)] = label.item()
    facts |= {name: facts.pop(name) for name in ("step", "state", "agent") if name in facts}
    return {name: phrase(name, fact, names) for name, fact in facts.items() if fact is not None}


def phrase(name: str, fact: Any, names: naming.Naming) -> str:
    """Such as `game chicken`. A value that speaks for itself stands alone."""
    value = names.value(name, fact)
    if name == "algorithm" or names.given(name, fact) is not None:
        return value
    if name == "delays":
        return value if "delay" in value else f"delays: {value}"
    return f"{names.heading(name) or name} {value}"


def learners_settings(result: xr.Dataset | xr.DataArray) -> dict[str, str]:
    """The settings that a learner declares, as phrases, if they hold throughout `result`."""
    every = [json.loads(stored) for stored in axes.values(result, "settings")]
    return {
        name: f"{name} {naming.written(value)}"
        for name, value in (every[0] if every else {}).items()
        if name not in (*settings.NAMES, *_OF_THE_PRESET)
        and all(other.get(name) == value for other in every)
    }


def _changed_settings(result: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """The settings that are equal in all combinations, and known not to be the default in some."""
    known = {"algorithm": "", "algorithm_id": "", **result.attrs, **result.coords}
    if not all(name in known for name in _BEHIND_SETTINGS):
        return {}
    columns = xr.broadcast(*(xr.DataArray(known[name]) for name in _BEHIND_SETTINGS))
    rows = set(zip(*(column.values.ravel().tolist() for column in columns), strict=True))
    every, changed = [], set()
    for stored, algorithm, identity, preset, horizon, episodes, delays in rows:
        every.append(used := json.loads(stored))
        own = _learners_defaults(algorithm, identity, preset, horizon)
        defaults = _defaults(used, own, preset, horizon, episodes, delays)
        judged = used.keys() & {*settings.NAMES, *own}
        changed |= {name for name in judged if used[name] != defaults.get(name)}
    return {
        name: "scheduled" if isinstance(value, str) else value
        for name, value in every[0].items()
        if name in changed and all(other.get(name) == value for other in every)
    }


def _learners_defaults(algorithm: Any, identity: Any, preset: str, horizon: int) -> settings.Given:
    """Known only of a built-in algorithm, since a result does not store a user's defaults."""
    identity = identity if isinstance(identity, str) else ""
    name = str(algorithm).partition(":")[0]
    if preset not in settings.PRESETS or not readable.is_built_in(name, identity):
        return {}
    return algorithms.given(algorithms.ALGORITHMS[name], preset, {}, horizon)


def _defaults(
    used: dict[str, Any], own: settings.Given, preset: str, horizon: int, episodes: int, delays: str
) -> dict[str, Any]:
    """What `used` would hold with nothing set. A result stores only the values that it ran with."""
    if preset not in settings.PRESETS or not used.keys() >= {"d_max", "iota", "delta"}:
        return {}
    sizes = Sizes(agents=1, horizon=horizon, states=1, actions=1)
    defaults = {"delta": 0.01} | settings.resolve(
        preset, own, sizes, episodes, used["d_max"]
    ).numbers
    # The default ι is log(4·M·H·S·A·K/δ), for some whole M·S·A that the result does not store.
    size = math.exp(min(used["iota"] + math.log(used["delta"]), 100)) / (4 * horizon * episodes)
    whole = 1 <= round(size) < 1e9 and math.isclose(size, round(size), rel_tol=1e-12)
    defaults["iota"] = used["iota"] if whole else None
    if (largest := _largest_delay(delays)) is not None:
        defaults["d_max"] = largest
    return defaults


@functools.lru_cache(1024)
def _largest_delay(name: str) -> int | None:
    """Known only of a built-in model, since drawing a result must not read the files it names."""
    if name.partition(":")[0] in loading.MODELS:
        with suppress(InputError):  # a user's model, named after a built-in one
            return loading.load(name).d_max
    return None
