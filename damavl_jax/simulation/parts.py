"""The players and the observers of a run. A new kind of either gets its place here."""

from jax import Array

from damavl_jax.evaluation.gap import INDEPENDENT
from damavl_jax.evaluation.independent import IndependentGapStream
from damavl_jax.evaluation.measures import LastPolicy, Regret, Returns
from damavl_jax.evaluation.observer import Observer
from damavl_jax.evaluation.stream import GapStream
from damavl_jax.learning.cells.calls import InspectedLearner
from damavl_jax.learning.cells.players import CellPlayers
from damavl_jax.learning.players import Lineup, Players, RunContext
from damavl_jax.simulation.structure import RunInputs, Structure


class Parts:
    """They hold no state, so they are made anew wherever a run is traced.

    Attributes:
        lineup: all the agents.
        observers: by the kind of gap, or the name of the measure.
        independent: the observer that needs the cells' own averages, if there is one.
    """

    def __init__(self, structure: Structure, inputs: RunInputs, seed: Array) -> None:
        self.structure, self.inputs, self.seed = structure, inputs, seed
        self.observers = _observers(structure, inputs)
        found = self.observers.get(INDEPENDENT)
        self.independent = found if isinstance(found, IndependentGapStream) else None
        context = RunContext(
            game=inputs.game,
            storage=structure.storage,
            seed=seed,
            observe_c=structure.observe_c,
            first_averages=self.independent.first_averages if self.independent else None,
        )
        players = [self._players(index, context) for index in range(len(structure.groups))]
        self.lineup = Lineup(structure.groups, players, structure.steps)

    def _players(self, index: int, context: RunContext) -> Players:
        group, settings = self.structure.groups[index], self.inputs.settings[index]
        assert isinstance(group.learner, InspectedLearner)
        return CellPlayers(
            index=index, group=group, inspected=group.learner, settings=settings, context=context
        )


def _observers(structure: Structure, inputs: RunInputs) -> dict[str, Observer]:
    game, measures = inputs.game, structure.measures
    observers: dict[str, Observer] = {}
    for kind, gap in inputs.gaps.items():
        stream = IndependentGapStream if kind == INDEPENDENT else GapStream
        observers[kind] = stream(
            kind=kind, gap=gap, game=game, storage=structure.storage, in_order=structure.in_order
        )
    if "policy" in measures or "nash_gap" in measures:
        observers["policy"] = LastPolicy(game=game, storage=structure.storage, measures=measures)
    if "returns" in measures:
        observers["returns"] = Returns(game=game, dtype=structure.dtype)
    if "regret" in measures:
        observers["regret"] = Regret(game=game, storage=structure.storage(0))
    return observers
