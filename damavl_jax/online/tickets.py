"""Tickets, and the record of which ones still await their reward."""

import operator
import uuid
from typing import Any, NamedTuple

from damavl_jax.errors import InputError

_BLOCK = 4096


class Ticket(NamedTuple):
    """The claim on one action's reward. It is plain data, so a copy is as good."""

    issuer: str
    episode: int  # from 1
    step: int  # from 0


class Ledger:
    """A bit for each open ticket, since the ticket of a lost reward stays open for ever."""

    def __init__(self, horizon: int) -> None:
        self._issuer, self._horizon = uuid.uuid4().hex[:16], horizon
        self._blocks: dict[int, int] = {}

    def ticket(self, episode: int, step: int) -> Ticket:
        """The ticket for this step. It is worth nothing until it is opened."""
        return Ticket(self._issuer, episode, step)

    def open(self, ticket: Ticket) -> None:
        self._flip(ticket)

    def check(self, given: Any) -> Ticket:
        """`given` as a ticket, if it is open."""
        try:
            issuer, episode, step = given
            ticket = Ticket(str(issuer), operator.index(episode), operator.index(step))
        except (TypeError, ValueError):
            raise InputError(
                f"{given!r:.60} is not a ticket. Give the second result of act()."
            ) from None
        place = f"the ticket for episode {ticket.episode}, step {ticket.step}"
        if ticket.issuer != self._issuer:
            raise InputError(f"{place} is from another agent. Give it to the one that acted.")
        block, bit = self._position(ticket)
        if not (0 <= ticket.step < self._horizon and self._blocks.get(block, 0) >> bit & 1):
            raise InputError(
                f"{place} has had its reward already, or was never issued. "
                "Hand in each ticket from act() once."
            )
        return ticket

    def close(self, ticket: Ticket) -> None:
        """Close a ticket that passed `check`."""
        self._flip(ticket)

    def _flip(self, ticket: Ticket) -> None:
        block, bit = self._position(ticket)
        if bits := self._blocks.pop(block, 0) ^ (1 << bit):
            self._blocks[block] = bits

    def _position(self, ticket: Ticket) -> tuple[int, int]:
        return divmod(ticket.episode * self._horizon + ticket.step, _BLOCK)
