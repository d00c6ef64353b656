"""Results as an xarray Dataset, and its netCDF file."""

import hashlib
import importlib.metadata
import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import h5netcdf
import jax
import numpy as np
import xarray as xr

from damavl_jax._version import __version__
from damavl_jax.engines.contract import Records
from damavl_jax.engines.programs import Engine
from damavl_jax.engines.verification import checks
from damavl_jax.errors import InputError
from damavl_jax.files.atomic import atomic_path
from damavl_jax.games.checks import distinct
from damavl_jax.learning.algorithms import ALGORITHMS, built_in_name
from damavl_jax.learning.settings import SCHEDULES, Schedule, Settings
from damavl_jax.results import theory
from damavl_jax.simulation import variables
from damavl_jax.simulation.job import Job
from damavl_jax.user_code import hashing

FORMAT_VERSION = 1


def configuration(job: Job) -> dict[str, Any]:
    """Everything that decides a job's results, but the seeds."""
    facts = {
        "game": job.game.name,
        "game_fingerprint": job.game.fingerprint,
        "horizon": job.game.horizon,
        "delays": job.delays.name,
        "algorithm": job.algorithm.name,
        "preset": job.preset,
        "settings": json.dumps({"delta": job.overrides.get("delta", 0.01), **_plain(job.settings)}),
        "episodes": job.episodes,
        "gap_kind": job.gap_kind,
        "output_rule": job.output_rule,
        "precision": job.structure.dtype,
    }
    groups = job.structure.groups
    if job.game.discount is not None:
        factors = job.game.discount.tolist()
        facts["discount"] = factors[0] if len(set(factors)) == 1 else json.dumps(factors)
    if job.structure.noise:
        facts["noise"] = job.structure.noise.name
    if len(groups) > 1:
        pairs = zip(groups, job.group_settings, strict=True)
        by_agent = {agent: _plain(values) for group, values in pairs for agent in group.agents}
        facts["agent_settings"] = json.dumps([by_agent[agent] for agent in sorted(by_agent)])
    if not all(built_in_name(group.learner.algorithm) for group in groups):
        code = " ".join(f"{group.learner.identity} {group.agents}" for group in groups)
        facts["algorithm_id"] = hashlib.sha256(code.encode()).hexdigest()[:16]
    elif ALGORITHMS.get(job.algorithm.name) is not job.algorithm:
        by_name = {m: built_in_name(x.learner.algorithm) for x in groups for m in x.agents}
        facts["algorithm_id"] = "+".join(str(by_name[agent]) for agent in sorted(by_name))
    if job.first_episodes != job.episodes:
        facts["first_episodes"] = job.first_episodes
    return facts


def _plain(settings: Settings) -> dict[str, Any]:
    """The numbers, and each schedule named by what it computes."""
    schedules = {name: getattr(settings, name) for name in SCHEDULES}
    return settings.numbers | {
        name: f"function {schedule_hash(x)}" for name, x in schedules.items() if x
    }


def schedule_hash(schedule: Schedule) -> str:
    return hashing.identify(schedule, jax.ShapeDtypeStruct((), np.int32)).lasting


def remarks(job: Job) -> dict[str, str]:
    """The attributes that follow from the configuration, or say where a part of it came from."""
    facts = {"feedback": theory.feedback(job)}
    if job.game.discount is not None:
        facts["time_unit"] = "period"
    if functions := job.structure.functions:
        facts["function_ids"] = json.dumps(functions)
    return facts | ({"delay_source": job.delays.source} if job.delays.source else {})


def provenance() -> dict[str, Any]:
    versions = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    versions = {"damavl-jax": __version__, **versions}
    return {"format_version": FORMAT_VERSION, "versions": json.dumps(versions)}


def notes(job: Job, observed_c: float | None = None, alike: bool = False) -> list[str]:
    """What a reader of the job's results should know. `alike` says that several seeds agree."""
    notes, name = list(job.doubts), job.algorithm.name
    if not job.algorithm.shared_draws and job.gap_kind not in ("exact", "none"):
        notes.append(
            f"The gaps are those of the shared output rule applied to the policies of {name}. "
            "Its own output policy, whose agents draw alone, can be evaluated only with the "
            "exact gap."
        )
    elif not job.algorithm.shared_draws and "ce_gap" in job.structure.measures:
        notes.append(f"ce_gap is that of the shared output rule applied to the policies of {name}.")
    if job.first_episodes != job.episodes:
        notes.append(
            f"These runs were extended from {job.first_episodes:,} episodes, and ι and the "
            "rates keep the values that they had then."
        )
    for index, facts in (job.inputs.facts or {}).items():
        if facts.mean_rewards is not None:
            reader = job.structure.groups[index].learner.algorithm.name
            notes.append(f"{reader} was told its mean rewards in advance, by me.mean_rewards.")
    # Without a gap or a measure there are only counts, which fixed delays make equal anyway.
    if alike and (job.gap_kind != "none" or job.structure.measures or job.structure.own_measures):
        key = "me.key" if job.structure.agent_groups else "cell.key"
        notes.append(
            "All seeds gave the same result, so an interval over them says nothing. A learner "
            f"that needs random numbers must draw them from {key}."
        )
    return notes + theory.caveats(job, observed_c)


