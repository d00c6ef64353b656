"""A sweep's coordinates and attributes."""

import hashlib
from typing import Any

import numpy as np
import xarray as xr

from damavl_jax.engines.verification import checks
from damavl_jax.games.checks import distinct
from damavl_jax.results import dataset
from damavl_jax.simulation import variables
from damavl_jax.sweeps import aliases, faults, rows
from damavl_jax.sweeps.experiment import AXES
from damavl_jax.sweeps.plan import Plan


class Findings:
    """What is known of each combination only once it has run."""

    def __init__(self, plan: Plan) -> None:
        self.plan, count = plan, len(plan.grid.jobs)
        self.observed_c = np.zeros(count) if "observed_c" in plan.variables else None
        self.engines, self.checks = np.zeros((2, count), np.uint8)
        self.notes = dict.fromkeys(range(count), "")
        self._faults = {name: set(each) for name, each in plan.faults.items()}
        self._alike = np.full(count, len(plan.seeds) > 1)  # whether its runs have all been equal
        self._first: dict[int, bytes] = {}  # a hash of one of them

    def needed(self) -> list[str]:
        """The variables that `add` must still be given."""
        return [x for x in self.plan.variables if x == "observed_c" or self._alike.any()]

    def add(self, found: rows.Rows, engine_notes: list[str]) -> None:
        """`engine_notes` says for each family why its engine was not the first choice."""
        kept = rows.positions(found["seed"], self.plan.seeds) >= 0
        combinations = found["combination"][kept]
        np.bitwise_or.at(self.engines, combinations, found[rows.ENGINE][kept])
        np.bitwise_or.at(self.checks, combinations, found[rows.CHECKS][kept])
        if self.observed_c is not None:
            np.fmax.at(self.observed_c, combinations, found["observed_c"][kept].max(1))
        for row, combination in zip(np.flatnonzero(kept), combinations.tolist(), strict=True):
            if self._alike[combination]:
                run = hashlib.sha256(b"".join(found[x][row].tobytes() for x in self.plan.variables))
                first = self._first.setdefault(combination, run.digest())
                self._alike[combination] = first == run.digest()
        for family, note in zip(self.plan.families, engine_notes, strict=False):
            if note:
                self.notes |= dict.fromkeys(family.jobs.keys() & combinations.tolist(), note)

    def facts(self, combination: int) -> dict[str, str]:
        observed = None if self.observed_c is None else float(self.observed_c[combination])
        notes = [
            *dataset.notes(self.plan.grid.jobs[combination], observed, self._alike[combination]),
            self.notes[combination],
            self.plan.doubt(int(self.checks[combination])),
            aliases.ASSUMED * self.plan.aliases.assumed,
            faults.note([name for name, each in self._faults.items() if combination in each]),
        ]
        engines = (
            name for name, bit in rows.ENGINE_BITS.items() if self.engines[combination] & bit
        )
        return {
            "engine": "+".join(engines),
            "verified": checks.describe(int(self.checks[combination])),
            "notes": "\n".join(filter(None, notes)),
        }


def frame(plan: Plan, findings: Findings) -> xr.Dataset:
    """The result without its variables.

    A fact that all combinations share is an attribute, as in a result of `simulate`. Any other
    is a coordinate over the axes that it depends on.
    """
    grid = plan.grid

    def free(name: str) -> str:
        """A fact gives way to a user's setting of the same name."""
        return free(name + "_") if name in grid.labels else name

    coordinates: dict[str, Any] = {**grid.labels, "seed": plan.seeds, "episode": grid.jobs[0].stops}
    attributes = {}
    facts = [
        plan.configurations[combination] | findings.facts(combination) | dataset.remarks(job)
        for combination, job in enumerate(grid.jobs)
    ]
    for name in dict.fromkeys(name for fact in facts for name in fact):
        values = _by_axes(plan, [fact.get(name, "") for fact in facts])
        if name in grid.labels and name in AXES:
            if name in ("game", "delays"):
                coordinates[free(f"{name}_name")] = values
        elif values.ndim:
            coordinates[free(name)] = values
        else:
            attributes[free(name)] = values.values.item()

    names = [distinct(job.game.agent_names) for job in grid.jobs]
    coordinates["agent"] = names[0]
    if any(other != names[0] for other in names):
        most = max(map(len, names))
        coordinates["agent"] = [str(position) for position in range(most)]
        padded = [[*some, *[""] * (most - len(some))] for some in names]
        coordinates[free("agent_name")] = _by_axes(plan, padded, "agent")
    coordinates |= dataset.numbered_axes(plan.variables)
    attributes |= {"experiment": plan.identifier, **dataset.provenance()}
    return dataset.selectable(xr.Dataset(coords=coordinates, attrs=attributes))


def dimensions(plan: Plan, variable: str) -> tuple[str, ...]:
    return (*plan.grid.labels, "seed", *plan.variables[variable].sizes)


def variable_attributes(plan: Plan, frame: xr.Dataset, variable: str) -> dict[str, str]:
    attributes = {"description": plan.variables[variable].meaning}
    if variable in variables.GAP_VARIABLES and "gap_kind" in frame.attrs:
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
