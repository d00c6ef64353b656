"""Why a run cannot be trusted from some episode on, as flags that are computed while it runs."""

import enum

import jax.numpy as jnp
import numpy as np
from jax import Array

_TOLERANCE = 1e-4


class Status(enum.IntFlag):
    """The first two say that a buffer was too small, so that an engine makes it larger."""

    PENDING_FULL = 1
    HISTORY_FULL = 2
    BAD_DELAY = 4
    NAN_POLICY = 8
    UNNORMALISED_POLICY = 16
    ILLEGAL_POLICY = 32
    BAD_NOISE = 64
    BAD_REWARD = 128
    BAD_TRANSITION = 256
    BAD_DEVIATION = 512  # either of those two, for actions that were not played


BAD_POLICY = Status.NAN_POLICY | Status.UNNORMALISED_POLICY | Status.ILLEGAL_POLICY


def flag(condition: Array, status: Status) -> Array:
    return jnp.where(condition, np.int32(status), np.int32(0))


def of_policy(probabilities: Array, legal: Array) -> Array:
    """The flags of what agents would play. The last axis of both arrays is the action."""
    total = probabilities.sum(-1)
    unnormalised = (abs(total - 1) > _TOLERANCE) | (probabilities < 0).any(-1)
    return (
        flag(jnp.isnan(total), Status.NAN_POLICY)
        | flag(unnormalised, Status.UNNORMALISED_POLICY)
        | flag(((probabilities > 0) & ~legal).any(-1), Status.ILLEGAL_POLICY)
    )


def explain_policy(flags: int, mask: str = "cell.legal", function: str = "act") -> str:
    """What `of_policy` found."""
    causes = {
        Status.NAN_POLICY: "are NaN",
        Status.UNNORMALISED_POLICY: "are negative or do not sum to 1",
        Status.ILLEGAL_POLICY: f"favour an illegal action. Mask them with {mask}",
    }
    cause = next(text for bit, text in causes.items() if flags & bit)
    return f"the probabilities from {function} {cause}."