def all_alike(runs: np.ndarray) -> bool:
    return all(np.array_equal(run, runs[0], equal_nan=True) for run in runs[1:])


def build(job: Job, seeds: np.ndarray, arrays: Records, engine: Engine) -> xr.Dataset:
    described = variables.of(job)
    data = {
        name: (("seed", *described[name].sizes), array, {"description": described[name].meaning})
        for name, array in arrays.items()
    }
    for name in variables.GAP_VARIABLES.keys() & data.keys():
        data[name][2]["gap_kind"] = job.gap_kind
    coordinates = {"seed": seeds, "episode": job.stops, "agent": distinct(job.game.agent_names)}
    coordinates |= numbered_axes(described)
    observed = float(arrays["observed_c"].max()) if "observed_c" in arrays else None
    alike = len(seeds) > 1 and all(map(all_alike, arrays.values()))
    told = "\n".join(filter(None, [*notes(job, observed, alike), engine.note]))
    played = {"engine": engine.name, "verified": checks.describe(engine.checked), "notes": told}
    attributes = configuration(job) | played | provenance()
    return xr.Dataset(data, coordinates, attributes | remarks(job))


def numbered_axes(described: Mapping[str, variables.Variable]) -> dict[str, np.ndarray]:
    """The coordinates of those axes of the variables whose labels are their positions."""
    sizes = (pair for variable in described.values() for pair in variable.sizes.items())
    return {axis: np.arange(size) for axis, size in sizes if axis not in ("episode", "agent")}


def selectable(result: xr.Dataset) -> xr.Dataset:
    """`result`, with its boolean axes made objects in place: then `True` and `1` both select."""
    for axis, labels in list(result.indexes.items()):
        if labels.dtype == bool:
            result.coords[axis] = result[axis].variable.astype(object)
            result[axis].encoding["dtype"] = np.dtype(bool)  # so that `to_netcdf` can write it
    return result


def save_result(result: xr.Dataset, path: str | os.PathLike) -> None:
    """Write a result to a netCDF file, which `load_result` and xarray can read.

    Args:
        result: A result of `simulate` or `sweep`.
        path: The file to write. An existing file is replaced only once the new one is complete.
    """
    result = result.copy()
    for variable in result.variables.values():
        # A loaded variable remembers its type in the file. After a concatenation that type may
        # be too narrow, and would cut labels and digits. A packing is the user's own choice.
        if "scale_factor" not in variable.encoding:
            variable.encoding.pop("dtype", None)
    for axis, labels in result.indexes.items():
        if labels.inferred_type == "boolean":
            result.coords[axis] = result[axis].variable.astype(bool)
    # Some disks refuse HDF5's lock, and nobody else knows the temporary file.
    with atomic_path(path) as temporary, h5netcdf.File(temporary, "w", locking=False) as file:
        result.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"))


def open_netcdf(file: str | os.PathLike) -> xr.Dataset:
    """Some disks refuse HDF5's lock. It is tried first, since all who open a file must agree."""
    try:
        return xr.open_dataset(file, engine="h5netcdf", cache=False)
    except OSError:
        return xr.open_dataset(file, engine="h5netcdf", cache=False, driver_kwds={"locking": False})


def load_result(path: str | os.PathLike) -> xr.Dataset:
    """Read a result that `save_result`, a sweep or the command line wrote.

    You get a warning if the native engine made the result in version 0.1 or with `verify=False`,
    because its gaps may then be wrong.

    Args:
        path: A netCDF file, or a folder that holds `results.nc`.

    Returns:
        The result as an xarray Dataset, loaded into memory.
    """
    path = os.path.expanduser(path)
    file = os.path.join(path, "results.nc") if os.path.isdir(path) else path
    if not os.path.isfile(file):
        raise InputError(f"{file} does not exist. Give the folder that a run or sweep wrote.")
    try:
        with open_netcdf(file) as lazy:
            result = lazy.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{file} is damaged or not a netCDF file ({error}).") from None
    version = result.attrs.get("format_version")
    if version is None:
        raise InputError(f"{file} has no format_version, so it is not a damavl-jax result.")
    if version != FORMAT_VERSION:
        raise InputError(f"{file} has format version {version}. Upgrade damavl-jax to read it.")
    checks.warn_if_doubtful(result, file)
    return selectable(result)


def join(parts: Sequence[xr.Dataset], axis: str, labels: Sequence[str]) -> xr.Dataset:
    """Results along a new `axis`. An attribute that differs among them becomes a coordinate."""
    joined = xr.concat(parts, axis, combine_attrs="drop_conflicts")
    names = dict.fromkeys(name for part in parts for name in part.attrs)
    differing = [x for x in names if x not in joined.attrs or any(x not in p.attrs for p in parts)]
    facts = {name: (axis, [part.attrs.get(name, "") for part in parts]) for name in differing}
    joined.attrs = {name: value for name, value in joined.attrs.items() if name not in differing}
    return joined.assign_coords(facts | {axis: (axis, list(labels))})
