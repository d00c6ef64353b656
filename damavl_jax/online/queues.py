"""The release rules for a learner that sees a reward only when it comes."""

import dataclasses
import heapq
import math
from collections import deque
from collections.abc import Callable, Iterator

from damavl_jax.learning.rules.skipping import Skipping
from damavl_jax.online.kernels import Kernels
from damavl_jax.online.tickets import Ticket


@dataclasses.dataclass(slots=True, eq=False)
class Visit:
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


class InOrder:
    """In happening order. With `overdue(age, total)`, it skips."""

    def __init__(self, overdue: Callable[[int, int], bool] | None) -> None:
        self._overdue = overdue
        self._visits: deque[Visit] = deque()
        self.reach = math.inf  # no visit from this number on can ever be used

    def hold(self, visit: Visit) -> None:
        self._visits.append(visit)

    def arrive(self, visit: Visit) -> None:
        """Nothing to do: the visit keeps its place."""

    def abandon(self, visit: Visit) -> list[Visit]:
        """Drop, and return, the visits that are of no use without this one's reward."""
        if self._overdue:
            return []
        self.reach = visit.number
        return [self._visits.pop() for _ in range(self._visits[-1].number - visit.number + 1)]

    def release(self, number: int, episode: int, holding: int) -> Iterator[Visit]:
        """The visits to use now. Those that are not usable yet are being skipped."""
        waited = 0
        while self._visits:
            if self._visits[0].usable_from > episode:
                age = number - self._visits[0].number
                waited = max(waited, age)
                if not (self._overdue and self._overdue(age, holding + waited)):
                    return
            yield self._visits.popleft()


class OnArrival:
    """By episode of arrival, ties in happening order."""

    reach = math.inf

    def __init__(self) -> None:
        self._arrived: list[tuple[float, int, Visit]] = []

    def hold(self, visit: Visit) -> None:
        """Nothing to do: a visit has no place until its reward comes."""

    def arrive(self, visit: Visit) -> None:
        heapq.heappush(self._arrived, (visit.usable_from, visit.number, visit))

    def abandon(self, visit: Visit) -> list[Visit]:
        return [visit]

    def release(self, number: int, episode: int, holding: int) -> Iterator[Visit]:
        while self._arrived and self._arrived[0][0] <= episode:
            yield heapq.heappop(self._arrived)[2]


def for_learner(learner: Kernels) -> InOrder | OnArrival:
    rule = learner.recipe.member.algorithm.release
    if not rule.keeps_order:
        return OnArrival()
    return InOrder(learner.overdue if isinstance(rule, Skipping) else None)
