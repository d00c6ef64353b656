"""One algorithm against another, on many candidates of one shape."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from damavl_jax.delays.model import DelayModel
from damavl_jax.games.game import Game
from damavl_jax.simulation import dataset, job, tiling
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.records import Records
from damavl_jax.studies import batch

Problem = tuple[Game, DelayModel]


@dataclasses.dataclass(frozen=True)
class Contest:
    algorithms: tuple[str, ...]  # the one to hurt, then the baseline if there is one
    variable: str  # episode_gap or output_gap
    options: Mapping[str, Any]  # for `job.prepare`
    sizes: Mapping[str, Mapping[str, int]] = dataclasses.field(default_factory=dict)

    def fitted(self, largest: Problem, episodes: int, seeds: int) -> "Contest":
        """With buffers that suit `largest`. All jobs get them, and so share a compilation."""
        sizes = {}
        for name in self.algorithms:
            template = job.prepare(*largest, name, episodes, gap="exact", **self.options)
            fit = tiling.fit(template, seeds, tuple(jax.local_devices())).structure
            sizes[name] = {"lanes": fit.lanes, "flight": fit.flight, "lag": fit.lag}
        return dataclasses.replace(self, sizes=sizes)

    def play(
        self,
        problems: Sequence[Problem],
        episodes: int,
        record: int,
        seeds: np.ndarray,
        on_progress: Callable[[int], Any],
    ) -> list[list[tuple[Job, Records]]]:
        """For each problem, each algorithm's job and records."""
        options = {"gap": "exact", "record": record, **self.options}
        jobs = [
            job.prepare(*problem, name, episodes, **options).resized(**self.sizes[name])
            for name in self.algorithms
            for problem in problems
        ]
        runs = list(zip(jobs, batch.run(jobs, seeds, on_progress), strict=True))
        return [runs[index :: len(problems)] for index in range(len(problems))]

    def excess(self, runs: Sequence[tuple[Job, Records]]) -> np.ndarray:
        """For each seed, the gap less the baseline's, averaged over the run's second half.

        The gap at one episode would reward a cycle that happens to peak there.
        """
        first = runs[0][0]
        late = 2 * first.stops > first.episodes
        gaps = [arrays[self.variable][:, late].mean(1, dtype=float) for _, arrays in runs]
        return gaps[0] - sum(gaps[1:])


def as_dataset(runs: Sequence[tuple[Job, Records]], seeds: np.ndarray) -> xr.Dataset:
    parts = [dataset.build(one, seeds, arrays) for one, arrays in runs]
    return batch.join(parts, "algorithm", [one.algorithm for one, _ in runs])
