"""The contract between an episode and whatever evaluates it."""

from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from jax import Array

from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.learning.moves import Move, Visit

Tally = TypeVar("Tally")
"""All that an observer keeps from one episode to the next."""


class Observation(NamedTuple, Generic[Tally]):
    tally: Tally
    full: Array | int = 0  # `Status` flags for any buffer that was too small
    # What it worked out for each agent from actions that were not played. A user's game may be
    # wrong just there, so these numbers are checked.
    unplayed: ByStep[object] | None = None


class Observer(Protocol[Tally]):
    """It reads the play, and nothing in the play reads it. So it changes no draw."""

    def init(self) -> Tally:
        """Before the first episode."""

    def observe(
        self, tally: Tally, visits: ByStep[Visit], moves: ByStep[Move]
    ) -> Observation[Tally]:
        """Take in an episode. The moves are those of all agents."""

    def measure(self, tally: Tally, episode: Array) -> object:
        """What to record after this episode, in learning units."""

    def after_measuring(self, tally: Tally, recorded: Array) -> Tally:
        """Start afresh any sums that span two records, if the measurement was `recorded`."""
        return tally

    def save(self, tally: Tally, unused: list[np.ndarray], episode: int) -> SavedTrees:
        """A tally of NumPy arrays, in a form that does not depend on the sizes of its buffers.

        Args:
            unused: for each section of steps, the visits of each run and cell that no agent has
                used yet.
        """

    def load(self, fresh: Tally, saved: SavedTrees) -> Tally:
        """The tally that `save` was given. It may overwrite the `fresh` one."""
