"""An online agent's learner at one step and state."""

from collections import deque
from typing import NamedTuple

import numpy as np

from damavl_jax.online.kernels import Address, Kernels
from damavl_jax.online.queues import Queue, Unused


class Snapshot(NamedTuple):
    """A cell as of its latest visit. The fields mean what they do in a trace."""

    visits: int
    used: int
    skipped: int
    holding: int  # T
    upper: float  # V̄, in learning units
    lower: float  # V̲
    policy: np.ndarray  # [A]


class OnlineCell:
    def __init__(self, learner: Kernels, place: Address, legal: np.ndarray) -> None:
        self.queue = Queue(learner)
        self.now = Snapshot(0, 0, 0, 0, 0.0, 0.0, np.zeros(0))
        self._learner, self._place = learner, place
        self._learned, self.value = learner.init(place, legal)
        self._holdings = deque([0])  # T from the n-th visit on, since the bonus needs Tⁿ

    def release(self, episode: int) -> list[Unused]:
        """Learn from what the next visit may use. Returns the visits skipped."""
        old, used, skipped = self.now, self.now.used, []
        for visit in self.queue.release(old.visits + 1, episode, old.holding):
            used += 1
            if skip := visit.usable_from > episode:
                skipped.append(visit)
            played = visit.action, visit.chance, visit.reward + visit.remainder
            times = visit.ticket.episode, min(visit.usable_from, episode), episode
            counts = self._place.step, visit.number, visit.holding, used, skip, *played, *times
            unseen = [np.zeros(len(old.policy))] * len(self._learner.vectors)
            vectors = (x + visit.remainder for x in visit.vectors or unseen)
            arrays = visit.policy or 0 * old.policy, visit.value, visit.next_value, self.value
            self._learned = self._learner.include(self._learned, counts, *arrays, *vectors)
            self._holdings.popleft()
        self.now = old._replace(used=used, skipped=old.skipped + len(skipped))
        return skipped

    def decide(self, legal: np.ndarray) -> int:
        """Count and form the policy. If it cannot be played, returns why as `Status` flags."""
        old = self.now
        number, holding = old.visits + 1, old.holding + old.visits - old.used
        counts = *self._place, number, old.used, holding, self._holdings[0]
        flags, upper, lower, policy, value = self._learner.decide(
            self._learned, self.value, counts, legal
        )
        if not flags:
            self.now = Snapshot(number, old.used, old.skipped, holding, upper, lower, policy)
            self.value = value
            if number < self.queue.reach:
                self._holdings.append(holding)
        return flags
