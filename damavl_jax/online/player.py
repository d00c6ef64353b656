"""The contract between `OnlineAgent`, which checks input and keeps the tickets, and its learner."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning.algorithms import Algorithm
from damavl_jax.learning.settings import Settings
from damavl_jax.online.cell import Snapshot
from damavl_jax.online.tickets import Ticket

LEAST_CHANCE = 1e-100
"""Keeps 1/(p + γ) finite for a given action whose p has underflowed, even with γ = 0."""


class Briefing(NamedTuple):
    """The arguments of `OnlineAgent`, checked."""

    algorithm: Algorithm
    settings: Settings
    sizes: Sizes
    bounds: tuple[float, float]  # the lowest and the highest reward
    discount: float | None
    legal: np.ndarray | None  # [H or 1, S, A]
    agent: int
    seed: int | None


class OnlinePlayer(Protocol):
    """How one kind of learner plays. Each method checks its input before it changes anything."""

    def act(self, ticket: Ticket, state: Hashable, legal: np.ndarray, action: int | None) -> int:
        """The action for this ticket's episode and step. It is drawn unless it is given."""

    def end_episode(self, restarted: bool, joint_actions: ArrayLike | None) -> None:
        """End the latest episode, which may have ended already."""

    def receive(self, ticket: Ticket, reward: float, more: Mapping[str, ArrayLike | None]) -> None:
        """`more` holds the optional arguments of `OnlineAgent.receive`, by name."""

    def abandon(self, ticket: Ticket) -> None:
        """This ticket's reward will never come."""

    def inspect(self, step: int, state: Hashable) -> Snapshot | None:
        """As of the latest visit to this step and state."""


def bad_policy(algorithm: Algorithm, ticket: Ticket, state: Hashable, cause: str) -> InputError:
    where = f"step {ticket.step}, state {state!r:.60}, episode {ticket.episode:,}"
    return InputError(f"algorithm {algorithm.name!r}, {where}: {cause}")
