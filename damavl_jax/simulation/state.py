"""What one run is compiled for, what it is given, and what it carries."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.delays.model import Drawing, Losses
from damavl_jax.evaluation import output, stream
from damavl_jax.learning import means
from damavl_jax.learning.cells import Agent, Cells
from damavl_jax.learning.member import Member, Place
from damavl_jax.learning.rules.common import Sizes
from damavl_jax.learning.settings import Settings
from damavl_jax.learning.tables import Row, Table
from damavl_jax.simulation.layout import Layout, Outline


class Group(NamedTuple):
    """The agents that follow one algorithm with the same settings."""

    member: Member
    agents: tuple[int, ...]

    def part(self, array: Any) -> Any:
        """Its own entries of an array over all agents."""
        whole = array is None or len(array) == len(self.agents)
        return array if whole else jnp.stack([array[agent] for agent in self.agents])


class Structure(NamedTuple):
    """Everything static. Runs with one structure and equal shapes share a compilation."""

    outline: Outline
    groups: tuple[Group, ...]
    drawing: Drawing
    random_delays: bool  # whether the runs of a batch can have different delays
    delayed_steps: int
    dtype: str
    observe_c: bool
    measures: tuple[str, ...]
    flight: int
    lag: int
    lockstep: bool = False  # whether a batch keeps once what is the same in all its runs
    one_by_one: bool = False  # whether the runs of a batch take turns to drain and to evaluate

    def same_visits(self, stage: int) -> bool:
        return self.lockstep and self.outline.widths[stage] == 1

    def sizes(self, stage: int) -> Sizes:
        delayed = stage < self.delayed_steps
        lockstep = self.same_visits(stage) and not (delayed and self.random_delays)
        cells = self.outline.cells(stage)
        return Sizes(cells, self.dtype, delayed, lockstep, self.flight, self.lag)

    def agents(self, stage: int, settings: tuple[Settings, ...]) -> list[Agent]:
        """The functions of each group's agents."""
        pairs = zip(self.groups, settings, strict=True)
        return [Agent(group.member, self.sizes(stage), values) for group, values in pairs]

    def by_agent(self, parts: list[Any]) -> Any:
        """The groups' pytrees as one over all agents."""
        if len(parts) == 1:
            return parts[0]
        places = {
            m: (g, i) for g, group in enumerate(self.groups) for i, m in enumerate(group.agents)
        }
        order = [places[agent] for agent in range(len(places))]
        return jax.tree.map(lambda *x: jnp.stack([x[g][i] for g, i in order]), *parts)


class Script(NamedTuple):
    """A recorded run to replay. States are numbered as in the layout."""

    states: Any  # [K, H]
    actions: Any  # [K, H, M]
    chances: Any  # [K, H, M], or None to use the learner's own
    delays: Any  # [K, H, M]


class Inputs(NamedTuple):
    """Everything traced that stays the same during a run."""

    layout: Layout
    settings: tuple[Settings, ...]  # by group
    delays: Any
    losses: Losses | None
    script: Script | None = None


class Block(NamedTuple):
    """The changing part of a stage."""

    visits: Table
    cells: tuple[Cells, ...]  # by group, with a first axis of its agents
    streams: dict[str, stream.Stream]
    policies: Table | None  # what each cell played last, if a measure needs it


class Fault(NamedTuple):
    """Where each agent first gave probabilities that cannot be played, `[M]` each."""

    flags: Array
    episode: Array
    step: Array
    state: Array


class State(NamedTuple):
    episode: Array  # episodes played
    seed: Array
    status: Array  # [M]
    fault: Fault | None  # kept only for code of a user's
    loss_chance: Array | None  # [M]
    returns: means.Running | None  # [M]: the rewards since the last record
    blocks: tuple[Block, ...]
    roots: dict[str, Table]


def init(structure: Structure, inputs: Inputs, seed: Array) -> State:
    layout, zeros = inputs.layout, jnp.zeros(len(structure.outline.actions), np.int32)
    checked = any(group.member.checked for group in structure.groups)
    return State(
        jnp.int32(0),
        seed,
        zeros,
        Fault(zeros, zeros, zeros, zeros) if checked else None,
        inputs.losses and zeros + inputs.losses.first,
        means.start(zeros.astype(structure.dtype)) if "returns" in structure.measures else None,
        tuple(_block(structure, inputs, index) for index in range(len(layout.stages))),
        {
            kind: output.init(stream.first_rows(x, len(layout.initial)), structure.same_visits(0))
            for kind, x in layout.stages[0].starts.items()
        },
    )


def _block(structure: Structure, inputs: Inputs, index: int) -> Block:
    outline, sizes, stage = structure.outline, structure.sizes(index), inputs.layout.stages[index]
    rows = outline.rows(index, stage.rules)
    legal = jax.vmap(lambda row: outline.legal(stage.rules, row))(rows)
    steps, states = jnp.asarray(outline.steps(index)), jnp.maximum(stage.rules.states[rows], 0)
    alone = stage.starts.get(stream.INDEPENDENT)
    riders = alone and alone.mean.chances.swapaxes(0, 1)

    def cells(group: Group, agent: Agent) -> Cells:
        def one(legal: Array, riders: Any) -> Cells:
            return agent.init(Place(steps, states, legal), riders, structure.observe_c)

        return jax.vmap(one)(group.part(legal.swapaxes(0, 1)), group.part(riders))

    policies = None
    if {"policy", "nash_gap"} & {*structure.measures}:
        allowed = legal.astype(structure.dtype)
        policies = sizes.table(allowed / jnp.maximum(allowed.sum(-1, keepdims=True), 1))
    before = inputs.layout.stages[max(index - 1, 0)].model
    together = before is not None and before.targets is None
    return Block(
        Table.create((sizes.cells,), Row(sizes.zeros()[0]), lockstep=structure.same_visits(index)),
        tuple(map(cells, structure.groups, structure.agents(index, inputs.settings))),
        {kind: stream.init(kind, start, sizes, together) for kind, start in stage.starts.items()},
        policies,
    )
