"""A result's configuration, for the tables that are made from it."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from damavl_jax.results import axes

_SETTINGS = ("settings", "agent_settings")
"""These hold JSON: an object of settings, and a list of one such object for each agent."""

_OF_THE_PROCESS = (
    "compile_seconds",
    "experiment",
    "format_version",
    "notes",
    "run_seconds",
    "verified",
    "versions",
)
"""These are no part of a configuration."""


def columns(result: xr.Dataset) -> dict[str, xr.Variable]:
    """Every fact among the attributes and the coordinates, with a column for each setting."""
    facts = {name: xr.Variable((), x) for name, x in result.attrs.items() if np.ndim(x) == 0}
    facts |= {name: x.variable for name, x in result.coords.items() if name not in result.dims}
    found: dict[str, xr.Variable] = {}
    for name, fact in facts.items():
        if name in _SETTINGS and fact.dtype.kind in "UO":
            found |= _by_setting(name, fact)
        elif name not in _OF_THE_PROCESS:
            found[str(name)] = fact
    return found


def shared(parts: list[xr.DataArray], names: Iterable[str]) -> dict[str, list[Any]]:
    """For each of these coordinates that has one value within every part, those values.

    Of the settings, a part keeps those that all of its points have in common.
    """
    found = {}
    for name in names:
        if name == "settings" and parts[0][name].dtype.kind in "UO":
            found[name] = [_common_settings(axes.values(part, name)) for part in parts]
        elif None not in (values := [axes.fact(part, name) for part in parts]):
            found[name] = values
    return found


def _common_settings(texts: set[str]) -> str:
    first, *others = map(_read, sorted(texts))
    return json.dumps({k: x for k, x in first.items() if all(x == o.get(k) for o in others)})


def _by_setting(name: str, fact: xr.Variable) -> dict[str, xr.Variable]:
    """Columns such as `settings[eta_scale]`, which are empty where there is no such setting."""
    every = [_read(text) for text in fact.values.ravel().tolist()]
    found = {}
    for setting in dict.fromkeys(setting for settings in every for setting in settings):
        values = np.array([settings.get(setting, np.nan) for settings in every], object)
        found[f"{name}[{setting}]"] = xr.Variable(fact.dims, values.reshape(fact.shape))
    return found


def _read(text: object) -> dict[str, Any]:
    """A setting in which agents differ becomes the text of a list, with an entry for each."""
    stored = json.loads(text) if isinstance(text, str) and text else {}
    if isinstance(stored, dict):
        return stored
    settings = {}
    for name in dict.fromkeys(name for agent in stored for name in agent):
        values = [agent.get(name) for agent in stored]
        settings[name] = values[0] if len(set(values)) == 1 else json.dumps(values)
    return settings
