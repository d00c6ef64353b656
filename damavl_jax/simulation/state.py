"""What one run is compiled for, what it is given, and what it carries from episode to episode."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays.loops import ByStep, Steps
from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.tables import Row, Table
from damavl_jax.delays.model import Drawing, Losses
from damavl_jax.evaluation import backward, regret, stream
from damavl_jax.evaluation.gap import Gap
from damavl_jax.evaluation.stream import GapStream
from damavl_jax.games.dynamics import Dynamics
from damavl_jax.games.noise import Noise
from damavl_jax.hashing import Identity
from damavl_jax.learning import means
from damavl_jax.learning.agents import Agents, AllCells, Group
from damavl_jax.learning.faults import Fault
from damavl_jax.learning.settings import Settings
from damavl_jax.learning.visits import Storage
from damavl_jax.simulation.script import Script


class Structure(NamedTuple):
    """Everything static. Runs with one structure and equal shapes share a compilation."""

    steps: Steps
    groups: tuple[Group, ...]
    drawing: Drawing  # the sampler of delays
    random_delays: bool  # whether the runs of a batch can have different delays
    delayed_steps: int  # all later steps have no delays
    dtype: str
    gap: str | None  # the kind that gives `episode_gap` and `output_gap`
    observe_c: bool
    measures: tuple[str, ...]
    pending: int  # with `history`, the slots of a cell's buffers, as in `Storage`
    history: int
    noise: Noise | None = None
    lockstep: bool = False  # whether a batch keeps once what is the same in all its runs

    @property
    def in_order(self) -> bool:
        """Whether every agent releases in order, and skips nothing."""
        return not any(group.learner.algorithm.release.drains for group in self.groups)

    @property
    def functions(self) -> dict[str, str]:
        """The hashes of a user's functions for `delays` and `noise`, where there are any."""
        both = {"delays": self.drawing.identity, "noise": self.noise and self.noise.kind}
        return {name: x.lasting for name, x in both.items() if isinstance(x, Identity)}

    def same_visits(self, step: Index) -> bool:
        """Whether the runs of a batch share this step's visit counts."""
        return self.lockstep and self.steps.width(step) == 1

    def storage(self, step: Index) -> Storage:
        delayed = (0 if self.steps.scanned else int(step)) < self.delayed_steps
        lockstep = self.same_visits(step) and not (delayed and self.random_delays)
        states = self.steps.width(step)
        return Storage(states, self.dtype, delayed, lockstep, self.pending, self.history)


class Inputs(NamedTuple):
    """Everything traced that stays the same during a run."""

    game: Dynamics
    gaps: dict[str, Gap]  # by kind
    settings: tuple[Settings, ...]  # by group
    delays: Any  # the parameters of the sampler
    losses: Losses | None
    script: Script | None = None
    noise: Any = None  # its `NoiseNumbers`


class Run(NamedTuple):
    """The state of one run."""

    episode: Array  # episodes played
    seed: Array
    status: Array  # [M]: `Status` flags
    fault: Fault | None  # kept only for code of a user's
    loss_chance: Array | None  # [M]: of each agent's next reward
    visits: ByStep  # a `Table` of each state's n
    cells: AllCells
    streams: dict[str, GapStream]  # by kind of gap
    policies: ByStep | None  # a `Table` of what each state played last, if a measure needs it
    returns: means.Running | None  # [M]: the rewards since the last record
    regrets: Table | None  # as in `evaluation/regret.py`


def init(structure: Structure, inputs: Inputs, seed: Array) -> Run:
    """A run before its first episode."""
    game, steps, measures = inputs.game, structure.steps, {*structure.measures}
    zeros, streams, sequences, policies = jnp.zeros(len(game.actions), np.int32), {}, None, None
    for kind, gap in inputs.gaps.items():
        options = structure.storage, structure.in_order, structure.same_visits(0)
        streams[kind], first = stream.init(gap, game, *options)
        if stream.draws_alone(gap):
            sequences = steps.select(lambda mean: mean.chances, first)
    if measures & {"policy", "nash_gap"}:
        uniform = backward.uniform_policies(game, structure.dtype)
        policies = steps.map(lambda step, x: structure.storage(step).table(x), uniform)

    def visits(step: Index) -> Table:
        shape, lockstep = (steps.width(step),), structure.same_visits(step)
        return Table.create(shape, Row(zeros[:1]), lockstep=lockstep)

    agents = Agents(structure.groups, inputs.settings, steps, seed)
    checked = any(group.learner.checked for group in structure.groups)
    checked |= bool(game.code or (structure.noise and structure.noise.function))
    return Run(
        episode=jnp.int32(0),
        seed=seed,
        status=zeros,
        fault=Fault(zeros, zeros, zeros, zeros) if checked else None,
        loss_chance=inputs.losses and zeros + inputs.losses.first,
        visits=steps.map(visits),
        cells=agents.init(game, structure.storage, sequences, structure.observe_c),
        streams=streams,
        policies=policies,
        returns=means.start(zeros.astype(structure.dtype)) if "returns" in measures else None,
        regrets=regret.init(game, structure.storage(0)) if "regret" in measures else None,
    )
