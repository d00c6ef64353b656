"""G of the first states, now and summed over all episodes. The sum gives the output policy's."""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import means
from damavl_jax.arrays.tables import Row, Table
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.evaluation.gap import Gap, Q
from damavl_jax.games.dynamics import Dynamics, Values
from damavl_jax.learning.moves import Visit
from damavl_jax.learning.storage import Storage


class Sums(NamedTuple, Generic[Q]):
    """A first state. Its G changes only at a visit, so the sum is brought up to date only then.

    The row's count is the episode of that visit.
    """

    current: Q
    total: means.Running[Q]  # of the episodes before it


class PolicyValues(NamedTuple):
    """What each agent gets by following a policy, and by its best deviation."""

    episode: Values  # from the policy that starts from the present episode
    output: Values  # from the one that starts from a uniform episode up to it


def init(first: object, storage: Storage) -> Table:
    """`first` is G before any visit, with a first axis of first states."""
    sums = Sums(current=first, total=means.start(jax.tree.map(jnp.zeros_like, first)))
    return storage.whatever_the_delays().table(Row(np.ones(1, np.int32), sums))


def record(table: Table, visit: Visit, current: object) -> Table:
    """Note that the visited first state has this G from now on."""
    (since, old), episode = table.read(*visit.cell), visit.episode
    held = jax.tree.map(lambda x: x * (episode - since).astype(x.dtype), old.current)
    new = Sums(current=current, total=means.add(old.total, held))
    return table.write(*visit.cell, row=Row(episode, new))


def measure(gap: Gap, game: Dynamics, table: Table, episode: Array) -> PolicyValues:
    def mean(since: Array, current: Array, total: Array) -> Array:
        # XLA would turn a division into this product on one device, but not on several.
        share = 1 / episode.astype(total.dtype)
        result = (total + current * (episode + 1 - since).astype(total.dtype)) * share
        return jnp.where(episode > 0, result, current)

    since, sums = table.rows()
    overall = jax.tree.map(
        lambda *leaves: jax.vmap(mean)(since, *leaves), sums.current, sums.total.value
    )
    return PolicyValues(
        episode=gap.of_episode(game, sums.current), output=gap.of_episode(game, overall)
    )


def save(table: Table) -> SavedTrees:
    since, sums = table.rows()
    return {"since": since, "current": sums.current, "total": sums.total}


def load(table: Table, saved: SavedTrees) -> None:
    table.fill(Row(saved["since"], Sums(current=saved["current"], total=saved["total"])))
