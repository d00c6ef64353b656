"""A release rule's queue for an agent that sees a reward only when it comes, however late."""

import bisect
import dataclasses
import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from damavl_jax.online.kernels import Kernels
from damavl_jax.online.tickets import Ticket


@dataclasses.dataclass(slots=True, eq=False)
class Unused:
    """A visit that has not been used yet."""

    ticket: Ticket
    number: int
    holding: int
    action: int
    chance: float
    policy: list[float] | None  # kept only for a learner that reads it
    value: list[float]
    next_value: list[float]
    reward: float = 0.0
    remainder: float = 0.0  # what the steps pay that an episode did not reach
    usable_from: float = math.inf  # an episode, once the reward has come
    vectors: Sequence[np.ndarray] = ()  # the full information that its learner reads

    def __reduce__(self) -> tuple:
        """A saved agent does not repeat the fields' names for every visit."""
        return Unused, tuple(getattr(self, field.name) for field in dataclasses.fields(self))


class Queue:
    """A cell's visits that are not used yet, in the order that its rule gives them."""

    def __init__(self, learner: Kernels) -> None:
        self._learner, self._rule = learner, learner.recipe.learner.algorithm.release
        self._visits: deque[Unused] = deque()
        self.reach = math.inf  # no visit from this number on can ever be used

    def hold(self, visit: Unused) -> None:
        """Out of order, a visit has no place until its reward comes."""
        if self._rule.keeps_order:
            self._place(visit)

    def arrive(self, visit: Unused) -> None:
        if not self._rule.keeps_order:
            self._place(visit)

    def abandon(self, visit: Unused) -> list[Unused]:
        """Drop, and return, the visits that are of no use without this one's reward."""
        if self._rule.skips or not self._rule.keeps_order:
            return [] if self._rule.skips else [visit]
        self.reach = visit.number
        return [self._visits.pop() for _ in range(self._visits[-1].number - visit.number + 1)]

    def release(self, number: int, episode: int, holding: int) -> Iterator[Unused]:
        """The visits to use at the visit `number`. Those not usable yet are being skipped."""
        waited = 0
        while self._visits:
            if (first := self._visits[0]).usable_from > episode:
                age = number - first.number
                waited = max(waited, age)
                if not (self._rule.skips and self._learner.overdue(age, holding + waited)):
                    return
            yield self._visits.popleft()

    def _place(self, visit: Unused) -> None:
        bisect.insort(
            self._visits, visit, key=lambda x: self._rule.order_key(x.usable_from, x.number)
        )
