"""The moves of an online agent with one memory, as they wait for their rewards."""

import dataclasses
from collections import deque

import numpy as np

from damavl_jax.online.tickets import Ticket


@dataclasses.dataclass(slots=True, eq=False)
class OnlineMove:
    """It is filled in as the agent finds out what came of it."""

    ticket: Ticket
    state: int
    action: int
    chance: float
    next_state: int = 0
    last: bool = False  # whether play ended with it, so that the next state counts for nothing
    reward: float = 0.0
    delay: int | None = None  # None until the reward has come
    joint_actions: np.ndarray | None = None  # [M], only for an agent that reads them
    joint_rewards: np.ndarray | None = None  # [M], likewise


class Inbox:
    """The simulator's mailbox, for an agent that learns of a delay only when it is over."""

    def __init__(self, in_order: bool) -> None:
        self._in_order = in_order
        self._awaited: dict[Ticket, OnlineMove] = {}
        # In order, this has every unused move. Otherwise it has those whose reward has come.
        self._line: deque[OnlineMove] = deque()
        self._blocked = False  # whether all new moves would wait behind a lost reward

    def hold(self, move: OnlineMove) -> None:
        if self._blocked:
            return
        self._awaited[move.ticket] = move
        if self._in_order:
            self._line.append(move)

    def arrive(
        self, ticket: Ticket, reward: float, delay: int, joint_rewards: np.ndarray | None
    ) -> None:
        if move := self._awaited.pop(ticket, None):
            move.reward, move.delay, move.joint_rewards = reward, delay, joint_rewards
            if not self._in_order:
                self._line.append(move)

    def abandon(self, ticket: Ticket) -> None:
        """Drop this move, and any that can be used only after it."""
        if self._awaited.pop(ticket, None) and self._in_order:
            self._blocked = True
            while self._line and self._line[-1].ticket >= ticket:
                self._awaited.pop(self._line.pop().ticket, None)

    def release(self) -> list[OnlineMove]:
        """Take out the moves that can be used now, in the order in which they were made."""
        ready = []
        while self._line and self._line[0].delay is not None:
            ready.append(self._line.popleft())
        return sorted(ready, key=lambda move: move.ticket)
