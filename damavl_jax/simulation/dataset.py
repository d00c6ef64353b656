"""Results as an xarray Dataset, and its netCDF file."""

import importlib.metadata
import json
import os
from typing import Any

import numpy as np
import xarray as xr

from damavl_jax._version import __version__
from damavl_jax.errors import InputError
from damavl_jax.files.atomic import atomic_path
from damavl_jax.games.labels import distinct
from damavl_jax.simulation import records, theory
from damavl_jax.simulation.job import Job

FORMAT_VERSION = 1
SHARED_NOTE = (
    "The gaps are those of the shared output rule applied to the naively trained policies. "
    "The naive method's own output policy can be evaluated only with the exact gap."
)


def configuration(job: Job) -> dict[str, Any]:
    """Everything that decides a job's results, but the seeds."""
    settings = job.settings._asdict()
    settings |= {name: repr(value) for name, value in job.overrides.items() if callable(value)}
    return {
        "game": job.game.name,
        "game_fingerprint": job.game.fingerprint,
        "horizon": job.game.horizon,
        "delays": job.delays.name,
        "algorithm": job.algorithm,
        "preset": job.preset,
        "settings": json.dumps({"delta": job.overrides.get("delta", 0.01), **settings}),
        "episodes": job.episodes,
        "gap_kind": job.gap_kind,
        "output_rule": job.output_rule,
        "precision": job.structure.dtype,
    }


def delay_source(job: Job) -> dict[str, str]:
    """The attribute that says what was read from a file of delays, if there is one."""
    return {"delay_source": job.delays.source} if job.delays.source else {}


def provenance() -> dict[str, Any]:
    versions = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    versions = {"damavl-jax": __version__, **versions}
    return {"format_version": FORMAT_VERSION, "versions": json.dumps(versions)}


def notes(job: Job, observed_c: float | None = None) -> list[str]:
    """What a reader of the job's results should know."""
    substituted = job.algorithm == "naive" and job.output_rule == "shared"
    return [SHARED_NOTE] * substituted + theory.caveats(job, observed_c)


def build(job: Job, seeds: np.ndarray, arrays: records.Records) -> xr.Dataset:
    meanings = records.GAP_VARIABLES | records.THEORY_VARIABLES
    variables = {
        name: (("seed", "episode", "agent")[: array.ndim], array, {"description": meanings[name]})
        for name, array in arrays.items()
    }
    for name in records.GAP_VARIABLES.keys() & variables.keys():
        variables[name][2]["gap_kind"] = job.gap_kind
    coordinates = {"seed": seeds, "episode": job.stops, "agent": distinct(job.game.agent_names)}
    observed = float(arrays["observed_c"].max()) if "observed_c" in arrays else None
    attributes = {**configuration(job), "notes": "\n".join(notes(job, observed)), **provenance()}
    return xr.Dataset(variables, coordinates, attributes | delay_source(job))


def selectable(result: xr.Dataset) -> xr.Dataset:
    """`result`, with its boolean axes made objects in place: then `True` and `1` both select."""
    for axis, labels in list(result.indexes.items()):
        if labels.dtype == bool:
            result.coords[axis] = result[axis].variable.astype(object)
            result[axis].encoding["dtype"] = np.dtype(bool)  # so that `to_netcdf` can write it
    return result


def save_result(result: xr.Dataset, path: str | os.PathLike) -> None:
    """Write a result to a netCDF file, atomically."""
    result = result.copy()
    for variable in result.variables.values():
        # A loaded variable remembers its type in the file. After a concatenation that type may
        # be too narrow, and would cut labels and digits. A packing is the user's own choice.
        if "scale_factor" not in variable.encoding:
            variable.encoding.pop("dtype", None)
    for axis, labels in result.indexes.items():
        if labels.inferred_type == "boolean":
            result.coords[axis] = result[axis].variable.astype(bool)
    with atomic_path(path) as temporary:
        result.to_netcdf(temporary, engine="h5netcdf")


def load_result(path: str | os.PathLike) -> xr.Dataset:
    """Read a result from its netCDF file, or from the folder that holds `results.nc`."""
    path = os.path.expanduser(path)
    file = os.path.join(path, "results.nc") if os.path.isdir(path) else path
    if not os.path.isfile(file):
        raise InputError(f"{file} does not exist. Give the folder that a run or sweep wrote.")
    try:
        result = xr.load_dataset(file, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{file} is damaged or not a netCDF file ({error}).") from None
    version = result.attrs.get("format_version")
    if version is None:
        raise InputError(f"{file} has no format_version, so it is not a damavl-jax result.")
    if version != FORMAT_VERSION:
        raise InputError(f"{file} has format version {version}. Upgrade damavl-jax to read it.")
    return selectable(result)
