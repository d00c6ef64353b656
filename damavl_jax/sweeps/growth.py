"""A sweep whose lists have gained values since its folder was written.

Stored files are never rewritten. Each names the experiment that wrote it, and the manifest says
which combination of today's each of that experiment's is.
"""

import collections
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from damavl_jax.sweeps.extension import MANIFEST, Past

LENGTH = ("episodes", "first_episodes", "record")
"""What changes in a description when a sweep is made longer."""

Labels = dict[str, list[Any]]


class Growth(NamedTuple):
    """The smaller experiments that a folder has held, by their identifiers."""

    numbering: dict[str, list[int]]  # today's number of each of their combinations
    smaller: tuple[str, ...] = ()  # those that had as many episodes as today's


def find(
    labels: Labels,
    descriptions: Sequence[dict[str, Any]],
    folder: Path | None,
    past: Past,
    restated: Callable[[dict[str, Any]], dict[str, Any]],
) -> Growth:
    """Whether the folder holds this experiment at all is for `manifest` to check.

    `restated` puts today's hashes of a user's functions into the folder's manifest.
    """
    if folder is None:
        return Growth({})
    try:
        old = restated(json.loads((folder / MANIFEST).read_bytes()))
        longer = old["experiment"] in past.identifiers
        own = old["experiment"], *old.get("aliases", ())
        numbering, smaller = dict(old.get("numbering", {})), tuple(old.get("smaller", ()))
        places = _places(labels, descriptions, old, LENGTH * longer)
        if places and places != list(range(len(descriptions))):
            numbering = {name: [places[x] for x in each] for name, each in numbering.items()}
            numbering = dict.fromkeys([*own, *old.get("earlier", ())], places) | numbering
            smaller = tuple(dict.fromkeys([*smaller, *own]))
        return Growth(numbering, () if longer else smaller)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return Growth({})


def agreement(labels: Labels, combination: int, other: Labels, theirs: int) -> int:
    """On how many axes two experiments' combinations have the same label."""
    mine, others = at(labels, combination), at(other, theirs)
    return sum(mine[axis] == others[axis] for axis in mine.keys() & others.keys())


def at(labels: Labels, combination: int) -> dict[str, Any]:
    index = np.unravel_index(combination, tuple(map(len, labels.values())))
    return {axis: labels[axis][i] for axis, i in zip(labels, index, strict=True)}


def key(description: dict[str, Any], ignored: Sequence[str] = ()) -> str:
    return json.dumps({k: x for k, x in description.items() if k not in ignored}, sort_keys=True)


def _places(
    labels: Labels,
    descriptions: Sequence[dict[str, Any]],
    old: dict[str, Any],
    ignored: Sequence[str],
) -> list[int] | None:
    """Today's number of each old combination, or None if one of them is gone."""
    now = [key(description, ignored) for description in descriptions]
    before = [key(description, ignored) for description in old["combinations"]]
    if now == before:
        return list(range(len(now)))
    free, places = collections.defaultdict(list), []
    for combination, each in enumerate(now):
        free[each].append(combination)
    for theirs, each in enumerate(before):
        # Combinations can be alike, as where a setting does not apply to an algorithm.
        if not (alike := free[each]):
            return None
        places.append(max(alike, key=lambda x: agreement(labels, x, old["axes"], theirs)))
        alike.remove(places[-1])
    return places
