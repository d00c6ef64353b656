"""The product of an experiment's axes: a label for each value and a job for each combination."""

import collections
import functools
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from damavl_jax import delays, games
from damavl_jax.delays import loading
from damavl_jax.errors import InputError, number, whole
from damavl_jax.games import noise
from damavl_jax.games.checks import distinct
from damavl_jax.games.load import BUILT_IN, imported
from damavl_jax.learning import algorithms, settings
from damavl_jax.simulation import requests
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.preparing import prepare
from damavl_jax.sweeps.experiment import Experiment, reported_at

MAX_COMBINATIONS = 100_000


class Grid(NamedTuple):
    labels: dict[str, list[Any]]  # by axis
    jobs: list[Job]  # the last axis varies fastest; a job's position is its combination
    arguments: list[dict[str, Any]]  # from which `prepare` made each

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    def name(self, combination: int) -> str:
        """Such as `algorithm = naive, bonus_scale = 0.01`."""
        index = np.unravel_index(combination, self.shape)
        pairs = zip(self.labels.items(), index, strict=True)
        return ", ".join(f"{axis} = {labels[i]}" for (axis, labels), i in pairs)


def expand(experiment: Experiment) -> Grid:
    """Check every combination. Each game and delay model is loaded once."""
    axes = experiment.axes
    with reported_at(experiment.place):
        if (count := math.prod(map(len, axes.values()))) > MAX_COMBINATIONS:
            raise InputError(
                f"its lists make {count:,} combinations, over the limit of "
                f"{MAX_COMBINATIONS:,}. Shorten them, or split the experiment."
            )
        grid = Grid(
            {axis: _labels(axis, values, experiment.own) for axis, values in axes.items()}, [], []
        )

    def value(key: str, position: int | None, default: Any = None) -> Any:
        return experiment.fixed.get(key, default) if position is None else axes[key][position]

    @functools.cache
    def game(position: int | None, horizon: int | None, discount: int | None) -> games.Game:
        spec = imported(value("game", position, "paper"), experiment.folder)
        factor = None if "discount" in experiment.own else value("discount", discount)
        if isinstance(factor, bool):
            raise InputError(f"discount must be a number or 'table', not {factor}.")
        return games.load(
            _anchored(spec, experiment.folder), value("horizon", horizon), discount=factor
        )

    @functools.cache
    def model(position: int | None) -> Any:
        spec = value("delays", position)
        return None if spec is None else _model(spec, experiment.folder)

    @functools.cache
    def algorithm(position: int | None) -> Any:
        return algorithms.load(value("algorithm", position, "damavl"), experiment.folder)

    with reported_at(experiment.place):
        measure = requests.read(experiment.fixed.get("measure"), experiment.folder).as_given()

    for combination, index in enumerate(np.ndindex(grid.shape)):
        at = dict(zip(axes, index, strict=True))
        given = experiment.fixed | {axis: axes[axis][i] for axis, i in at.items()}
        given.pop("horizon", None)
        with reported_at(experiment.place + (f" ({grid.name(combination)})" if at else "")):
            given["algorithm"] = algorithm(at.get("algorithm"))
            given |= {
                "game": game(at.get("game"), at.get("horizon"), at.get("discount")),
                "delays": model(at.get("delays")),
                "measure": measure,
            }
            # A learner's own setting has no effect on the other algorithms.
            chosen = {
                name: given.pop(name)
                for name in (*settings.NAMES, *experiment.own)
                if name in given
            }
            given.pop("discount", None)  # The game has it by now.
            given["noise"] = noise.imported(given.get("noise"), experiment.folder)
            known = (*settings.NAMES, *algorithms.own_settings(given["algorithm"]))
            given["settings"] = {k: x for k, x in chosen.items() if k in known}
            grid.jobs.append(prepare(**given))
            grid.arguments.append(given)
    return grid


def _labels(axis: str, values: list[Any], own: tuple[str, ...]) -> list[Any]:
    """Text and numbers label themselves. Objects go by their names, numbered if these repeat."""
    if axis == "horizon":
        labels: list[Any] = [whole(axis, value, 1) for value in values]
    elif axis in (*settings.NAMES, *own) and not any(map(callable, values)):
        labels = [number(f"setting {axis}", settings.check({axis: v}, own)[axis]) for v in values]
        if all(np.asarray(value).dtype == bool for value in values):
            labels = list(map(bool, labels))
    elif axis == "discount" and not any(isinstance(value, str) for value in values):
        labels = [number(axis, value) for value in values]
    elif all(isinstance(value, str | os.PathLike) for value in values):
        labels = [str(os.fspath(value)) for value in values]
    else:
        return distinct(_name("none" if x is None and axis == "noise" else x) for x in values)
    label, count = collections.Counter(labels).most_common(1)[0]
    if count > 1:
        raise InputError(f"{axis} lists {label!r} twice. Keep one.")
    return labels


def _name(value: Any) -> str:
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if value is None:
        return "default"
    return str(getattr(value, "name", None) or getattr(value, "__name__", value))


def _model(spec: Any, folder: Path) -> Any:
    if isinstance(spec, str) and spec.startswith(loading.BY_ACTION):
        return delays.by_action([_model(member, folder) for member in loading.members(spec)])
    return delays.load(_anchored(loading.imported(spec, folder), folder))


def _anchored(spec: Any, folder: Path) -> Any:
    """`spec`, with a relative path in it made to start from `folder`."""
    if not isinstance(spec, str) or folder == Path():
        return spec
    head = spec.partition(":")[0].strip()
    if head.lower().replace("_", "-") in (*BUILT_IN, *loading.MODELS, "openspiel"):
        return spec
    if set(head) & set("./\\") or (head and os.path.exists(folder / head)):
        return os.path.join(folder, os.path.expanduser(spec))
    return spec
