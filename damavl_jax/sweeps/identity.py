"""What makes two experiments the same: all that decides their results, but the seeds."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from damavl_jax.evaluation.gap import INFORMED
from damavl_jax.results import dataset
from damavl_jax.simulation.job import Job


def configuration(job: Job) -> dict[str, Any]:
    """The job's configuration, with each function of a user's named by what it computes."""
    facts = dataset.configuration(job)
    for name, computes in job.structure.functions.items():
        facts[name] = f"{facts.get(name, '')} (function {computes})".lstrip()
    return facts


def describe(job: Job, configured: dict[str, Any]) -> dict[str, Any]:
    """Plain data that is equal for jobs with equal results, whatever their games are called."""
    facts = dict(configured)
    facts["game"] = facts.pop("game_fingerprint")
    if job.structure.gap == INFORMED:  # In one step it may be called exact.
        facts["gap_kind"] = "informed"
    facts |= json.loads(facts.pop("settings"))
    facts |= {
        "record": digest(job.stops.astype("<i8").tobytes()),
        "observe_c": job.structure.observe_c,
    }
    return facts | ({"measure": list(job.structure.measures)} if job.structure.measures else {})


def of_experiment(descriptions: Sequence[dict[str, Any]]) -> str:
    return digest(json.dumps(descriptions, sort_keys=True).encode())


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
