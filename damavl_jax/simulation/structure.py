"""What one run is compiled for, what it is given, and what it carries from episode to episode."""

from typing import NamedTuple

from chex import ArrayTree
from jax import Array

from damavl_jax.arrays.loops import ByStep, Steps
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.arrays.tables import Table
from damavl_jax.delays.model import Drawing, Losses
from damavl_jax.evaluation.gap import Gap
from damavl_jax.evaluation.own import OwnMeasure
from damavl_jax.evaluation.unvisited import Unvisited
from damavl_jax.games.dynamics import Dynamics, Units
from damavl_jax.games.noise import Noise, NoiseNumbers
from damavl_jax.learning.agents.calls import Facts, InspectedAgent
from damavl_jax.learning.players import Group
from damavl_jax.learning.settings import Settings
from damavl_jax.learning.storage import Storage
from damavl_jax.simulation.script import Script
from damavl_jax.user_code.hashing import Identity


class Structure(NamedTuple):
    """Everything static. Runs with one structure and equal shapes share a compilation."""

    steps: Steps
    groups: tuple[Group, ...]
    drawing: Drawing  # the sampler of delays
    random_delays: bool  # whether the runs of a vector can have different delays
    delayed_steps: int  # all later steps have no delays
    noise: Noise | None
    dtype: str
    gap: str | None  # the kind that gives `episode_gap` and `output_gap`
    observe_c: bool
    measures: tuple[str, ...]
    pending: int  # with `history`, the slots of a cell's buffers, as in `Storage`
    history: int
    own_measures: tuple[OwnMeasure, ...] = ()
    constant_delay: bool = False  # whether a mailbox can count on one delay for all rewards
    per_episode: bool = False  # with `summed`, as in `DelayModel`
    summed: bool = False  # The players then see no delays, so `delayed_steps` is 0.
    delays_read_visit: bool = True
    appraised: bool = False  # whether the host evaluates the policies of a continuing game
    lockstep: bool = False  # whether a vector keeps once what is the same in all its runs
    logged: bool = False  # whether every move is logged
    measured: bool = True  # whether anything is recorded at the stops

    @property
    def in_order(self) -> bool:
        """Whether every agent releases in order, and skips nothing."""
        return all(group.learner.algorithm.release.as_in_the_paper for group in self.groups)

    @property
    def agent_groups(self) -> list[Group]:
        """Those whose agents have one memory, and no cells."""
        return [group for group in self.groups if isinstance(group.learner, InspectedAgent)]

    @property
    def has_cells(self) -> bool:
        return len(self.agent_groups) < len(self.groups)

    @property
    def in_own_terms(self) -> bool:
        """Whether anything reads payoffs and next states, which cells and gaps do not."""
        return bool(self.agent_groups or self.own_measures or self.summed)

    @property
    def counts_visits(self) -> bool:
        """Whether anything reads n′. An `Agent` does not."""
        has_gap = self.gap is not None or "ce_gap" in self.measures
        return self.has_cells or has_gap or self.delays_read_visit or self.logged

    @property
    def measures_policy(self) -> bool:
        return self.appraised or "policy" in self.measures or "nash_gap" in self.measures

    @property
    def reads(self) -> frozenset[str]:
        """The optional fields that any learner reads."""
        return frozenset().union(*(group.learner.reads for group in self.groups))

    @property
    def functions(self) -> dict[str, str]:
        """The hashes of a user's functions for delays, noise and measures, where there are any."""
        each = {"delays": self.drawing.identity, "noise": self.noise and self.noise.kind}
        each |= {f"measure {own.name}": own.identity for own in self.own_measures}
        return {name: x.lasting for name, x in each.items() if isinstance(x, Identity)}

    def storage(self, step: Index) -> Storage:
        delayed = (0 if self.steps.scanned else int(step)) < self.delayed_steps
        same_visits = self.lockstep and self.steps.width(step) == 1
        return Storage(
            states=self.steps.width(step),
            dtype=self.dtype,
            delayed=delayed,
            pending=self.pending,
            history=self.history,
            same_visits=same_visits,
            same_counts=same_visits and not (delayed and self.random_delays),
            stacked=self.steps.scanned,
        )

    def storage_for_gaps(self, step: Index) -> Storage:
        """An `Agent` counts every earlier visit as used, so beside one no gap has to wait."""
        storage = self.storage(step)
        if self.agent_groups:
            return storage.whatever_the_delays()._replace(delayed=False)
        return storage


class RunInputs(NamedTuple):
    """Everything traced that stays the same during a run."""

    game: Dynamics
    gaps: dict[str, Gap]  # by kind
    settings: tuple[Settings, ...]  # by group
    delays: ArrayTree  # the parameters of the sampler
    losses: Losses | None
    noise: NoiseNumbers | None
    script: Script | None = None  # what `replay` follows
    facts: dict[int, Facts] | None = None  # by group, for those of `agent_groups`
    shortfalls: Numbers = None  # for the regret of an agent that is alone
    unreached: Numbers = None  # [N, 2]: other steps and states, if agents are asked for a policy
    units: Units | None = None  # if rewards are summed
    unvisited: dict[str, Unvisited | None] | None = None  # by kind of gap, where that is costly


class Fault(NamedTuple):
    """Where each agent first met a number that cannot be used, `[M]` each."""

    flags: Array  # `Status`, or 0 if it never has
    episode: Array
    step: Array
    state: Array  # the game's own number


class Run(NamedTuple):
    """The state of one run."""

    seed: Array
    visit_counts: ByStep[Table]  # n′ of each state
    memories: tuple[ArrayTree, ...]  # of each group of players
    tallies: dict[str, ArrayTree]  # of each observer
    loss_chance: Array | None  # [M]: of each agent's next reward
    status: Array  # [M]: `Status` flags
    fault: Fault | None  # kept only if the run calls code of a user's
    unsummed: ArrayTree | None = None  # the payoffs in flight, if they are `summed`
    state: Array | None = None  # in which the next period of a continuing game starts
