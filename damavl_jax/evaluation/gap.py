"""What a kind of gap provides. Backward induction and the streaming evaluator take any kind.

Q is what one visit of a state is worth, in expectation under the policies played there. G is the
α-weighted mean of a state's Qs. Both are pytrees of the kind's own.
"""

import abc
from typing import Generic, TypeVar

import jax
from jax import Array
from jax.tree_util import Partial

from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.tables import Table
from damavl_jax.games.dynamics import Dynamics, NextValues, Values

INFORMED, SWAPS, EMPIRICAL = "informed", "swaps", "empirical"
EXACT, INDEPENDENT = "exact", "independent"
"""The kinds. `swaps` gives the CE-gap, and the last is the exact gap of agents who draw alone."""

Q = TypeVar("Q")
Summary = TypeVar("Summary")


class Gap(abc.ABC, Generic[Q, Summary]):
    """An implementation is a pytree of its constants."""

    @abc.abstractmethod
    def expect(
        self,
        game: Dynamics,
        step: Index,
        state: Index,
        policies: Array,
        following: NextValues | None,
    ) -> Q:
        """Q of a visit at which the agents played `policies[M, A]`.

        `following` gives the `summary` of the next step's states, and is None after the last.
        """

    @abc.abstractmethod
    def summary(self, mean: Q, legal: Array) -> Summary:
        """What the step before needs of a state whose G is `mean`."""

    @abc.abstractmethod
    def of_first_states(self, game: Dynamics, means: Q) -> Values:
        """The values `[S, M]` of the first states, from their G with a first axis `[S]`."""

    @abc.abstractmethod
    def work(self, game: Dynamics) -> int:
        """About how many numbers a visit needs, besides those of `game.expect`."""

    def work_to_measure(self) -> int:
        """About how many numbers `of_first_states` needs."""
        return 0

    def of_visit(self, policies: Array, actions: Array) -> Array:
        """What `expect` is given of a visit, as `policies[M, A]`."""
        return policies

    def before_any_visit(self, uniform: Array) -> Array:
        """The same for a cell without visits, from uniform play `[..., M, A]`."""
        return uniform

    def of_episode(self, game: Dynamics, means: Q) -> Values:
        """The values `[M]` at the start of an episode, from the first states' G."""
        return game.at_the_start(self.of_first_states(game, means))


def reader(table: Table | None, step: Index) -> NextValues | None:
    """The next values in a step's table. Only the rows that are asked for are read."""
    return None if table is None else Partial(_read, table, step)


def _read(table: Table, step: Index, states: Array | None) -> object:
    if states is not None and states.ndim:
        return jax.vmap(Partial(_read, table, step))(states)
    return table.read(step) if states is None else table.read(step, states)
