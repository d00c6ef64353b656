"""Other identifiers of the same experiment, from times when its functions had other hashes."""

import json
import platform
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax

from damavl_jax._version import __version__
from damavl_jax.simulation.job import Job
from damavl_jax.sweeps import identity, old_hashes
from damavl_jax.sweeps.extension import MANIFEST

Descriptions = Sequence[dict[str, Any]]

_HASH = re.compile(r"(?:(?<=function )|^)[0-9a-f]{16}\b")
_NOT_FUNCTIONS = ("game", "game_fingerprint", "record")

ASSUMED = "The user's functions were assumed to be unchanged when this sweep was resumed."


class Aliases(NamedTuple):
    identifiers: tuple[str, ...] = ()
    same_functions: bool = False  # as those in the manifest, whatever their hashes there
    assumed: bool = False  # whether that has ever rested on the user's word


def versions() -> dict[str, str]:
    """Of what a function's hash can depend on."""
    python = ".".join(platform.python_version_tuple()[:2])
    return {"JAX": jax.__version__, "damavl-jax": __version__, "Python": python}


def without_hashes(facts: dict[str, Any]) -> dict[str, Any]:
    """A configuration or a description, with a blank for the hash of each function."""
    return {
        name: _HASH.sub("", fact) if isinstance(fact, str) and name not in _NOT_FUNCTIONS else fact
        for name, fact in facts.items()
    }


def find(jobs: Sequence[Job], now: Descriptions, folder: Path | None, assume: bool) -> Aliases:
    """Those under which the folder may hold the jobs, whose descriptions are `now`.

    With `assume`, any functions in the folder's manifest are taken for the jobs' own.
    """
    if folder is None or not any(_hashes(now)) or not any(folder.glob("[!.]*")):
        return Aliases()

    def as_of_old(coloured: bool) -> Descriptions:
        return [old_hashes.restated(*pair, coloured) for pair in zip(jobs, now, strict=True)]

    try:
        old = json.loads((folder / MANIFEST).read_bytes())
        stored, names = old["combinations"], (old["experiment"], *old.get("aliases", ()))
        hashes, blanked = _hashes(stored), list(map(without_hashes, stored))
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return Aliases(tuple(identity.of_experiment(as_of_old(x)) for x in (False, True)))
    known = hashes == _hashes(now) or (
        "versions" not in old and any(hashes == _hashes(as_of_old(x)) for x in (False, True))
    )
    same = (known or assume) and blanked == list(map(without_hashes, now))
    assumed = bool(old.get("assumed")) or (assume and not known)
    return Aliases(tuple(dict.fromkeys(names)) * same, known or assume, assumed)


def _hashes(descriptions: Descriptions) -> list[list[str]]:
    def of(facts: dict[str, Any]) -> list[str]:
        texts = (str(facts[name]) for name in sorted(facts) if name not in _NOT_FUNCTIONS)
        return [found for text in texts for found in _HASH.findall(text)]

    return list(map(of, descriptions))
