"""An online agent's learner at one step and state."""

from collections import deque
from typing import NamedTuple

import numpy as np

from damavl_jax.online import kernels, queues
from damavl_jax.online.queues import Visit


class Snapshot(NamedTuple):
    """A cell as of its latest visit. The fields mean what they do in a trace."""

    visits: int
    used: int
    skipped: int
    holding: int  # T
    upper: float  # V̄, in learning units
    lower: float  # V̲
    policy: np.ndarray  # [A]


class Cell:
    def __init__(self, learner: kernels.Learner, step: int) -> None:
        method = learner.method
        self.queue = queues.for_algorithm(method.algorithm)
        self.now = Snapshot(0, 0, 0, 0, float(method.horizon - step), 0.0, np.zeros(0))
        self.gamma = 0.0
        self._learner, self._step = learner, step
        self._mean = kernels.blank_mean(method.actions)
        self._holdings = deque([0])  # Tᵘ, ..., Tⁿ: the bonus needs T at the u-th visit to happen

    def visit(self, episode: int, legal: np.ndarray) -> list[Visit]:
        """Release, count, update the values and form the policy. Returns the visits skipped."""
        old, skipped = self.now, []
        number, used = old.visits + 1, old.used
        for visit in self.queue.release(number, episode, old.holding):
            used += 1
            if skip := visit.usable_from > episode:
                skipped.append(visit)
            bounds = (old.upper, old.lower) if skip else (visit.upper, visit.lower)
            lesson = kernels.Lesson(
                used, skip, *bounds, visit.action, visit.chance, visit.gamma, visit.reward,
                visit.next_upper, visit.next_lower,
            )  # fmt: skip
            self._mean = kernels.include(self._learner, self._mean, lesson)
            self._holdings.popleft()

        status = kernels.Status(
            self._step, number, used, *kernels.split(old.holding), self._holdings[0],
            old.upper, old.lower,
        )  # fmt: skip
        holding, upper, lower, self.gamma, policy = kernels.decide(
            self._learner, self._mean, status, legal
        )
        self.now = Snapshot(number, used, old.skipped + len(skipped), holding, upper, lower, policy)
        if number < self.queue.reach:
            self._holdings.append(holding)
        return skipped
