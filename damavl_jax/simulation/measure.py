"""What is recorded of a run: its gaps and counts at chosen episodes, or each of its moves."""

from typing import NamedTuple

from jax import Array

from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.arrays.wide import Wide
from damavl_jax.evaluation.gap import SWAPS
from damavl_jax.games.dynamics import Values
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.simulation.episode import Played
from damavl_jax.simulation.parts import Parts
from damavl_jax.simulation.structure import Run


class Measurement(NamedTuple):
    """Values are `[M]`, in learning units, or None if unwanted. Counts are of the worst agent."""

    episode: Values | None  # of the episode policy
    output: Values | None  # of the output policy
    certificate: Numbers  # V̄ − V̲ at the start
    total_delay: Numbers  # T_K
    pending: Numbers
    skipped: Numbers
    observed_c: Numbers
    ce_gap: Values | None
    nash_gap: Values | None
    policy: Numbers  # [cells, M, A], for all steps
    returns: Numbers  # summed since the last record
    regret: Numbers


class Trace(NamedTuple):
    """One episode. The arrays are `[H, ...]`."""

    states: Numbers
    actions: Numbers
    delays: Numbers
    policies: Numbers
    used: Numbers
    skipped: Numbers
    holding: Wide
    upper: Numbers
    lower: Numbers
    rewards: Numbers  # as observed, in the game's units


def measure(parts: Parts, run: Run, episode: Array) -> Measurement:
    """The gaps and counts of a run after this episode."""
    found: dict = {
        name: observer.measure(run.tallies[name], episode)
        for name, observer in parts.observers.items()
    }
    gap, swaps, last = found.get(parts.structure.gap), found.get(SWAPS), found.get("policy")
    progress = parts.lineup.progress(run.memories, run.visit_counts)
    return Measurement(
        episode=gap.episode if gap else None,
        output=gap.output if gap else None,
        certificate=progress.certificate,
        total_delay=progress.total_delay.max(),
        pending=progress.pending.max(),
        skipped=progress.skipped.max(),
        observed_c=progress.most_unreceived.max() if parts.structure.observe_c else None,
        ce_gap=swaps.episode if swaps else None,
        nash_gap=last.values if last else None,
        policy=last.policy if last else None,
        returns=found.get("returns"),
        regret=found.get("regret"),
    )


def trace(parts: Parts, played: Played) -> Trace:
    """The moves of an episode, as a trace holds them."""

    def of_step(step: Index, visit: Visit, move: Move, notes: tuple) -> Trace:
        bounds = parts.lineup.bounds(notes)
        return Trace(
            states=parts.inputs.game.label(*visit.cell),
            actions=move.action,
            delays=move.delay,
            policies=move.policy,
            used=move.counts.used,
            skipped=move.counts.skipped,
            holding=move.counts.holding,
            upper=bounds.upper,
            lower=bounds.lower,
            rewards=move.payoff,
        )

    steps = parts.structure.steps
    return steps.stacked(steps.map(of_step, played.visits, played.moves, played.notes))
