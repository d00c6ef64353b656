"""Calls to a learner's three functions. A `Move` becomes the `Feedback` that a user sees."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import draws
from damavl_jax.errors import InputError
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning import returned
from damavl_jax.learning.algorithms import Algorithm
from damavl_jax.learning.cells.learner import Cell, Feedback, Learner, LearnerState, Value
from damavl_jax.learning.cells.rules.contract import Kept, Skip, Turn
from damavl_jax.learning.moves import Bounds, Counts, Move
from damavl_jax.learning.on_demand import ON_DEMAND
from damavl_jax.learning.probe import Selection
from damavl_jax.learning.settings import Settings


class Place(NamedTuple):
    """Where a cell is."""

    step: Array
    state: Array  # the game's own number
    legal: Array  # [A]
    agent: Array
    serial: Array  # different for every cell. With the seed it decides the cell's keys.
    seed: Array


@dataclasses.dataclass(frozen=True)
class InspectedLearner:
    """What `inspection.inspect` has found out about a learner. It is a `players.Inspected`."""

    digest: str
    sizes: Sizes
    dtype: str
    reads: frozenset[str]
    checked: bool
    algorithm: Algorithm = dataclasses.field(compare=False)
    acted_on: Selection = dataclasses.field(compare=False)  # of the state, by `act`
    learned_from: Selection = dataclasses.field(compare=False)  # of a `Move`, by `update`
    reads_state: bool = dataclasses.field(default=False, compare=False)
    draws_policy: bool = dataclasses.field(default=False, compare=False)
    identity: str = dataclasses.field(default="", compare=False)

    @property
    def learner(self) -> Learner:
        return cast(Learner, self.algorithm.learner)

    @property
    def blank_move(self) -> Move:
        return self.learned_from.restore({})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CellLearner:
    """A learner with its settings. For a release rule it is the `Updater`."""

    inspected: InspectedLearner = dataclasses.field(metadata={"static": True})
    settings: Settings

    def init(self, place: Place) -> tuple[LearnerState, Value]:
        """A cell's first state and value."""
        cell = self._cell(place, jnp.zeros((), np.int32), Counts.zeros(self.inspected.dtype), None)
        result = self.inspected.learner.init(cell)
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError(f"it must return (state, value), not {returned.describe(result)}.")
        key = "cell.key, which is new at each visit"
        return returned.as_arrays(result, self.inspected.dtype, "a state or value", key)

    def act(
        self, state: LearnerState, place: Place, number: Array, counts: Counts, value: Value
    ) -> tuple[Array, Value]:
        """The policy `[A]` and the new value, at the visit with this `number`."""
        result = self.inspected.learner.act(state, self._cell(place, number, counts, value))
        if not isinstance(result, tuple) or len(result) != 2:
            found = returned.describe(result)
            raise InputError(f"it must return (probabilities, value), not {found}.")
        blank = cast(Array, np.zeros(self.inspected.sizes.actions, self.inspected.dtype))
        policy = returned.like(blank, result[0], "probabilities", "one for each of cell.actions")
        return policy, returned.like(value, result[1], "value")

    def update(
        self, state: LearnerState, move: Move, turn: Turn, skip: Skip | None = None
    ) -> LearnerState:
        """The state after it has used one more move."""
        skipped = jnp.asarray(skip.skipped if skip else False)
        reads, sizes = self.inspected.reads, self.inspected.sizes

        def unless_skipped(name: str, otherwise: Array | int = 0) -> Array:
            """A field on demand."""
            if name not in reads:
                return ON_DEMAND
            return jnp.where(skipped, otherwise, getattr(move, name))

        waited = skip.episode - move.episode if skip and move.episode is not None else 0
        latest = skip.latest_value if skip else move.value
        feedback = Feedback(
            action=move.action,
            chance=move.chance,
            policy=move.policy,
            reward=jnp.where(skipped, 0, move.reward),
            value=move.value,
            next_value=move.next_value,
            visit=turn.number,
            holding=turn.holding,
            used=turn.used,
            skipped=skipped,
            latest_value=jax.tree.map(lambda x: jnp.where(skipped, x, jnp.zeros_like(x)), latest),
            step=jnp.asarray(turn.step, np.int32),
            horizon=sizes.horizon,
            actions=sizes.actions,
            settings=self.settings,
            delay=unless_skipped("delay", waited),
            rewards=unless_skipped("rewards"),
            expected_rewards=unless_skipped("expected_rewards"),
        )
        return returned.like(state, self.inspected.learner.update(state, feedback), "state")

    def for_acting(self, state: LearnerState) -> Kept:
        return self.inspected.acted_on.pick(state)

    def keep(self, move: Move) -> Kept:
        return self.inspected.learned_from.pick(move)

    def restore(self, kept: Kept) -> Move:
        return self.inspected.learned_from.restore(kept)

    def _cell(self, place: Place, number: Array, counts: Counts, value: Value) -> Cell:
        reads, sizes = self.inspected.reads, self.inspected.sizes
        return Cell(
            step=place.step,
            state=place.state,
            horizon=sizes.horizon,
            states=sizes.states,
            actions=sizes.actions,
            legal=place.legal,
            visits=number,
            used=counts.used,
            holding=counts.holding_as_float,
            holding_at_used=counts.holding_at_used,
            value=value,
            settings=self.settings,
            agent=place.agent if "agent" in reads else ON_DEMAND,
            key=draws.of_visit(place.seed, place.serial, number) if "key" in reads else ON_DEMAND,
        )


def bounds_in(value: Value, shape: tuple[int, ...], dtype: str) -> Bounds:
    """A value's fields or keys `upper` and `lower`. NaN for a learner that has no such numbers."""

    def bound(name: str) -> Array:
        found: Value = value.get(name) if isinstance(value, Mapping) else getattr(value, name, None)
        return jnp.full(shape, found if getattr(found, "shape", None) == shape else np.nan, dtype)

    return Bounds(upper=bound("upper"), lower=bound("lower"))
