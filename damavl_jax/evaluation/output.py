"""The first step's G, now and summed over all episodes, which is the output policy's."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.lanes import tables
from damavl_jax.learning import means


class Root(NamedTuple):
    """A first state. Its G changes only at a visit, so the sum is brought up to date only then."""

    current: Any
    since: Array  # the episode of that visit
    total: means.Running  # of the episodes before it


def init(first: Any, lanes: int) -> tables.Table:
    """`first` is G before any visit, with a first axis of first states."""
    since = jnp.ones((1, 1 if len(first[-1]) == 1 else lanes), np.int32)
    return tables.create(len(first[-1]), Root(first, since, means.start(first)), (lanes,))


def record(roots: tables.Table, state: Array, episode: Array, current: Any) -> tables.Table:
    root = roots.read(state)
    total = means.add(root.total, _held(root.current, episode - root.since))
    return roots.write(state, Root(current, episode, total))


def policies(roots: tables.Table, episode: Array) -> tuple[Any, Any]:
    """G of the episode policy and of the output policy after `episode`, for each first state."""
    root = roots.read_all()

    def mean(current: Array, total: Array) -> Array:
        span = (episode + 1 - root.since).reshape(len(total), *[1] * (total.ndim - 2), -1)
        # XLA would turn a division into this product on one device, but not on several.
        result = (total + current * span.astype(total.dtype)) * (1 / episode.astype(total.dtype))
        return jnp.where(episode > 0, result, current)

    return root.current, jax.tree.map(mean, root.current, root.total.value)


def _held(current: Any, episodes: Array) -> Any:
    return jax.tree.map(lambda x: x * means.align(episodes.astype(x.dtype), x), current)
