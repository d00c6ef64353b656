"""The players and the observers of a run. A new kind of either gets its place here."""

from typing import cast

from jax import Array

from damavl_jax.delays.mailbox import Conveyor, Mailbox, NoWait
from damavl_jax.delays.wheel import Wheel
from damavl_jax.delays.wheel_mailbox import WheelMailbox
from damavl_jax.evaluation.gap import INDEPENDENT
from damavl_jax.evaluation.independent import IndependentGapStream
from damavl_jax.evaluation.measures import LastPolicy, Regret, Returns
from damavl_jax.evaluation.observer import Observer
from damavl_jax.evaluation.own import OwnMeasure, OwnSum
from damavl_jax.evaluation.shortfall import Shortfall
from damavl_jax.evaluation.stream import GapStream
from damavl_jax.learning.agents.calls import InspectedAgent
from damavl_jax.learning.agents.players import AgentPlayers
from damavl_jax.learning.cells.calls import InspectedLearner
from damavl_jax.learning.cells.players import CellPlayers
from damavl_jax.learning.players import Group, Lineup, Players, RunContext
from damavl_jax.simulation.structure import RunInputs, Structure
from damavl_jax.simulation.summing import Summing


class Parts:
    """They hold no state, so they are made anew wherever a run is traced.

    Attributes:
        lineup: all the agents.
        observers: by the kind of gap, or the name of the measure.
        independent: the observer that needs the cells' own averages, if there is one.
        summing: what sums the rewards that arrive together, if they are `summed`.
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
        groups = [group.in_equal_blocks() for group in structure.groups]
        players = [self._players(index, group, context) for index, group in enumerate(groups)]
        self.lineup = Lineup(groups, players, structure.steps)
        self.summing = None
        if inputs.units:
            mailbox = self._mailbox(in_order=False)
            self.summing = Summing(mailbox=mailbox, steps=structure.steps, units=inputs.units)

    def _players(self, index: int, group: Group, context: RunContext) -> Players:
        inspected, settings = group.learner, self.inputs.settings[index]
        if isinstance(inspected, InspectedLearner):
            return CellPlayers(
                index=index, group=group, inspected=inspected, settings=settings, context=context
            )
        assert isinstance(inspected, InspectedAgent) and self.inputs.facts
        in_order = inspected.algorithm.release.keeps_order
        return AgentPlayers(
            index=index,
            group=group,
            inspected=inspected,
            settings=settings,
            facts=group.with_doubles(self.inputs.facts[index]),
            mailbox=self._mailbox(in_order) if self.structure.delayed_steps else NoWait(),
            context=context,
        )

    def _mailbox(self, in_order: bool) -> Mailbox:
        """One with room for the moves of `structure.pending` episodes."""
        structure, horizon = self.structure, self.structure.steps.horizon
        length = 1 << (structure.pending - 1).bit_length()
        if not structure.constant_delay:
            wheel = Wheel(slots=structure.pending * horizon, buckets=length)
            return WheelMailbox(wheel, in_order=in_order)
        return Conveyor(
            delay=cast(Array, self.inputs.delays),
            horizon=horizon,
            length=length,
            same_row=structure.lockstep and not structure.random_delays,
        )


def own_key(own: OwnMeasure) -> str:
    """Among the observers, where no other can have it."""
    return f"measure {own.name}"


def _observers(structure: Structure, inputs: RunInputs) -> dict[str, Observer]:
    game, measures = inputs.game, structure.measures
    observers: dict[str, Observer] = {}
    for kind, gap in inputs.gaps.items():
        stream = IndependentGapStream if kind == INDEPENDENT else GapStream
        observers[kind] = stream(
            kind=kind,
            gap=gap,
            game=game,
            storage=structure.storage_for_gaps,
            in_order=structure.in_order,
            known=(inputs.unvisited or {}).get(kind),
        )
    if structure.measures_policy and structure.has_cells:
        observers["policy"] = LastPolicy(game=game, storage=structure.storage)
    if "returns" in measures:
        observers["returns"] = Returns(game=game, dtype=structure.dtype)
    if inputs.shortfalls is not None:
        observers["regret"] = Shortfall(game=game, table=inputs.shortfalls)
    elif "regret" in measures:
        observers["regret"] = Regret(game=game, storage=structure.storage(0))
    for own in structure.own_measures:
        observers[own_key(own)] = OwnSum(own=own, game=game, dtype=structure.dtype)
    return observers
