"""Other identifiers of the same experiment, from times when its functions had other hashes."""

import json
import platform
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax

from damavl_jax._version import __version__
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.old_formats import hashes1
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.preparing import prepare
from damavl_jax.sweeps import identity, matching
from damavl_jax.sweeps.extension import MANIFEST
from damavl_jax.sweeps.grid import Grid
from damavl_jax.sweeps.matching import Description, Match, Side
from damavl_jax.user_code import hashing

Manifest = dict[str, Any]

ASSUMED = "The user's functions were assumed to be unchanged when this sweep was resumed."


class Aliases(NamedTuple):
    identifiers: tuple[str, ...] = ()
    assumed: bool = False  # whether the folder's functions were ever matched on the user's word
    experiment: str = ""  # the identifier in the manifest that was matched
    match: Match | None = None

    def restated(self, manifest: Manifest) -> Manifest:
        """With today's hashes. Another shard may have written those into it already."""
        if self.match is None or manifest["experiment"] != self.experiment:
            return manifest
        return manifest | {"combinations": self.match.restated}


def versions() -> dict[str, str]:
    """Of what a function's hash can depend on."""
    python = ".".join(platform.python_version_tuple()[:2])
    return {"JAX": jax.__version__, "damavl-jax": __version__, "Python": python}


def is_before_0_3(manifest: Manifest) -> bool:
    """Version 0.1 wrote no versions into its manifest."""
    if "versions" not in manifest:
        return True
    return manifest["versions"].get("damavl-jax", "").startswith(("0.1.", "0.2."))


def frames(jobs: Sequence[Job], descriptions: Sequence[Description]) -> dict[str, str]:
    """By fingerprint, for each game of a user's functions, the hash of its other parts."""
    games = {facts["game"]: job.game for job, facts in zip(jobs, descriptions, strict=True)}
    return {
        fingerprint: frame
        for fingerprint, game in games.items()
        if isinstance(game, FormulaGame) and (frame := game.fingerprint_of_frame)
    }


def sides(manifest: Manifest, today: Side) -> tuple[Side, Side]:
    """The folder's experiment and today's, so that their outlines can be compared."""
    stored, theirs = manifest["combinations"], {**today.frames, **manifest.get("frames", {})}
    if today.frames and is_before_0_3(manifest):
        # It has no frames, so any game that we do not know may be one of a user's functions.
        others = {facts["game"] for facts in today.descriptions} - today.frames.keys()
        theirs = {facts["game"]: "" for facts in stored if facts["game"] not in others}
        today = today._replace(frames=dict.fromkeys(today.frames, ""))
    return Side(labels=manifest["axes"], descriptions=stored, frames=theirs), today


def find(grid: Grid, today: Side, folder: Path | None, assume: bool) -> Aliases:
    """Those under which the folder may hold the grid, which `today` describes.

    With `assume`, a stored function that is gone is taken for the one that is new in its place.
    """
    if folder is None or not any(folder.glob("[!.]*")):
        return Aliases()
    now = list(today.descriptions)
    try:
        old = json.loads((folder / MANIFEST).read_bytes())
        stored, today = sides(old, today)
        names = tuple(old.get("aliases", ()))
        if old["combinations"] != now:
            names = old["experiment"], *names
        earlier = _earlier(grid, now, "versions" not in old) if is_before_0_3(old) else []
        if earlier or assume:
            match = matching.match(stored, today, earlier, assume)
        else:
            match = Match(restated=old["combinations"], assumed=False, unclear="")
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return Aliases(tuple(map(identity.of_experiment, _earlier(grid, now, True))))
    return Aliases(
        identifiers=names if match.restated == now else (),
        assumed=match.assumed or bool(old.get("assumed")),
        experiment=old["experiment"],
        match=match,
    )


def _earlier(grid: Grid, now: list[Description], from_0_1: bool) -> list[list[Description]]:
    """The descriptions as version 0.2 wrote them, and 0.1 if asked, where they are not today's."""
    jobs = grid.jobs

    def with_games(descriptions: list[Description], of: Callable[[FormulaGame], str]) -> list:
        return [
            facts | {"game": of(job.game)} if isinstance(job.game, FormulaGame) else facts
            for job, facts in zip(jobs, descriptions, strict=True)
        ]

    without_expect = with_games(now, lambda game: game.fingerprint_of_play)
    then = now if jax.config.jax_default_matmul_precision is None else _with_the_setting(grid)
    forms = [
        without_expect,
        with_games(then, lambda game: game.old_fingerprint(after_32_bits=False)),
        with_games(then, lambda game: game.old_fingerprint(after_32_bits=True)),
    ]
    if from_0_1 and any(name != "game" for facts in now for name, _ in matching.hashes(facts)):
        for coloured in (False, True):
            pairs = zip(jobs, without_expect, strict=True)
            forms.append([hashes1.restated(job, facts, coloured) for job, facts in pairs])
    return [form for form in forms if form != now]


def _with_the_setting(grid: Grid) -> list[Description]:
    """The descriptions with JAX's setting for matrix products in their hashes."""
    with hashing.as_in_0_2(), warnings.catch_warnings(action="ignore"):  # The user has had them.
        jobs = [prepare(**given) for given in grid.arguments]
        return [identity.describe(job, identity.configuration(job)) for job in jobs]
