"""What an episode loop is compiled for, what it is given, and what it carries."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.delays.model import Losses, Sampler
from damavl_jax.evaluation import output, stream
from damavl_jax.lanes.tables import Table
from damavl_jax.learning import cells
from damavl_jax.learning.records import Sizes
from damavl_jax.learning.settings import Settings
from damavl_jax.learning.update import Method
from damavl_jax.simulation.layout import Layout, Outline


class Structure(NamedTuple):
    """Everything static. Runs with one structure and equal shapes share a compilation."""

    outline: Outline
    method: Method
    sampler: Sampler | None  # None if a script gives the delays
    random_delays: bool
    delayed_steps: int
    dtype: str
    observe_c: bool
    lanes: int
    flight: int
    lag: int

    def sizes(self, stage: int) -> Sizes:
        outline = self.outline
        count = outline.widths[stage] * (outline.horizon if outline.scanned else 1)
        delayed = stage < self.delayed_steps
        return Sizes(
            outline.horizon,
            len(outline.actions),
            max(outline.actions),
            count,
            self.lanes,
            self.dtype,
            delayed,
            lockstep=count == 1 and not (delayed and self.random_delays),
            flight=self.flight,
            lag=self.lag,
        )


class Script(NamedTuple):
    """A recorded run to replay. States are numbered as in the layout."""

    states: Any  # [K, H]
    actions: Any  # [K, H, M]
    chances: Any  # [K, H, M], or None to use the learner's own
    delays: Any  # [K, H, M]


class Inputs(NamedTuple):
    """Everything traced that stays the same during a run."""

    layout: Layout
    settings: Settings
    delays: Any
    losses: Losses | None
    script: Script | None = None


class Block(NamedTuple):
    """The changing part of a stage."""

    learners: cells.Learners
    stream: stream.Stream | None


class State(NamedTuple):
    episode: Array  # []: episodes played
    seeds: Array  # [lanes]
    status: Array  # [M, lanes]
    loss_chance: Array | None  # [M, lanes]
    blocks: tuple[Block, ...]
    roots: Table | None


def init(structure: Structure, inputs: Inputs, seeds: Array) -> State:
    outline, lanes = structure.outline, structure.lanes
    blocks = []
    for index, stage in enumerate(inputs.layout.stages):
        sizes = structure.sizes(index)
        step = index + np.arange(sizes.cells) // outline.widths[index]
        evaluator = rider = None
        if outline.evaluator and stage.evaluator:
            before = inputs.layout.stages[max(index - 1, 0)].evaluator or stage.evaluator
            evaluator = stream.init(outline.evaluator, stage.evaluator, before, sizes)
            if outline.evaluator == stream.INDEPENDENT:
                rider = stream.blank(stage.evaluator, lanes).chances
        ceilings = jnp.asarray(outline.horizon - step, np.int32)
        learners = cells.init(structure.method, sizes, ceilings, rider, structure.observe_c)
        blocks.append(Block(learners, evaluator))

    roots = None
    if constants := inputs.layout.stages[0].evaluator:
        first = jax.tree.map(lambda x: x[: len(inputs.layout.initial)], constants.first_mean)
        roots = output.init(stream.in_lanes(first, lanes), lanes)
    status = jnp.zeros((len(outline.actions), lanes), np.int32)
    chance = inputs.losses and status + inputs.losses.first
    return State(jnp.int32(0), seeds, status, chance, tuple(blocks), roots)
