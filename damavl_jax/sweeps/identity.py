"""What makes two experiments the same: all that decides their results, but the seeds."""

import hashlib
import json
import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from damavl_jax.simulation import dataset
from damavl_jax.simulation.job import Job


def configuration(job: Job) -> dict[str, Any]:
    """The job's configuration, with functions named by what they compute."""
    facts = dataset.configuration(job)
    count = jax.ShapeDtypeStruct((), np.int32)
    schedules = {
        name: _computation(value, count) for name, value in job.overrides.items() if callable(value)
    }
    facts["settings"] = json.dumps(json.loads(facts["settings"]) | schedules)
    if function := getattr(job.delays.sampler, "function", None):
        key = jax.eval_shape(jax.random.key, 0)
        facts["delays"] += f" ({_computation(function, key, *[count] * 5)})"
    return facts


def describe(job: Job) -> dict[str, Any]:
    """Plain data that is equal for jobs with equal results, whatever their games are called."""
    facts = configuration(job)
    facts["game"] = facts.pop("game_fingerprint")
    facts |= json.loads(facts.pop("settings"))
    stops = digest(job.stops.astype("<i8").tobytes())
    return facts | {"record": stops, "observe_c": job.structure.observe_c}


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _computation(function: Callable, *arguments: Any) -> str:
    """A hash of the traced function, which unlike its `repr` is the same in every process."""
    with jax.numpy_dtype_promotion("standard"):
        traced = jax.make_jaxpr(function)(*arguments)
    text = re.sub(r" at 0x[0-9a-f]+", "", str(traced)).encode()
    return "function " + digest(text + b"".join(map(_bytes, traced.consts)))


def _bytes(constant: Any) -> bytes:
    is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()
