"""What the observers share that add up one term for each episode."""

import abc
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import means, trees
from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.evaluation.observer import Observation, Observer
from damavl_jax.learning.moves import Move, Visit

Sum: TypeAlias = means.Running[Array]


class SumOverRun(Observer[Sum]):
    """A sum over all episodes so far."""

    @property
    @abc.abstractmethod
    def saved_as(self) -> str:
        """Its name in a checkpoint."""

    @abc.abstractmethod
    def zero(self) -> Array:
        """The sum before any episode."""

    @abc.abstractmethod
    def term(self, visits: ByStep[Visit], moves: ByStep[Move]) -> Array:
        """What this episode adds."""

    def init(self) -> Sum:
        return means.start(self.zero())

    def observe(self, tally: Sum, visits: ByStep[Visit], moves: ByStep[Move]) -> Observation[Sum]:
        return Observation(tally=means.add(tally, self.term(visits, moves)))

    def measure(self, tally: Sum, episode: Array) -> Array:
        return tally.value

    def save(self, tally: Sum, unused: list[np.ndarray], episode: int) -> SavedTrees:
        return {self.saved_as: tally}

    def load(self, fresh: Sum, saved: SavedTrees) -> Sum:
        return saved[self.saved_as]


class SumSinceRecord(SumOverRun):
    """A sum that starts afresh after each record."""

    def after_measuring(self, tally: Sum, recorded: Array) -> Sum:
        return trees.where(recorded, jax.tree.map(jnp.zeros_like, tally), tally)
