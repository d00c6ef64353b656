"""The measures that are not gaps of the output policy: the last policy, returns and regret."""

import dataclasses
import operator
from collections.abc import Callable
from typing import NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import means
from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.tables import Table
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.evaluation import backward
from damavl_jax.evaluation.informed import Informed
from damavl_jax.evaluation.observer import Observation, Observer
from damavl_jax.evaluation.sums import SumSinceRecord
from damavl_jax.games.dynamics import Dynamics, Values
from damavl_jax.learning import status
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.learning.storage import Storage


class BadPolicy(NamedTuple):
    """Where each agent's policy first has invalid probabilities, `[M]` each."""

    flags: Array  # `Status`, or 0 if it has none
    step: Array
    state: Array  # the game's own number


def listed(game: Dynamics, by_state: ByStep[Array]) -> Array:
    """Arrays `[S, ...]` as one with a first axis of all steps' states, like `Dynamics.cells`."""
    lead, sections = 1 + game.steps.scanned, game.steps.sections(by_state)
    return jnp.concatenate([each.reshape(-1, *each.shape[lead:]) for each in sections])


def best_responses(game: Dynamics, policies: ByStep[Array]) -> Values:
    """What the Markov `policies[S, M, A]` are worth, and each agent's best reply to them."""
    return Informed().of_episode(game, backward.of_first_states(Informed(), game, policies))


def first_bad(game: Dynamics, policies: ByStep[Array]) -> BadPolicy:
    def of_step(step: Index, policies: Array) -> tuple[Array, Array, Array]:
        legal, labels = (game.steps.over_states(x, step) for x in (game.legal, game.label))
        return status.of_policy(policies, legal), jnp.full_like(labels, step), labels

    found = game.steps.map(of_step, policies)
    flags, steps, states = (
        listed(game, game.steps.select(operator.itemgetter(part), found)) for part in range(3)
    )
    places = lax.broadcasted_iota(np.int32, flags.shape, 0)
    first = places == jnp.where(flags != 0, places, len(flags)).min(0, keepdims=True)
    return BadPolicy._make(
        jnp.where(first, x, 0).max(0) for x in (flags, steps[:, None], states[:, None])
    )


@dataclasses.dataclass(frozen=True)
class LastPolicy(Observer[ByStep[Table]]):
    """What the agents played at each state's latest visit, and uniform play before any."""

    game: Dynamics
    storage: Callable[[Index], Storage]

    def init(self) -> ByStep[Table]:
        uniform = backward.uniform_policies(self.game, self.storage(0).dtype)
        return self.game.steps.map(lambda step, rows: self.storage(step).table(rows), uniform)

    def observe(
        self, tally: ByStep[Table], visits: ByStep[Visit], moves: ByStep[Move]
    ) -> Observation[ByStep[Table]]:
        def note(step: Index, table: Table, visit: Visit, move: Move) -> tuple[Table, None]:
            return table.write(*visit.cell, row=move.policy), None

        return Observation(tally=self.game.steps.update(note, tally, visits, moves)[0])

    def measure(self, tally: ByStep[Table], episode: Array) -> ByStep[Array]:
        return self.game.steps.select(Table.rows, tally)

    def save(self, tally: ByStep[Table], unused: list[np.ndarray], episode: int) -> SavedTrees:
        sections = enumerate(self.game.steps.sections(tally))
        return {f"cells.{section}.policy": table.rows() for section, table in sections}

    def load(self, fresh: ByStep[Table], saved: SavedTrees) -> ByStep[Table]:
        for section, table in enumerate(self.game.steps.sections(fresh)):
            table.fill(saved[f"cells.{section}.policy"])
        return fresh


@dataclasses.dataclass(frozen=True)
class Returns(SumSinceRecord):
    """`[M]`: each agent's rewards without noise, summed since the last record."""

    game: Dynamics
    dtype: str
    saved_as = "returns"

    def zero(self) -> Array:
        return jnp.zeros(len(self.game.actions), self.dtype)

    def term(self, visits: ByStep[Visit], moves: ByStep[Move]) -> Array:
        steps = self.game.steps
        return steps.stacked(steps.select(lambda move: move.earned, moves)).sum(0)


@dataclasses.dataclass(frozen=True)
class Regret(Observer[Table]):
    """Each agent's regret in a game of one step, against the best fixed action in each state.

    A state's row is `[M, A]`: how much more each action would have earned than those played.
    """

    game: Dynamics
    storage: Storage

    def init(self) -> Table:
        actions = self.game.actions
        zeros = jnp.zeros((1, len(actions), max(actions)), self.storage.dtype)
        return self.storage.table(means.start(zeros))

    def observe(
        self, tally: Table, visits: ByStep[Visit], moves: ByStep[Move]
    ) -> Observation[Table]:
        visit, move = self.game.steps.first(visits), self.game.steps.first(moves)
        assert move.rewards is not None
        chex.assert_equal_shape([move.rewards, move.policy])
        total = means.add(tally.read(*visit.cell), move.rewards - move.earned[:, None])
        return Observation(tally=tally.write(*visit.cell, row=total))

    def measure(self, tally: Table, episode: Array) -> Array:
        legal = self.game.steps.over_states(self.game.legal, 0)
        return jnp.where(legal, tally.rows().value, -jnp.inf).max(-1).sum(0)

    def save(self, tally: Table, unused: list[np.ndarray], episode: int) -> SavedTrees:
        return {"regrets": tally.rows()}

    def load(self, fresh: Table, saved: SavedTrees) -> Table:
        fresh.fill(saved["regrets"])
        return fresh
