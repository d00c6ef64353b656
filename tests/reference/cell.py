"""One agent's learner at one step and state, with explicit sets of visits.

Visit numbers count from 1. The recorded cases fix these readings:

- A, in the learning rate and the bonuses, is the game's largest action count for every agent.
- Tᵘ, in the bonus of `damavl` and `naive`, is T as it stood after the cell's u-th visit in
  happening order. For `naive` that need not be the visit that was used u-th.
- The values are refreshed once per visit, after all released visits are used.
- `naive` weights a visit by its place u in the order of use, but keeps the visit's own γ.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

ALGORITHMS = ("damavl", "naive", "skip", "skip-age")


@dataclass(frozen=True)
class Settings:
    algorithm: str
    horizon: int
    actions: int
    d_max: float
    c: float
    iota: float
    bonus_scale: float


@dataclass(frozen=True)
class Visit:
    """What a visit leaves behind. `reward` is None until it arrives."""

    action: int
    probability: float
    gamma: float
    next_upper: float
    next_lower: float
    reward: float | None = None


def weight(horizon, n):
    """w_n."""
    return float(math.comb(horizon + n - 1, horizon))


class Cell:
    def __init__(self, settings, step, legal):
        self.settings, self.legal = settings, legal
        self.visits = 0
        self.waiting = {}  # neither received nor skipped, by visit number
        self.received = {}  # received or skipped but not yet released, in order of arrival
        self.unreceived = set()  # reward not arrived, skipped or not
        self.skipped = set()
        self.used = []  # visit numbers, in order of use
        self.holding = [0]  # T⁰, T¹, ...
        self.loss = np.zeros(len(legal))
        self.upper_mean = self.lower_mean = 0.0
        self.upper, self.lower = float(settings.horizon - step), 0.0
        self.rate = math.nan

    def visit(self):
        """Start a visit: learn from what has arrived, and return the policy to play."""
        settings = self.settings
        self.visits += 1
        if settings.algorithm in ("skip", "skip-age"):
            self._skip()
        released = self._release()
        self.holding.append(self.holding[-1] + len(self.waiting) + len(self.received))
        self.rate = math.sqrt(settings.iota / (self.visits * settings.actions + self.holding[-1]))
        for number, visit in released:
            self._use(number, visit)
        if self.used:
            above, below = self._bonuses()
            self.upper = min(self.upper, self.upper_mean + settings.bonus_scale * above)
            self.lower = max(self.lower, self.lower_mean - settings.bonus_scale * below)
        logits = -self.rate * self.loss / weight(settings.horizon, self.visits)
        logits = np.where(self.legal, logits, -np.inf)
        odds = np.exp(logits - logits.max())
        return odds / odds.sum()

    def remember(self, action, probability, next_upper, next_lower):
        """End the current visit, and return its number."""
        self.waiting[self.visits] = Visit(action, probability, self.rate, next_upper, next_lower)
        self.unreceived.add(self.visits)
        return self.visits

    def receive(self, number, reward):
        """Take the reward of a visit. It is ignored if the visit was skipped."""
        self.unreceived.remove(number)
        if number not in self.skipped:
            self.received[number] = replace(self.waiting.pop(number), reward=reward)

    def _skip(self):
        n = self.visits
        threshold = math.sqrt(self.holding[-1] + n - min(self.waiting, default=n))
        for number in sorted(self.waiting):
            age = n - number
            metric = age * (age + 1) // 2 if self.settings.algorithm == "skip" else age
            if metric > threshold:
                self.skipped.add(number)
                self.received[number] = replace(
                    self.waiting.pop(number),
                    reward=0.0,
                    next_upper=self.settings.horizon,
                    next_lower=0.0,
                )

    def _release(self):
        if self.settings.algorithm == "naive":
            numbers = list(self.received)
        else:
            earliest_missing = min(self.waiting, default=self.visits)
            numbers = range(len(self.used) + 1, earliest_missing)
        return [(number, self.received.pop(number)) for number in numbers]

    def _use(self, number, visit):
        horizon = self.settings.horizon
        self.used.append(number)
        u = len(self.used)
        alpha = (horizon + 1) / (horizon + u)
        self.upper_mean += alpha * (visit.reward + visit.next_upper - self.upper_mean)
        self.lower_mean += alpha * (visit.reward + visit.next_lower - self.lower_mean)
        loss = (horizon - visit.reward - visit.next_upper) / horizon
        self.loss[visit.action] += weight(horizon, u) * loss / (visit.probability + visit.gamma)

    def _bonuses(self):
        settings, u = self.settings, len(self.used)
        h, a, iota = settings.horizon, settings.actions, settings.iota
        noise = 2 * math.sqrt(h**3 * iota / u)
        if settings.algorithm in ("damavl", "naive"):
            lag = h**2 * settings.d_max * iota / u
            above = 12 * h**2 * math.sqrt((u * a + self.holding[u]) * iota) / u + 4 * lag
            return above, noise + 2 * lag
        total = self.holding[-1]
        above = 24 * h**2 * settings.c * math.sqrt(total) * iota / u
        above += 18 * h**2 * math.sqrt(a / u) * iota
        return above, noise + 2 * h**2 * ((4 * total) ** 0.25 + 2) / u
