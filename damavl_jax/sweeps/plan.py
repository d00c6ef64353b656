"""What a sweep will compile, run and store, worked out before anything is allocated."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from damavl_jax.engines import family, programs, resources
from damavl_jax.engines.family import Family
from damavl_jax.engines.verification import checks
from damavl_jax.engines.verification.checks import Check
from damavl_jax.errors import InputError
from damavl_jax.simulation import variables
from damavl_jax.simulation.variables import Variable
from damavl_jax.sweeps import aliases, extension, growth, identity
from damavl_jax.sweeps.aliases import Aliases
from damavl_jax.sweeps.experiment import Experiment, reported_at
from damavl_jax.sweeps.extension import Past
from damavl_jax.sweeps.faults import Faults
from damavl_jax.sweeps.grid import Grid, expand
from damavl_jax.sweeps.growth import Growth
from damavl_jax.sweeps.matching import Side
from damavl_jax.user_code import tracing

CHUNK_BYTES = 32 * 2**20
"""Finished runs are written out once they take this much."""


class Plan(NamedTuple):
    grid: Grid
    families: list[Family]  # their jobs are keyed by combination
    seeds: np.ndarray  # ascending
    variables: dict[str, Variable]  # padded to the largest game
    dtype: np.dtype
    configurations: list[dict[str, Any]]  # by combination
    descriptions: list[dict[str, Any]]
    identifier: str  # equal for experiments that differ only in their seeds
    past: Past
    keep_state: bool
    aliases: Aliases
    growth: Growth
    check: Check  # what becomes of native programs
    frames: dict[str, str]  # as from `aliases.frames`
    faults: Faults  # of the runs that earlier versions stored; none until a folder is claimed

    @property
    def identifiers(self) -> tuple[str, ...]:
        """All that stand for this experiment, or for a part of it, in its folder."""
        return self.identifier, *self.aliases.identifiers, *self.growth.smaller

    @property
    def side(self) -> Side:
        """The experiment, to be matched with a folder's."""
        return Side(labels=self.grid.labels, descriptions=self.descriptions, frames=self.frames)

    @property
    def run_bytes(self) -> int:
        return self.dtype.itemsize * sum(math.prod(x.shape) for x in self.variables.values())

    @property
    def episodes(self) -> int:
        return self.grid.jobs[0].episodes

    @property
    def devices(self) -> tuple:
        return self.families[0].engine.devices

    @property
    def memory(self) -> int:
        """Bytes, while running."""
        setups = [each.setup for each in self.families]
        batches = max(x.size.bytes * min(x.size.at_once, x.batches) for x in setups)
        return batches + 2 * min(
            CHUNK_BYTES, len(self.grid.jobs) * len(self.seeds) * self.run_bytes
        )

    def doubt(self, stored: int) -> str:
        """Why stored runs with these `Check` flags fall short of the plan's own, if they do."""
        waived = any(each.engine.check == Check.OFF for each in self.families)
        return checks.doubt(stored & ~Check.OFF if waived else stored)

    def family_of(self, combination: int) -> Family:
        return next(each for each in self.families if combination in each.jobs)


def make(experiment: Experiment, folder: Path | None = None) -> Plan:
    """Refuses an experiment of which any combination is wrong or cannot fit in memory.

    If the `folder` holds a shorter sweep that kept its states, the plan goes on from that.
    """
    with reported_at(experiment.place):
        engine = programs.choose(experiment.engine)
        experiment, past = extension.continued(experiment, folder)
    with tracing.functions_unchanged():
        grid, seeds = expand(experiment), np.sort(experiment.seeds)
        configurations = [identity.configuration(job) for job in grid.jobs]
        descriptions = list(map(identity.describe, grid.jobs, configurations))
        frames = aliases.frames(grid.jobs, descriptions)
        today = Side(labels=grid.labels, descriptions=descriptions, frames=frames)
        others = aliases.find(grid, today, folder, experiment.assume_unchanged)
    with reported_at(experiment.place):
        size = 24 * len(grid.jobs) * len(seeds)
        resources.require_host_memory(size, "the list of runs", "Lower seeds.")

    visits, families = len(seeds) * sum(job.visits for job in grid.jobs), []
    engine = engine._replace(check=checks.wanted(experiment.verify, visits))
    for jobs in family.group(grid.jobs):
        largest = max(jobs, key=lambda c: jobs[c].structure.pending + jobs[c].structure.history)
        with reported_at(experiment.place + (f" ({grid.name(largest)})" if grid.labels else "")):
            families.append(Family(jobs, len(seeds), engine))
    with reported_at(experiment.place):
        described = _variables(families, grid)
    dtype = np.result_type(*{job.structure.dtype for job in grid.jobs})

    grown = growth.find(grid.labels, descriptions, folder, past, others.restated)
    identifier = identity.of_experiment(descriptions)
    keep_state = past.kept if experiment.keep_state is None else experiment.keep_state
    return Plan(
        grid=grid,
        families=families,
        seeds=seeds,
        variables=described,
        dtype=dtype,
        configurations=configurations,
        descriptions=descriptions,
        identifier=identifier,
        past=past,
        keep_state=keep_state,
        aliases=others,
        growth=grown,
        check=engine.check,
        frames=frames,
        faults={},
    )


def _variables(families: list[Family], grid: Grid) -> dict[str, Variable]:
    found: dict[str, Variable] = {}
    for name, own in (item for x in families for item in variables.of(x.first).items()):
        found[name] = variables.widest(name, found.get(name, own), own)
        for clash in {name, *own.sizes} & grid.labels.keys():
            raise InputError(f"{clash} is both a measure and a swept setting. Rename the setting.")
    return found
