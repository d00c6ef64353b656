"""The learners of a block of cells: a visit opens a cell's row, and its reward closes it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.lanes import tables
from damavl_jax.lanes.kernel import finish_reads, materialize
from damavl_jax.lanes.wide import Wide
from damavl_jax.learning import flight, update
from damavl_jax.learning.algorithms import ALGORITHMS
from damavl_jax.learning.records import Released, Rule, Sample, Sizes, Visit
from damavl_jax.learning.rules import immediate
from damavl_jax.learning.settings import Settings
from damavl_jax.learning.values import Bounds


class Backlog(NamedTuple):
    """A cell's counts as of its latest visit. Steps without delays keep none."""

    holding: Wide
    used: Array
    holding_at_used: Array
    skipped: Array


class Cell(NamedTuple):
    visits: Array  # [1, lanes]
    bounds: Bounds
    queue: Any
    backlog: Backlog | None
    census: flight.Census | None


class Learners(NamedTuple):
    cells: tables.Table
    buffer: Any


class Opened(NamedTuple):
    """A cell between its action and its reward."""

    visit: Visit
    row: Cell
    released: Released
    decision: update.Decision


def _rule(method: update.Method, sizes: Sizes) -> Rule:
    return ALGORITHMS[method.algorithm].rule if sizes.delayed else immediate


def init(
    method: update.Method, sizes: Sizes, ceilings: Array, rider: Any, observe_c: bool
) -> Learners:
    """`ceilings` is each cell's first V̄, and `rider` a blank for `Sample.rider`."""
    zero = jnp.zeros((sizes.agents, sizes.lanes), sizes.dtype)
    no_loss = jnp.zeros((sizes.actions, *zero.shape), sizes.dtype)
    queue, buffer = _rule(method, sizes).init(Sample(Bounds(zero, zero), no_loss, rider), sizes)
    count = sizes.counts()
    backlog = Backlog(Wide(count, count), count, sizes.counts(dtype=sizes.dtype), count)
    row = Cell(
        jnp.zeros((1, sizes.count_lanes), np.int32),
        Bounds(zero, zero),
        queue,
        backlog if sizes.delayed else None,
        flight.start_census(sizes) if observe_c and sizes.delayed else None,
    )
    rows = jax.tree.map(lambda leaf: leaf[None], row)
    upper = ceilings.astype(sizes.dtype)[:, None, None] + zero[None]
    rows = rows._replace(bounds=Bounds(upper, zero[None]))
    return Learners(tables.create(sizes.cells, rows, (sizes.lanes,)), buffer)


def open_cell(
    method: update.Method,
    sizes: Sizes,
    settings: Settings,
    learners: Learners,
    cell: Array,
    step: Array,
    episode: Array,
    legal: Array | None,
) -> Opened:
    """Release, count, update the values and form the policy."""
    row: Cell = learners.cells.read(cell)
    visit = Visit(cell, materialize(row.visits + 1), episode)
    nothing = jnp.zeros((1, 1), np.int32)
    holding = row.backlog.holding if row.backlog else Wide(nothing, nothing)
    neutral = update.skipped_sample(method, settings, row.bounds)
    queue, released = _rule(method, sizes).release(
        row.queue, learners.buffer, visit, holding, neutral, sizes
    )
    decision = update.decide(
        method, settings, step, visit.number, holding, row.bounds, released, legal
    )
    return Opened(visit, row._replace(queue=queue), released, decision)


def close_cell(
    method: update.Method,
    sizes: Sizes,
    learners: Learners,
    opened: Opened,
    sample: Sample,
    arrival: Array,
) -> tuple[Learners, Array]:
    """Hold the visit's sample until it arrives. Also returns `Status` flags."""
    visit, row, released, decision = opened
    held = decision.holding.to_float(sizes.dtype)
    sample, held, _ = finish_reads((sample, held, released))
    queue, buffer, status = _rule(method, sizes).hold(
        row.queue, learners.buffer, visit, sample, arrival, held, sizes
    )
    backlog, census = row.backlog, row.census
    if backlog:
        skipped = backlog.skipped if released.skipped is None else released.skipped
        backlog = Backlog(decision.holding, released.used, released.holding_at_used, skipped)
    if census:
        census, census_status = flight.count(census, visit, arrival)
        status |= census_status
    row = Cell(visit.number, decision.bounds, queue, backlog, census)
    return Learners(learners.cells.write(visit.cell, row), buffer), status
