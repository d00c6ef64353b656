"""One configuration, checked and laid out for a run."""

import dataclasses
from typing import Self

import numpy as np

from damavl_jax.delays.model import DelayModel
from damavl_jax.evaluation.stationary import Stationary
from damavl_jax.games.dynamics import Units
from damavl_jax.games.game import Game
from damavl_jax.learning.algorithms import Algorithm, Team
from damavl_jax.learning.settings import Schedule, Settings
from damavl_jax.simulation.structure import RunInputs, Structure


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Configuration:
    game: Game
    delays: DelayModel
    algorithm: Algorithm | Team
    preset: str
    overrides: dict[str, float | Schedule]  # the settings as the user gave them
    settings: Settings  # of all agents; in a mixed team, before a member's own
    group_settings: tuple[Settings, ...]
    episodes: int
    first_episodes: int  # the K in ι, which stays when a sweep is made longer
    stops: np.ndarray  # the episodes at which to record
    gap_kind: str  # exact, informed, empirical or none
    output_rule: str  # shared or independent
    units: Units
    structure: Structure
    inputs: RunInputs
    stationary: Stationary | None  # evaluates the policies of a continuing game
    doubts: tuple[str, ...]  # what a user is warned of, and the result's notes repeat

    @property
    def visits(self) -> int:
        """Of one run, counting each agent's."""
        return self.episodes * self.game.horizon * self.game.agents

    def resized(self, pending: int | None = None, history: int | None = None) -> Self:
        """The same with other buffers, which do not affect results."""
        old = self.structure
        sizes = old._replace(pending=pending or old.pending, history=history or old.history)
        return dataclasses.replace(self, structure=sizes)

    def logged(self, measured: bool) -> Self:
        """The same with every move logged."""
        structure = self.structure._replace(logged=True, measured=measured)
        return dataclasses.replace(self, structure=structure)
