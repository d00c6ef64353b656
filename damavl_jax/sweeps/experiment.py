"""An experiment: the arguments of `simulate`, where a list makes an axis."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from damavl_jax.engines.verification import checks
from damavl_jax.engines.verification.checks import Verify
from damavl_jax.errors import InputError, is_list, unknown
from damavl_jax.files.text import quote, read_text
from damavl_jax.learning import algorithms, settings
from damavl_jax.simulation.preparing import seed_list

Source = str | os.PathLike | Mapping[str, Any]

AXES = ("game", "horizon", "discount", "algorithm", "delays", "noise", "preset", "gap", "precision")
"""The keys that may be swept, in the order of a result's axes. Settings follow them."""

KEYS = (
    *AXES, "episodes", "seeds", "first_seed", "record", "observe_c", "tree_budget", "measure",
    "engine", "verify", "keep_state", "set",
)  # fmt: skip
_COUNTS = ("horizon", "episodes", "seeds", "first_seed", "record", "tree_budget")
_ALSO_SETTINGS = {"noise": "noisy rewards", "discount": "a continuing game"}
"""The keys after which a learner may name a setting, and what they are for."""

_MAX_BYTES = 4_000_000


class Experiment(NamedTuple):
    place: str  # what messages call it
    folder: Path  # what its relative paths start from
    fixed: dict[str, Any]  # by key or setting
    axes: dict[str, list[Any]]
    seeds: np.ndarray
    own: tuple[str, ...]  # the settings that its learners declare
    engine: str
    keep_state: bool | None  # None leaves it as the folder has it
    verify: Verify = "auto"
    assume_unchanged: bool = False  # whether to take a folder's functions for its own


def read(source: Source) -> Experiment:
    """The experiment in a TOML file, or in a dict with the same keys."""
    if isinstance(source, Mapping):
        with reported_at("experiment"):
            return _arrange(source, "experiment", Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"experiment must be a TOML file or a dict, not {type(source).__name__}.")
    place, text = os.fspath(source), read_text(source, max_bytes=_MAX_BYTES)
    with reported_at(place):
        try:
            table = _with_floats(tomllib.loads(text, parse_float=Decimal))
        except InputError:
            raise
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise InputError(
                f"not valid TOML: {error}{_quoted_line(text, str(error))}. Write lines such as "
                'game = "paper" and bonus_scale = [1, 0.5], with plain spaces, straight quotes '
                "around text, / in paths, and no commas inside numbers."
            ) from None
        return _arrange(table, place, Path(os.path.expanduser(source)).parent)


@contextmanager
def reported_at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _quoted_line(text: str, message: str) -> str:
    """The line that a parser's message names, with its invisible characters spelled out."""
    match = re.search(r"\(at line (\d+)", message)
    return " in " + quote(text.split("\n")[int(match[1]) - 1]) if match else ""


def _with_floats(value: Any, key: str = "") -> Any:
    """Decimals as floats. They were kept to tell the count 50.000 from 50.0."""
    if isinstance(value, dict):
        return {name: _with_floats(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_floats(item, key) for item in value]
    if not isinstance(value, Decimal):
        return value
    if key in _COUNTS and value.as_tuple().exponent == -3:
        raise InputError(
            f"{key} = {value} could mean {float(value):g} or {int(value * 1000)}. "
            "Write a whole number without a point."
        )
    return float(value)


def _arrange(table: Mapping[str, Any], place: str, folder: Path) -> Experiment:
    listed = table.get("algorithm", "damavl")
    loaded = [
        algorithms.load(x, folder)
        for x in (listed if is_list(listed) else [listed])
        if not is_list(x)
    ]
    own = tuple(dict.fromkeys(name for each in loaded for name in algorithms.own_settings(each)))
    names = (*settings.NAMES, *own)
    _check_keys(table, names)
    # A learner's setting with the name of a key keeps its place among the axes.
    keys = [key for key in KEYS if key not in _ALSO_SETTINGS or key not in own]
    given = {key: table[key] for key in table if key != "verify"} | {**table.get("set", {})}
    seeds = given.get("seeds", 64)
    fixed, axes = {}, {}
    for key in dict.fromkeys((*keys, *names)):
        if key not in given or key == "set":
            continue
        value = given[key]
        if not is_list(value):
            fixed[key] = value
        elif len(value) == 0 and key != "measure":
            raise InputError(f"{key} is an empty list. Give at least one value.")
        elif any(map(is_list, value)):
            raise InputError(f"{key} holds a list inside a list. Remove the inner brackets.")
        elif key in AXES or key in names:
            axes[key] = list(value)
        elif key in ("seeds", "record", "measure"):
            fixed[key] = list(value)
        elif key == "episodes":
            raise InputError(
                "episodes cannot be a list, since all curves share one episode axis. Give the "
                "largest, and list the others in record to have results there."
            )
        else:
            raise InputError(f"{key} cannot be a list. Give one value.")
    for key in fixed.keys() & {"observe_c", "keep_state"}:
        if not isinstance(fixed[key], bool | np.bool_):
            raise InputError(f"{key} must be true or false, not {fixed[key]!r}.")
    fixed.pop("seeds", None)
    chosen, keep = seed_list(seeds, fixed.pop("first_seed", 0)), fixed.pop("keep_state", None)
    engine, keep_state = fixed.pop("engine", "auto"), None if keep is None else bool(keep)
    verify = checks.option(table.get("verify", "auto"))
    return Experiment(place, folder, fixed, axes, chosen, own, engine, keep_state, verify)


def _check_keys(table: Mapping[str, Any], names: tuple[str, ...]) -> None:
    if not table:
        raise InputError('it is empty. Start with a line such as algorithm = ["damavl", "naive"].')
    for key in _ALSO_SETTINGS.keys() & table.keys() & {*names}:
        raise InputError(
            f"{key} is also a learner's setting here. For that, move it into the table [set]. For "
            f"{_ALSO_SETTINGS[key]}, give the setting another name."
        )
    for key in table:
        if key in names and key not in KEYS:
            raise InputError(f"{key} is a setting. Move it into the table [set].")
        if key == "settings":
            raise InputError("unknown key 'settings'. Did you mean 'set'?")
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    if not isinstance(overrides := table.get("set", {}), Mapping):
        raise InputError("set must be one table: a line [set], then lines such as d_max = 20.")
    for key in overrides:
        if key in KEYS and key not in names:
            raise InputError(f"{key} is not a setting. Move it above the line [set].")
        if key not in names:
            raise unknown("setting", key, names)
