"""A game with its learners and delays, as an engine sees it (`engines/contract.py`)."""

import dataclasses
from collections.abc import Mapping
from typing import Self

import jax
import numpy as np
from jax import Array

from damavl_jax.delays.model import Losses
from damavl_jax.engines.contract import (
    Buffers,
    Cost,
    Hints,
    Members,
    Records,
    Runnable,
    Saved,
    Simulation,
)
from damavl_jax.engines.vector import InputShapes, state_shapes
from damavl_jax.learning.settings import Settings
from damavl_jax.simulation import episode, faults, measure, records, saving, sizes, variables
from damavl_jax.simulation.configuration import Configuration
from damavl_jax.simulation.measure import Measurement, Trace
from damavl_jax.simulation.parts import Parts
from damavl_jax.simulation.structure import Run, RunInputs, Structure


@dataclasses.dataclass(frozen=True)
class GameSimulation(Simulation[RunInputs, Run]):
    """A round is an episode."""

    structure: Structure

    @property
    def round_name(self) -> str:
        return "episode"

    def __hash__(self) -> int:
        return hash(self.structure)

    @property
    def precision(self) -> str:
        return self.structure.dtype

    @property
    def buffers(self) -> Buffers:
        """In the order of their `Status` flags."""
        return self.structure.pending, self.structure.history

    @property
    def logs(self) -> bool:
        return self.structure.logged

    def init(self, inputs: RunInputs, seed: Array) -> Run:
        return episode.start(Parts(self.structure, inputs, seed))

    def advance(self, inputs: RunInputs, state: Run, number: Array) -> tuple[Run, Trace | None]:
        parts = Parts(self.structure, inputs, state.seed)
        state, played = episode.episode(parts, state, number)
        return state, measure.trace(parts, played) if self.logs else None

    def measure(self, inputs: RunInputs, state: Run, number: Array) -> Measurement | None:
        if not self.structure.measured:
            return None
        return measure.measure(Parts(self.structure, inputs, state.seed), state, number)

    def after_measuring(self, inputs: RunInputs, state: Run, recorded: Array) -> Run:
        observers = Parts(self.structure, inputs, state.seed).observers
        tallies = {
            name: observer.after_measuring(state.tallies[name], recorded)
            for name, observer in observers.items()
        }
        return state._replace(tallies=tallies)

    def status(self, state: Run) -> Array:
        return state.status

    def in_vector(self, buffers: Buffers, alike: frozenset[str]) -> Self:
        (pending, history), structure = buffers, self.structure
        structure = structure._replace(pending=pending, history=history, lockstep=bool(alike))
        if alike and not {"delays", "game"} <= alike:
            structure = structure._replace(random_delays=True)
        return dataclasses.replace(self, structure=structure)


class Job(Configuration, Runnable):
    """`preparing.prepare` makes one. `Runnable` says what each method is for."""

    @property
    def simulation(self) -> GameSimulation:
        return GameSimulation(self.structure)

    def record_shapes(self) -> dict[str, tuple[int, ...]]:
        return variables.shapes(self)

    def to_records(self, members: Members, measured: Measurement, first_stop: int) -> Records:
        return records.convert(members.jobs, members.which, measured, first_stop)

    def save(self, members: Members, simulation: Simulation, states: Run, number: int) -> Saved:
        return saving.save(members, simulation.buffers, states, number)

    def load(self, members: Members, fresh: Run, saved: Saved) -> Run:
        return saving.load(members, self.blank_run(), fresh, saved)

    def blank_run(self) -> Run:
        """One run of zeros in the smallest buffers, with a first axis of runs."""
        smallest = self.simulation.in_vector(buffers=(2, 2), alike=frozenset())
        shapes = state_shapes(smallest, InputShapes.of(self.inputs))
        return jax.tree.map(lambda x: np.zeros((1, *x.shape), x.dtype), shapes)

    def buffers_for(self, saved: Saved) -> Buffers:
        return saving.buffers(saved)

    def usable_size(self, wanted: int) -> int:
        """No run needs more than a slot for each episode."""
        return min(sizes.slots_for(wanted - 1), sizes.slots_for(self.episodes))

    def explain(self, state: Run, seed: int, number: int) -> str:
        return faults.explain(self, state, seed, number)

    def hints(self, simulation: Simulation, runs_per_core: int, lanes: int) -> Hints:
        assert isinstance(simulation, GameSimulation)
        return sizes.hints(self, simulation.structure, runs_per_core, lanes)

    def input_costs(self) -> Mapping[str, Cost]:
        few_numbers = not any(map(np.ndim, jax.tree.leaves(self.inputs.delays)))
        return {
            "settings": Cost.FREE,
            "noise": Cost.FREE,
            "game": Cost.LARGE,
            "losses": Cost.SMALL,
            "delays": Cost.SMALL if few_numbers else Cost.LARGE,
        }

    def code(self) -> str:
        learners = (group.learner.digest for group in self.structure.groups)
        return " ".join([self.inputs.game.code, *self.structure.functions.values(), *learners])

    def trial_inputs(self, inputs: RunInputs) -> list[RunInputs]:
        """The second set brings in the terms that the given one may leave at 0."""

        def other(settings: Settings) -> Settings:
            one, monotone = np.ones_like(settings.monotone), 1 - settings.monotone
            return settings.changed(bonus_scale=one / 1024, centre=one / 2, monotone=monotone)

        def lossy(chain: Losses) -> Losses:
            return Losses._make([np.where(chain.first, 0, 2**30 // 50).astype(np.int32)] * 3)

        losses = inputs.losses and lossy(inputs.losses)
        return [inputs, inputs._replace(settings=tuple(map(other, inputs.settings)), losses=losses)]
