"""One algorithm against another, on many candidates of one shape."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from damavl_jax.api import simulate
from damavl_jax.delays.model import DelayModel
from damavl_jax.engines.contract import Records
from damavl_jax.engines.programs import Engine
from damavl_jax.games.checks import distinct
from damavl_jax.games.game import Game
from damavl_jax.learning.algorithms import Algorithm, Team, own_settings
from damavl_jax.learning.settings import NAMES
from damavl_jax.results import dataset
from damavl_jax.simulation import preparing
from damavl_jax.simulation.job import Job
from damavl_jax.user_code import tracing

Problem = tuple[Game, DelayModel]


class Contestant(NamedTuple):
    job: Job
    records: Records
    engine: Engine


@dataclasses.dataclass(frozen=True)
class Contest:
    algorithms: tuple[Algorithm | Team, ...]  # the one to hurt, then the baseline if there is one
    variable: str  # episode_gap or output_gap
    preset: str
    settings: Mapping[str, Any]
    engine: str
    sizes: tuple[Mapping[str, int], ...] = ()

    def fitted(self, largest: Problem, episodes: int, seeds: int) -> "Contest":
        """With buffers that suit `largest`. All jobs get them, and so share a compilation."""
        jobs = [self._job(largest, algorithm, episodes, 1) for algorithm in self.algorithms]
        simulate.families(jobs, seeds, self.engine)  # which refuses what cannot fit
        sizes = ({"pending": x.structure.pending, "history": x.structure.history} for x in jobs)
        return dataclasses.replace(self, sizes=tuple(sizes))

    def play(
        self,
        problems: Sequence[Problem],
        episodes: int,
        record: int,
        seeds: np.ndarray,
        on_progress: Callable[[int], Any],
    ) -> list[list[Contestant]]:
        """For each problem, each algorithm's runs."""
        with tracing.functions_unchanged():
            jobs = [
                self._job(problem, algorithm, episodes, record).resized(**sizes)
                for algorithm, sizes in zip(self.algorithms, self.sizes, strict=True)
                for problem in problems
            ]
        families = simulate.families(jobs, len(seeds), self.engine)
        found = simulate.run_families(families, seeds, on_progress)
        engines = {label: family.engine for family in families for label in family.jobs}
        runs = [Contestant(one, found[label], engines[label]) for label, one in enumerate(jobs)]
        return [runs[index :: len(problems)] for index in range(len(problems))]

    def _job(
        self, problem: Problem, algorithm: Algorithm | Team, episodes: int, record: int
    ) -> Job:
        known = (*NAMES, *own_settings(algorithm))
        settings = {name: value for name, value in self.settings.items() if name in known}
        options: dict[str, Any] = {"preset": self.preset, "gap": "exact", "record": record}
        return preparing.prepare(*problem, algorithm, episodes, settings=settings, **options)

    def excess(self, runs: Sequence[Contestant]) -> np.ndarray:
        """For each seed, the gap less the baseline's, averaged over the run's second half.

        The gap at one episode would reward a cycle that happens to peak there.
        """
        first = runs[0].job
        late = 2 * first.stops > first.episodes
        gaps = [run.records[self.variable][:, late].mean(1, dtype=float) for run in runs]
        return gaps[0] - sum(gaps[1:])


def as_dataset(runs: Sequence[Contestant], seeds: np.ndarray) -> xr.Dataset:
    parts = [dataset.build(run.job, seeds, run.records, run.engine) for run in runs]
    return dataset.join(parts, "algorithm", distinct(run.job.algorithm.name for run in runs))
