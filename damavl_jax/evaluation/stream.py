"""The streaming evaluator: the worth of the episode policy and the output policy as they grow.

After an episode, each visited state gets Q, the expectation under the policies just played of
the reward plus the next step's current worth. G is the α-weighted mean of a state's Qs, and
the state is now worth its G as of the largest used count. Nothing else of the past is needed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.evaluation import exact, informed, tree
from damavl_jax.lanes import tables
from damavl_jax.lanes.kernel import finish_reads, materialize
from damavl_jax.lanes.ops import largest, lookup
from damavl_jax.learning import means
from damavl_jax.learning.records import Released, Sizes, Status, Visit, flag

INFORMED, EXACT, INDEPENDENT = "informed", "exact", "independent"
"""The evaluators. The last is the exact gap of agents who draw alone."""


class Tables(NamedTuple):
    """The evaluator's constants for a block of cells."""

    model: informed.Model | None
    links: tree.Links | None
    first_mean: Any  # G before any visit is used, with a first axis of cells
    first_shown: Any


class Row(NamedTuple):
    mean: means.Running  # G of all visits
    top: Array | None  # the largest used count
    at_top: Any  # G as of then


class Stream(NamedTuple):
    rows: tables.Table | None
    history: tables.Table | None  # G as of the latest visits
    shown: tables.Table  # what the step before needs of each state


class Played(NamedTuple):
    """What the evaluator needs of a visit."""

    visit: Visit
    row: Array  # of the game's tables
    policy: Array
    legal: Array | None
    released: Released


def in_lanes(rows: Any, lanes: int) -> Any:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf[..., None], (*leaf.shape, lanes)), rows)


def blank(constants: Tables, lanes: int) -> Any:
    """A G of zeros."""
    return jax.tree.map(lambda x: jnp.zeros((*x.shape[1:], lanes), x.dtype), constants.first_mean)


def init(kind: str, constants: Tables, before: Tables, sizes: Sizes) -> Stream:
    """`before` belongs to the block that reads this one's `shown` table."""
    read_together = kind != INFORMED or (before.model is not None and before.model.targets is None)
    first = in_lanes(constants.first_shown, sizes.lanes)
    shown = tables.create(len(first[-1]), first, (sizes.lanes,), lanes_last=read_together)
    if kind == INDEPENDENT:
        return Stream(None, None, shown)
    first = in_lanes(constants.first_mean, sizes.lanes)
    row = Row(means.Running(first, jax.tree.map(jnp.zeros_like, first)), None, None)
    history = None
    if sizes.delayed:
        row = row._replace(top=jnp.zeros((1, sizes.count_lanes), np.int32), at_top=first)
        history = sizes.ring(sizes.lag, blank(constants, sizes.lanes), per_agent=False)
    return Stream(tables.create(sizes.cells, row, (sizes.lanes,)), history, shown)


def observe(
    kind: str,
    constants: Tables,
    sizes: Sizes,
    actions: tuple[int, ...],
    stream: Stream,
    played: Played,
    later: tuple[tables.Table | None, Array] | None,
) -> tuple[Stream, Any, Any, Array]:
    """Take in a visit, after those of the later steps.

    `later` is the next step's `shown` table (None for this block's own) and its first row.
    Returns the stream, the state's current G, the learner's `rider`, and `Status` flags.
    """
    cell, number = played.visit.cell, played.visit.number[0]
    status, row = jnp.int32(0), None
    current: Any
    if stream.rows is None:
        # Each agent's sequences are averaged in its own order of use, so its learner does that.
        first = lookup(constants.first_mean.chances, cell)
        released = played.released
        current = exact.Sequences(None, means.where(released.used > 0, released.mean.rider, first))
    else:
        row = stream.rows.read(cell)
        current = row.mean.value
        if stream.history is not None:
            top = materialize(largest(played.released.used))
            stored = stream.history.read(sizes.slot(cell, top, sizes.lag))
            current = materialize(means.where(top > row.top, stored, row.at_top))
            status = flag((top > row.top) & (number - top > sizes.lag), Status.LAG_FULL)[None]
            row = row._replace(top=top, at_top=current)

    shown = informed.worth(current, played.legal) if kind == INFORMED else current
    stream = stream._replace(shown=stream.shown.write(cell, shown))
    ahead = later and (stream.shown if later[0] is None else later[0], later[1])
    model: Any = constants.model
    links: Any = constants.links
    if row is None or stream.rows is None:
        return stream, current, exact.extend(links, played.row, played.policy, ahead), status

    expected: Any
    if kind == INFORMED:
        expected = informed.expect(model, played.row, played.policy, ahead, actions)
    else:
        expected = exact.expect(model, links, played.row, played.policy, ahead, actions)
    expected, current = finish_reads((expected, current))
    row = row._replace(mean=means.include(row.mean, expected, number, sizes.horizon))
    history = stream.history
    if history is not None:
        history = history.write(sizes.slot(cell, number, sizes.lag), row.mean.value)
    return Stream(stream.rows.write(cell, row), history, stream.shown), current, None, status
