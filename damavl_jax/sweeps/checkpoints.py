"""A sweep's checkpoints: a file for each unfinished batch, and with `keep_state` each finished."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from damavl_jax.engines.batch import Batch
from damavl_jax.engines.verification import checks
from damavl_jax.errors import InputError
from damavl_jax.old_formats import checkpoints1, checkpoints2
from damavl_jax.simulation import saving
from damavl_jax.sweeps import identity, store
from damavl_jax.sweeps.plan import Plan
from damavl_jax.sweeps.store import Unusable

FORMAT_VERSION = 3


class Contents(NamedTuple):
    combinations: np.ndarray  # of each run
    seeds: np.ndarray
    episode: int


def path_for(plan: Plan, folder: Path, batch: Batch) -> Path:
    # A sweep that grew has renumbered its combinations, and must not replace an older file.
    grown = plan.identifier.encode() * bool(plan.growth.numbering)
    runs = identity.digest(np.stack([batch.labels, batch.seeds]).astype("<i8").tobytes() + grown)[
        :8
    ]
    return folder / store.CHECKPOINTS / f"{batch.labels[0]}-{batch.seeds[0]}-{runs}.npz"


def write(plan: Plan, folder: Path, batch: Batch) -> None:
    stops = batch.family.first.stops
    arrays = {
        "combination": batch.labels,
        "seeds": batch.seeds,
        "episode": batch.rounds,
        "engines": np.array(sorted(batch.engines), str),
        "checks": np.uint8(batch.checks),
        "stops": stops[stops <= batch.rounds],
        **{f"records/{name}": array for name, array in batch.records.items()},
        **{f"state/{name}": array for name, array in (batch.saved or {}).items()},
    }
    store.write(plan, path_for(plan, folder, batch), arrays, FORMAT_VERSION)


def contents(plan: Plan, path: Path) -> Contents:
    """Which runs it holds, found without reading their states."""
    arrays = store.read(plan, path, ["combination", "seeds", "episode"], FORMAT_VERSION)
    try:
        combinations, seeds = np.broadcast_arrays(arrays["combination"], arrays["seeds"])
        known = np.isin(combinations, np.arange(len(plan.grid.jobs))).all()
        if seeds.ndim == 1 and len(seeds) and known and 0 < arrays["episode"] <= plan.episodes:
            return Contents(combinations.astype(np.int64), seeds, int(arrays["episode"]))
    except (KeyError, ValueError, TypeError):
        pass
    raise Unusable(f"{path} is damaged (an array is missing or has the wrong shape)")


def read(plan: Plan, path: Path) -> Batch:
    found, arrays = contents(plan, path), store.read(plan, path, None, FORMAT_VERSION)
    batch = Batch(plan.family_of(int(found.combinations[0])), *found)

    def group(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)}

    try:
        stops = batch.family.first.stops
        stops, batch.records = stops[stops <= batch.rounds], group("records/")
        if arrays["format_version"] == 1:
            batch.records = {name: x[:, : len(stops)] for name, x in batch.records.items()}
            batch.saved, batch.engines = checkpoints1.convert(batch, arrays), frozenset({"xla"})
        else:
            batch.saved, batch.engines = group("state/"), frozenset(arrays["engines"].tolist())
        if arrays["format_version"] < 3:
            batch.saved = checkpoints2.convert(batch, batch.saved)
        batch.checks = int(arrays.get("checks", checks.of_old(batch.engines)))
        shapes = batch.family.first.record_shapes().items()
        wanted = {name: (len(batch), len(stops), *shape[1:]) for name, shape in shapes}
        same_stops = np.array_equal(arrays.get("stops", stops), stops)
        if not same_stops or {name: x.shape for name, x in batch.records.items()} != wanted:
            raise InputError("its records do not fit this experiment")
        saving.check(batch.members(), batch.family.first.blank_run(), batch.saved)
    except checkpoints2.Overwritten:
        raise Unusable(f"{path} was saved after a buffer had become too small") from None
    except (LookupError, ValueError) as error:
        raise Unusable(f"{path} is damaged ({error})") from None
    return batch
