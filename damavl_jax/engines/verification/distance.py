"""How far apart two states or records of some runs are."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from damavl_jax.arrays.means import Running
from damavl_jax.arrays.tables import Table
from damavl_jax.arrays.trees import named

Arrays = dict[str, np.ndarray]
"""By their paths. The first axis is the run."""


class Distance(NamedTuple):
    """The largest difference in a run. It is relative above 1, and 1 if a count or NaN differs."""

    size: float = 0.0
    where: str = ""  # the place, and both numbers


def numbers(tree: object) -> Arrays:
    """What a pytree stands for, without the words that only pad its tables.

    A running mean counts as one number, since rounding decides how it is split in two.
    """

    def total(mean: Running) -> object:
        with np.errstate(invalid="ignore"):
            return jax.tree.map(lambda *parts: np.add(*parts, dtype=np.float64), *mean)

    return named(_each(Running, total, _each(Table, Table.rows, tree)))


def _each(kind: type, change: Callable, tree: object) -> object:
    def wanted(item: object) -> bool:
        return isinstance(item, kind)

    return jax.tree.map(lambda item: change(item) if wanted(item) else item, tree, is_leaf=wanted)


def between(got: Arrays, wanted: Arrays) -> list[Distance]:
    """For each run. An array of `got` with fewer runs holds the first ones."""
    found = [Distance()] * max(map(len, wanted.values()))
    for name, right in wanted.items():
        places = np.nonzero(got[name] != right[: len(got[name])])
        if not len(runs := places[0]):
            continue
        first, second = got[name][places], right[places]
        sizes = _apart(first, second) if right.dtype.kind == "f" else np.ones(len(runs))
        for run in np.unique(runs[sizes > np.array([x.size for x in found])[runs]]):
            worst = np.where(runs == run, sizes, 0).argmax()
            index = [int(axis[worst]) for axis in places[1:]]
            where = f"{name}{index or ''} is {first[worst]:.9g}, not {second[worst]:.9g}"
            found[run] = Distance(float(sizes[worst]), where)
    return found


def _apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.fmin(abs(first - second) / np.maximum(1, abs(second)), 1)
    return np.where(np.isnan(first) & np.isnan(second), 0, sizes)
