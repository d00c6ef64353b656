"""The runs behind the paper's Figure 1, and two controls that its claims need."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from damavl_jax import delays as delay_models
from damavl_jax.api import simulate
from damavl_jax.delays.model import NEVER, DelayModel, Site
from damavl_jax.engines import resources
from damavl_jax.engines.contract import record_bytes
from damavl_jax.engines.verification.checks import Verify
from damavl_jax.errors import whole
from damavl_jax.results import dataset
from damavl_jax.simulation import preparing
from damavl_jax.simulation.job import Job

STUDY = "paper"
"""The attribute `study` of the results."""

LOSSY_C = 6
"""C for the lossy sequence: the rewards lost in each ten. No constant meets Assumption 2 there."""

_RECORDS = 200


class Curve(NamedTuple):
    algorithm: str
    delays: preparing.DelaySpec
    c: int | None = None


def _without_losses() -> DelayModel:
    """The lossy sequence with every infinite delay replaced by 0."""
    table = np.zeros((3, 2, 1, 1))
    table[1:, 0] = 5
    return dataclasses.replace(delay_models.array(table), name="paper-lossy without losses")


RUNS = {
    "damavl": Curve("damavl", "paper"),
    "naive": Curve("naive", "paper"),
    "naive-shared": Curve("naive-shared", "paper"),
    "damavl-x4": Curve("damavl", "paper:scale=4"),
    "damavl-x9": Curve("damavl", "paper:scale=9"),
    "skip": Curve("skip", "paper-lossy", LOSSY_C),
    "skip-age": Curve("skip-age", "paper-lossy", LOSSY_C),
    "no-skipping": Curve("damavl", "paper-lossy", LOSSY_C),
    "skip-lossless": Curve("skip", _without_losses(), LOSSY_C),
}


def prepare(episodes: int, seeds: int) -> tuple[dict[str, Job], np.ndarray]:
    """Each run's job, and the seeds. Refuses a size that cannot be judged or does not fit."""
    episodes = whole("episodes", episodes, 10, preparing.MAX_EPISODES)
    chosen = preparing.seed_list(whole("seeds", seeds, 2))
    jobs = {
        name: preparing.prepare(
            "paper",
            run.delays,
            run.algorithm,
            episodes,
            settings={} if run.c is None else {"c": run.c},
            gap="exact",
            record=_RECORDS,
        )
        for name, run in RUNS.items()
    }
    # Joining the runs copies them.
    size = 2 * len(chosen) * sum(map(record_bytes, jobs.values()))
    resources.require_host_memory(size, "the results", "Lower seeds.")
    simulate.families(list(jobs.values()), len(chosen))  # which refuses what cannot fit
    return jobs, chosen


def run(
    jobs: dict[str, Job],
    seeds: np.ndarray,
    announce: Callable[[str], None],
    verify: Verify = "auto",
) -> xr.Dataset:
    """The results over `run`, `seed` and `episode`. `announce` gets each run's name first."""
    parts = []
    for name, one in jobs.items():
        announce(name)
        parts.append(simulate.run_job(one, seeds, progress=True, verify=verify))
    return dataset.join(parts, "run", list(jobs)).assign_attrs(study=STUDY)


def lost_rewards(episodes: int) -> int:
    """How many rewards the first agent loses on the lossy sequence."""
    model, zero, visits = delay_models.paper_lossy(), np.int32(0), np.arange(1, episodes + 1)
    site = Site(zero, zero, zero, visits, visits, zero, zero, 2, 3)  # type: ignore[arg-type]
    return int(np.count_nonzero(model.sampler(model.parameters, site) == NEVER))
