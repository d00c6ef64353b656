"""Which of today's functions the hashes in a folder's manifest stand for.

A stored hash that one of today's functions has, or had in an earlier version, stands for that
function. Only the hashes that are left can be matched on the user's word, and never by position.
"""

import collections
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from damavl_jax.sweeps import growth
from damavl_jax.sweeps.growth import LENGTH, Labels

Description = dict[str, Any]

_HASH = re.compile(r"(?:(?<=function )|^)[0-9a-f]{16}\b")
_NOT_FUNCTIONS = ("game", "game_fingerprint", "record")
_REPEAT = re.compile(r" \(\d+\)$")


class Side(NamedTuple):
    """A folder's experiment, or today's."""

    labels: Labels
    descriptions: Sequence[Description]
    frames: Mapping[
        str, str
    ]  # by fingerprint, for each game of a user's functions: its other parts

    def outlines(self) -> list[Description]:
        """The descriptions, with a blank for all that a user's functions compute."""
        return [self._outline(description) for description in self.descriptions]

    def _outline(self, description: Description) -> Description:
        game = self.frames.get(description["game"], description["game"])
        return without_hashes(description) | {"game": game}


class Match(NamedTuple):
    restated: list[Description]  # the folder's, with today's hashes where they were matched
    assumed: bool  # whether any match rests on the user's word
    unclear: str  # why that word was not enough, if so


def without_hashes(facts: dict[str, Any]) -> dict[str, Any]:
    """A configuration or a description, with a blank for the hash of each function."""
    return {
        name: _HASH.sub("", fact) if isinstance(fact, str) and name not in _NOT_FUNCTIONS else fact
        for name, fact in facts.items()
    }


def hashes(description: Description) -> list[tuple[str, str]]:
    """Each hash of a game or a function, after the name of the fact that holds it."""
    return [
        (name, found)
        for name, fact in sorted(description.items())
        if isinstance(fact, str) and name != "record"
        for found in _HASH.findall(fact)
    ]


def match(
    stored: Side, today: Side, earlier: Sequence[Sequence[Description]], assume: bool
) -> Match:
    """`earlier` are today's descriptions as each earlier version may have written them."""
    candidates = _Candidates(stored, today, earlier)
    restated, assumed, unclear = list(stored.descriptions), False, ""
    taken: dict[str, str] = {}  # what each description of today's was assumed to be
    for theirs, description in enumerate(stored.descriptions):
        found = candidates.by_hash(theirs)
        if not found and assume:
            found = candidates.by_assumption(theirs)
            keys = {growth.key(today.descriptions[mine]) for mine in found}
            own = growth.key(description)
            if len(keys) != 1 or taken.setdefault(keys.pop(), own) != own:
                unclear = unclear or _why_unclear(stored, theirs, several=bool(found))
                continue
            assumed = True
        if found:
            agreements = [growth.agreement(today.labels, x, stored.labels, theirs) for x in found]
            chosen = today.descriptions[found[agreements.index(max(agreements))]]
            restated[theirs] = description | {name: chosen[name] for name, _ in hashes(chosen)}
    return Match(restated=restated, assumed=assumed, unclear=unclear)


class _Candidates:
    """Today's combinations that a stored one may be."""

    def __init__(self, stored: Side, today: Side, earlier: Sequence[Sequence[Description]]) -> None:
        self.stored, self.today = stored, today
        by_outline = collections.defaultdict(list)
        for mine, outline in enumerate(today.outlines()):
            by_outline[growth.key(outline, LENGTH)].append(mine)
        self.alike = [by_outline[growth.key(outline, LENGTH)] for outline in stored.outlines()]
        self.stored_hashes = [hashes(description) for description in stored.descriptions]
        # For each of today's combinations and each of its functions, all the hashes it has had.
        self.known = [
            [{found for _, found in function} for function in zip(*map(hashes, forms), strict=True)]
            for forms in zip(today.descriptions, *earlier, strict=True)
        ]
        self.all_stored = {found for each in self.stored_hashes for _, found in each}
        self.all_known = {found for each in self.known for function in each for found in function}

    def by_hash(self, theirs: int) -> list[int]:
        return [mine for mine in self.alike[theirs] if not self._differences(theirs, mine)]

    def by_assumption(self, theirs: int) -> list[int]:
        """Those that have a new function of the same name for each stored one that is gone."""
        return [
            mine
            for mine in self.alike[theirs]
            if all(
                found not in self.all_known
                and known.isdisjoint(self.all_stored)
                and self._named_alike(fact, theirs, mine)
                for fact, found, known in self._differences(theirs, mine)
            )
        ]

    def _differences(self, theirs: int, mine: int) -> list[tuple[str, str, set[str]]]:
        pairs = zip(self.stored_hashes[theirs], self.known[mine], strict=True)
        return [(fact, found, known) for (fact, found), known in pairs if found not in known]

    def _named_alike(self, fact: str, theirs: int, mine: int) -> bool:
        """The number that a repeated name gets says only where it stands in its list."""
        axis = "algorithm" if fact == "algorithm_id" else fact
        if axis not in self.stored.labels or axis not in self.today.labels:
            return True
        then, now = growth.at(self.stored.labels, theirs), growth.at(self.today.labels, mine)
        return _REPEAT.sub("", str(then[axis])) == _REPEAT.sub("", str(now[axis]))


def _why_unclear(stored: Side, theirs: int, several: bool) -> str:
    labels = growth.at(stored.labels, theirs)
    place = ", ".join(f"{axis} = {label}" for axis, label in labels.items())
    runs = f"its runs of {place}" if place else "its runs"
    if several:
        return (
            f"it is ambiguous which of your functions {runs} belong to, since several have a new "
            "hash and no name tells them apart. If a list has grown, resume once without its new "
            "values. Otherwise use the versions that wrote the folder, or choose another folder."
        )
    return (
        f"{runs} belong to none of your functions: no function with a new hash has the name and "
        "the place of the one that is gone. Put that one back, or choose another folder."
    )
