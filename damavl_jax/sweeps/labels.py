"""A sweep's coordinates and attributes."""

from typing import Any

import numpy as np
import xarray as xr

from damavl_jax.games.labels import distinct
from damavl_jax.simulation import dataset, records
from damavl_jax.sweeps import identity
from damavl_jax.sweeps.plan import Plan


def frame(plan: Plan, observed_c: np.ndarray | None) -> xr.Dataset:
    """The result without its variables. `observed_c` is the largest of each combination.

    A fact that all combinations share is an attribute, as in a result of `simulate`. Any other
    is a coordinate over the axes that it depends on.
    """
    grid = plan.grid
    coordinates: dict[str, Any] = {**grid.labels, "seed": plan.seeds, "episode": grid.jobs[0].stops}
    attributes = {}
    facts = []
    for combination, job in enumerate(grid.jobs):
        notes = dataset.notes(job, None if observed_c is None else float(observed_c[combination]))
        facts.append(identity.configuration(job) | {"notes": "\n".join(notes)})
        facts[-1] |= dataset.delay_source(job)
    for name in dict.fromkeys(name for fact in facts for name in fact):
        values = _by_axes(plan, [fact.get(name, "") for fact in facts])
        if name in grid.labels:
            if name in ("game", "delays"):
                coordinates[f"{name}_name"] = values
        elif values.ndim:
            coordinates[name] = values
        else:
            attributes[name] = values.values.item()

    names = [distinct(job.game.agent_names) for job in grid.jobs]
    coordinates["agent"] = names[0]
    if any(other != names[0] for other in names):
        most = max(map(len, names))
        coordinates["agent"] = [str(position) for position in range(most)]
        padded = [[*some, *[""] * (most - len(some))] for some in names]
        coordinates["agent_name"] = _by_axes(plan, padded, "agent")
    attributes |= {"experiment": plan.identifier, **dataset.provenance()}
    return dataset.selectable(xr.Dataset(coords=coordinates, attrs=attributes))


def dimensions(plan: Plan, variable: str) -> tuple[str, ...]:
    return (*plan.grid.labels, "seed", *("episode", "agent")[: len(plan.variables[variable])])


def variable_attributes(frame: xr.Dataset, variable: str) -> dict[str, str]:
    attributes = {"description": (records.GAP_VARIABLES | records.THEORY_VARIABLES)[variable]}
    if variable in records.GAP_VARIABLES and "gap_kind" in frame.attrs:
        attributes["gap_kind"] = frame.attrs["gap_kind"]
    return attributes


def _by_axes(plan: Plan, values: list[Any], *inner: str) -> xr.Variable:
    """A value for each combination, without the axes along which it stays the same."""
    array = np.array(values)
    shape = (*plan.grid.shape, *array.shape[1:])
    result = xr.Variable((*plan.grid.labels, *inner), array.reshape(shape))
    for axis in plan.grid.labels:
        if (result == (first := result.isel({axis: 0}))).all():
            result = first
    return result
