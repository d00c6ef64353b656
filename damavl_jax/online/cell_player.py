"""How an online agent plays a `Learner`: with a cell for each step and state that it has met."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError, whole
from damavl_jax.learning.cells import inspection
from damavl_jax.learning.status import explain_policy
from damavl_jax.online import arguments
from damavl_jax.online.cell import OnlineCell, Snapshot
from damavl_jax.online.kernels import Address, Kernels
from damavl_jax.online.player import LEAST_CHANCE, Briefing, OnlinePlayer, bad_policy
from damavl_jax.online.queues import Unused
from damavl_jax.online.tickets import Ticket


class CellPlayer(OnlinePlayer):
    def __init__(self, briefing: Briefing) -> None:
        self._algorithm, self._agent = briefing.algorithm, briefing.agent
        self._sizes = briefing.sizes._replace(agents=1)
        self._low, self._high = briefing.bounds
        inspected = inspection.inspect(self._algorithm, self._sizes, "float64", briefing.settings)
        self._learner = Kernels.of(inspected, briefing.settings)
        self._random = np.random.default_rng(briefing.seed)
        # A spawned generator leaves the draws of the actions as they are.
        self._seed = int(self._random.spawn(1)[0].integers(2**32))
        self._cells: dict[tuple[int, Hashable], OnlineCell] = {}
        self._awaited: dict[Ticket, tuple[OnlineCell, Unused]] = {}  # whose reward would be used
        self._episode = 0  # how many have begun
        self._latest: Unused | None = None  # None between episodes

    def act(self, ticket: Ticket, state: Hashable, legal: np.ndarray, action: int | None) -> int:
        key = ticket.step, state
        if (cell := self._cells.get(key)) is None:
            number = self._number(state)
            place = Address(ticket.step, number, self._agent, len(self._cells), self._seed)
            cell = OnlineCell(self._learner, place, legal)
        self._forget(cell.release(ticket.episode))
        if flags := cell.decide(legal):
            raise bad_policy(self._algorithm, ticket, state, explain_policy(flags))
        now = cell.now
        if action is None:
            cumulative = np.cumsum(now.policy)
            action = int((cumulative / cumulative[-1] <= self._random.random()).sum())
        chance = max(float(now.policy[action]), LEAST_CHANCE)
        policy = (
            now.policy.tolist()
            if "policy" in self._learner.recipe.learner.learned_from.names
            else None
        )
        values = policy, cell.value.tolist(), [0.0] * len(cell.value)
        visit = Unused(ticket, now.visits, now.holding, action, chance, *values)
        if visit.number < cell.queue.reach:
            cell.queue.hold(visit)
            self._awaited[ticket] = cell, visit
        if self._latest:
            self._latest.next_value = visit.value
        self._cells[key], self._episode, self._latest = cell, ticket.episode, visit
        return action

    def end_episode(self, restarted: bool, joint_actions: ArrayLike | None) -> None:
        if last := self._latest:
            missed = self._sizes.horizon - 1 - last.ticket.step
            last.remainder = missed * self._rescaled(0)
            self._latest = None

    def receive(self, ticket: Ticket, reward: float, more: Mapping[str, ArrayLike | None]) -> None:
        vectors = [self._vector(name, more[name]) for name in self._learner.vectors]
        if ticket in self._awaited:
            cell, visit = self._awaited.pop(ticket)
            visit.vectors = vectors
            visit.reward, visit.usable_from = self._rescaled(reward), self._episode + 1
            cell.queue.arrive(visit)

    def abandon(self, ticket: Ticket) -> None:
        if ticket in self._awaited:
            cell, visit = self._awaited.pop(ticket)
            self._forget(cell.queue.abandon(visit))

    def inspect(self, step: int, state: Hashable) -> Snapshot | None:
        cell = self._cells.get((step, state))
        return cell.now if cell else None

    def _vector(self, name: str, given: ArrayLike | None) -> np.ndarray:
        if given is None:
            raise InputError(
                f"algorithm {self._algorithm.name!r} reads feedback.{name}. Give {name}=[...] to "
                "receive, with a reward for each action."
            )
        return self._rescaled(arguments.finite(name, given, (self._sizes.actions,), "[A]"))

    def _number(self, state: Hashable) -> int:
        if not self._learner.recipe.learner.reads_state:
            return 0
        return whole(
            "the state of a learner that reads cell.state", state, 0, self._sizes.states - 1
        )

    def _forget(self, visits: list[Unused]) -> None:
        for visit in visits:
            self._awaited.pop(visit.ticket, None)

    def _rescaled(self, reward: Any) -> Any:
        return (reward - self._low) / (self._high - self._low)
