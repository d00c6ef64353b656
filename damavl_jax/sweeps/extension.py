"""A sweep that goes on from the states that a shorter one kept in its folder."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from damavl_jax.errors import whole
from damavl_jax.simulation import preparing
from damavl_jax.sweeps.experiment import Experiment

MANIFEST = "sweep.json"


class Past(NamedTuple):
    """The shorter sweeps that a folder has held."""

    kept: bool = False  # whether the folder keeps states
    identifiers: tuple[str, ...] = ()
    episodes: int = 0  # of the longest


def continued(experiment: Experiment, folder: Path | None) -> tuple[Experiment, Past]:
    """The experiment with the first K in its settings, and the records already made.

    Records that lie in the past cannot be made again, so those of the shorter sweep stand there.
    Whether the folder holds this experiment at all is for `manifest` to check.
    """
    episodes = whole(
        "episodes", experiment.fixed.get("episodes", 50_000), 1, preparing.MAX_EPISODES
    )
    if folder is None:
        return experiment, Past()
    try:
        old = json.loads((folder / MANIFEST).read_bytes())
        first = old["combinations"][0]
        past = Past(bool(old.get("keep_state")), tuple(old.get("earlier", ())), old.get("from", 0))
        if episodes > first["episodes"] and past.kept:
            shorter = old["experiment"], *old.get("aliases", ()), *old.get("smaller", ())
            past = Past(True, (*past.identifiers, *shorter), first["episodes"])
        elif episodes != first["episodes"] or not past.identifiers:
            return experiment, Past(past.kept)
        made = np.array(old["stops"], np.int64)
        made, planned = made[made <= past.episodes], int(first.get("first_episodes", past.episodes))
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return experiment, Past()
    wanted = preparing.record_points(experiment.fixed.get("record", 100), episodes)
    changes = {"record": np.append(made, wanted[wanted > past.episodes]), "first_episodes": planned}
    return experiment._replace(fixed=experiment.fixed | changes), past
