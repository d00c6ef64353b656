"""Periodic delays, with a pattern for each agent."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from damavl_jax.delays import tabulated
from damavl_jax.delays.model import DelayModel, with_options

FORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "constant": np.ones_like,
    "falling": lambda position: 1 - position,
    "rising": lambda position: position,
    "spike": lambda position: position == 0,
    "square": lambda position: position < 0.5,
}
"""The share of the longest delay, from the position in the period, which runs from 0 to 1.

`falling` reverses the order of a period's rewards if the longest delay exceeds the period.
"""


class Pattern(NamedTuple):
    form: str
    longest: int
    period: int = 1
    phase: int = 0

    def delays(self, visits: int) -> np.ndarray:
        position = (np.arange(visits) + self.phase) % self.period / max(1, self.period - 1)
        return np.rint(self.longest * FORMS[self.form](position))

    def __str__(self) -> str:
        cycle = f" period {self.period} phase {self.phase}" * (self.form != "constant")
        return f"{self.form} {self.longest}{cycle}"


def periodic(patterns: Sequence[Pattern], visits: int) -> DelayModel:
    """Each agent's pattern, by visit number in every cell. All periods must divide `visits`."""
    table = np.stack([pattern.delays(visits) for pattern in patterns])
    model = tabulated.array(table[:, None, None])
    return dataclasses.replace(model, name="; ".join(map(str, patterns)))


def hard_cycle(
    *, loss: float = 0.0, burst: float | None = None, per: str = "step", summed: bool = False
) -> DelayModel:
    """Use the periodic delays that belong to the three agents of `dm.games.hard_cycle`.

    In every 64 visits, the first agent's delay falls from 17 to 0, and the second agent's rises
    from 0 to 11. The third agent waits 25 episodes once in 128 visits, and otherwise has no delay.

    Args:
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    each = (
        Pattern("falling", 17, 64, 4),
        Pattern("rising", 11, 64, 44),
        Pattern("spike", 25, 128, 87),
    )
    return with_options(
        dataclasses.replace(periodic(each, 128), name="hard-cycle"), loss, burst, per, summed
    )
