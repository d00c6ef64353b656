"""One agent's cells: a visit releases, counts and acts, and its reward is then held."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.learning import census, means
from damavl_jax.learning.member import Lesson, Member, Place, empty_tally
from damavl_jax.learning.rules.common import (
    Held,
    Released,
    Rule,
    Sizes,
    Stamp,
    Status,
    Student,
    Tally,
    Visit,
    flag,
)
from damavl_jax.learning.rules.immediate import Immediate
from damavl_jax.learning.settings import Settings
from damavl_jax.learning.tables import Row, Table

_TOLERANCE = 1e-4


class Cells(NamedTuple):
    latest: Table  # each cell's `Tally`, if there are delays, and its value
    queue: Any
    census: Table | None


class Carrying(NamedTuple):
    """A learner's state or lesson, beside something to be averaged in its order of use."""

    own: Any
    rider: Any


class Decision(NamedTuple):
    policy: Array  # [A]
    value: Any
    tally: Tally
    rider: Any  # the riders' mean
    waiting: Array | None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Agent:
    """The functions of one agent's block of cells."""

    member: Member = dataclasses.field(metadata={"static": True})
    sizes: Sizes = dataclasses.field(metadata={"static": True})
    settings: Settings

    @property
    def rule(self) -> Rule:
        return self.member.algorithm.release if self.sizes.delayed else Immediate()

    def init(self, places: Place, riders: Any, observe_c: bool) -> Cells:
        """`places` and `riders`, the means before any is used, have an axis of cells."""
        member, sizes = self.member, self.sizes
        states, values = jax.vmap(member.init, (0, None))(places, self.settings)
        blank = member.taught.pick(member.taught.blank), jax.tree.map(lambda x: x[0], riders)
        lesson, tally = jax.tree.map(
            lambda x: x[None], (Carrying(*blank), empty_tally(sizes.dtype))
        )
        return Cells(
            sizes.table(Row(tally if sizes.delayed else None, values)),
            self.rule.init(Carrying(states, means.start(riders)), lesson, self._student(), sizes),
            census.init(sizes) if observe_c and sizes.delayed else None,
        )

    def release(self, cells: Cells, visit: Visit, step: Array) -> Released:
        """Use what may be used."""
        tally, value = cells.latest.read(visit.cell)
        tally = tally or empty_tally(self.sizes.dtype)
        return self.rule.release(cells.queue, visit, tally, self._student(step, value))

    def act(
        self, cells: Cells, visit: Visit, place: Place, released: Released
    ) -> tuple[Cells, Decision]:
        """Add the visits that still wait to T, and form the policy."""
        (visible, tally, waiting, learned), queue = released, cells.queue
        if learned is not None:
            queue = queue._replace(states=queue.states.write(visit.cell, row=learned))
        if self.sizes.delayed:
            tally = tally._replace(holding=tally.holding.plus(visit.number - 1 - tally.used))
        state, value = self.member.acted.restore(visible.own), cells.latest.read(visit.cell).data
        policy, value = self.member.act(state, place, visit.number, tally, value, self.settings)
        latest = cells.latest.write(
            visit.cell, row=Row(tally if self.sizes.delayed else None, value)
        )
        decision = Decision(policy, value, tally, visible.rider, waiting)
        return Cells(latest, queue, cells.census), decision

    def reward(
        self,
        cells: Cells,
        visit: Visit,
        step: Array,
        decision: Decision,
        lesson: Lesson,
        rider: Any,
        arrival: Array,
    ) -> tuple[Cells, Array]:
        """Hold a visit until its reward arrives. Also returns `Status` flags."""
        stamp = Stamp(visit.number, decision.tally.holding.to_float(self.sizes.dtype))
        held = Held(Carrying(self.member.taught.pick(lesson), rider), stamp, arrival)
        released = Released(None, decision.tally, decision.waiting)
        student = self._student(step, decision.value)
        queue, status = self.rule.hold(cells.queue, visit, held, released, student)
        counted, flags = census.count(cells.census, visit, arrival) if cells.census else (None, 0)
        return Cells(cells.latest, queue, counted), status | flags

    def _student(self, step: Any = None, latest: Any = None) -> Student:
        member = self.member

        def learn(
            state: Carrying, lesson: Carrying, stamp: Stamp, used: Array, skipped: Any = False
        ) -> Carrying:
            kept, rider = member.taught.restore(lesson.own), state.rider
            if lesson.rider is not None:
                rider = means.include(rider, lesson.rider, used, member.frame.horizon)
            own = member.update(state.own, kept, stamp, used, skipped, latest, step, self.settings)
            return Carrying(own, rider)

        return Student(
            learn, lambda state: Carrying(member.acted.pick(state.own), state.rider.value)
        )


def choose(probabilities: Array, draw: Array) -> Array:
    """The action at which the cumulative probability passes `draw`; never one of chance 0."""
    cumulative = list(itertools.accumulate(probabilities))
    passed = ((below <= draw) & (below < cumulative[-1]) for below in cumulative[:-1])
    return sum((each.astype(np.int32) for each in passed), jnp.zeros((), np.int32))


def explain(flags: int) -> str:
    """What `faults` found."""
    causes = {
        Status.NAN_POLICY: "are NaN",
        Status.UNNORMALISED_POLICY: "are negative or do not sum to 1",
        Status.ILLEGAL_POLICY: "favour an illegal action. Mask them with cell.legal",
    }
    return f"the probabilities from act {next(x for flag, x in causes.items() if flags & flag)}."


def faults(probabilities: Array, legal: Array) -> Array:
    """The `Status` flags of what a user's learner would play."""
    total = probabilities.sum()
    return (
        flag(jnp.isnan(total), Status.NAN_POLICY)
        | flag(
            (abs(total - 1) > _TOLERANCE) | (probabilities < 0).any(), Status.UNNORMALISED_POLICY
        )
        | flag(((probabilities > 0) & ~legal).any(), Status.ILLEGAL_POLICY)
    )
