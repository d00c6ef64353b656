"""How large a run's buffers start, and how many runs the native engine puts side by side."""

import math
from collections.abc import Sequence

from damavl_jax.arrays.trees import count_bytes
from damavl_jax.delays.model import DelayModel
from damavl_jax.engines import resources
from damavl_jax.engines.contract import Hints
from damavl_jax.games.expectation import FEW_STATES
from damavl_jax.learning.agents.calls import InspectedAgent
from damavl_jax.learning.cells.rules.contract import Rule
from damavl_jax.learning.players import Group
from damavl_jax.simulation.configuration import Configuration
from damavl_jax.simulation.structure import Structure

FEWEST_SLOTS = 32
FEWEST_BURSTS = 24
"""Agents that release in order seldom need more, and their snapshots are most of a run's state."""

_SMALL_WORK = 256
_USUALLY_IN_FLIGHT = 255


def slots_for(count: int) -> int:
    """A power of two, so that nearby delays share a compilation."""
    return max(FEWEST_SLOTS, 1 << count.bit_length())


def first_buffers(
    model: DelayModel, groups: Sequence[Group], agents: int, episodes: int, observe_c: bool
) -> tuple[int, int]:
    """The `pending` and `history` of `Storage`. They grow if they fill."""
    in_flight = min(model.d_max + 1, episodes)
    if not model.bounded:  # About the mean delay is in flight, far below a heavy tail's quantile.
        in_flight = min(in_flight, max(_USUALLY_IN_FLIGHT, model.in_flight or 0))
    rules = [group.learner.algorithm.release for group in groups]
    # A draw can pass the quantile that d_max is for an unbounded model.
    longest = model.d_max if model.bounded else 2 * model.d_max

    def history_for(rules: Sequence[Rule]) -> int:
        backlogs = (rule.backlog(longest, model.loses, episodes) for rule in rules)
        return slots_for(min(max(backlogs, default=0), episodes))

    of_cells = [
        rule
        for rule, group in zip(rules, groups, strict=True)
        if not isinstance(group.learner, InspectedAgent)
    ]
    if model.summed or len(of_cells) < len(groups):
        # A mailbox holds every move. Beside it no gap has a history, but some cells have.
        waiting = [rule for rule in of_cells if not (rule.as_in_the_paper or model.summed)]
        return slots_for(in_flight), history_for(waiting)
    bursts = min(in_flight, model.bursts or in_flight)
    # In order, a reward that overtakes an earlier one needs no slot, unless all are counted.
    pending = bursts if all(rule.keeps_order for rule in rules) and not observe_c else in_flight
    if not all(rule.as_in_the_paper for rule in rules):
        return slots_for(pending), history_for(rules)
    # The evaluator follows whichever agent is furthest, and so has more bursts than any one.
    history = min(in_flight, int(bursts * (1 + 0.2 * math.log2(agents))))
    return FEWEST_BURSTS if pending < FEWEST_BURSTS else slots_for(pending), slots_for(history)


def hints(job: Configuration, structure: Structure, runs_per_core: int, lanes: int) -> Hints:
    """`structure` is the job's, with the buffers and the sharing that it will run with."""
    to_measure = sum(gap.work_to_measure() for gap in job.inputs.gaps.values())
    return Hints(
        width=_native_width(job, structure, runs_per_core, lanes),
        # Side by side, the runs' tables would overflow the registers, unless they are small.
        in_turn=not _small(job),
        scratch=_work(job) + to_measure,
        effort=job.visits,
        if_too_large=_what_is_large(structure),
    )


def _what_is_large(structure: Structure) -> str:
    memories = [
        f"The memory that init gives each agent of {group.learner.algorithm.name!r} takes "
        f"{resources.readable(count_bytes(group.learner.blank_memory))}, and its mailbox has room "
        f"for the moves of {structure.pending:,} episodes."
        for group in structure.groups
        if isinstance(group.learner, InspectedAgent)
    ]
    if not structure.has_cells:
        return " ".join([*memories, "Use a smaller memory, shorter delays, or the gap 'none'."])
    cells = (
        f"Its buffers have {structure.pending:,} slots for rewards in flight and "
        f"{structure.history:,} for recent visits, in each reachable state. Use shorter "
        "delays, fewer episodes, a smaller game, or the gap 'none'."
    )
    return " ".join([*memories, cells])


def _native_width(job: Configuration, structure: Structure, runs_per_core: int, lanes: int) -> int:
    """Runs that use the same rows fill a register. Others share it with their agents."""
    work, agents = _work(job), job.game.agents
    keep_order = all(group.learner.algorithm.release.keeps_order for group in structure.groups)
    sorts = _counts_differ(structure) and not keep_order
    if agents > 16 or (structure.has_cells and 4 * agents >= 3 * lanes):
        return 1
    if not structure.has_cells:  # Each agent of each run gets a lane.
        return 1 if work > 16 * _SMALL_WORK or agents > 8 else 8 if 8 * agents <= lanes else 4
    if sorts and work <= 16 * _SMALL_WORK:  # All lanes wait for the one with the most arrivals.
        return 1 if 2 * agents > lanes else 8 if _small(job) and 4 * agents <= lanes else 4
    if _small(job):
        return 8 if _counts_differ(structure) or 2 * work > _SMALL_WORK else lanes
    if work > 16 * _SMALL_WORK or agents > 8:
        return 1
    # Twice as many hide the wait for each next state, unless they must also wait for each other.
    return 8 if runs_per_core >= 8 and agents <= 4 and structure.in_order else 4


def _small(job: Configuration) -> bool:
    steps = job.structure.steps
    return not steps.scanned and max(steps.widths) <= FEW_STATES and _work(job) <= _SMALL_WORK


def _counts_differ(structure: Structure) -> bool:
    """Whether each run of a vector has counts of its own."""
    storages = map(structure.storage, range(len(structure.steps.widths)))
    return any(each.delayed and not each.same_counts for each in storages)


def _work(job: Configuration) -> int:
    """The numbers that a run works on at a step: a state's transitions, and its sequences."""
    game = job.inputs.game
    return game.work + sum(gap.work(game) for gap in job.inputs.gaps.values())
