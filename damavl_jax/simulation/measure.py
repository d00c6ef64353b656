"""What is recorded of a run: its gaps and counts at chosen episodes, or each of its moves."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.arrays.wide import Wide
from damavl_jax.evaluation import measures
from damavl_jax.evaluation.gap import SWAPS
from damavl_jax.evaluation.measures import BadPolicy
from damavl_jax.games.dynamics import Values
from damavl_jax.learning.agents.players import AgentPlayers, AgentState
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.simulation.episode import Played
from damavl_jax.simulation.parts import Parts, own_key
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
    unreached: dict[int, Numbers]  # by group: `[N, agents, A]` at the places `RunInputs.unreached`
    returns: Numbers  # summed since the last record
    regret: Numbers
    own: dict[str, Numbers]  # a user's measures, summed since the last record
    memories: tuple | None  # of each group of agents that has one, and None for cells
    bad_policy: BadPolicy | None  # if `policy` or `nash_gap` comes from a user's agent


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
    structure, game = parts.structure, parts.inputs.game
    gap, swaps = found.get(structure.gap), found.get(SWAPS)
    progress = parts.lineup.progress(run.memories, run.visit_counts, episode)

    policy = nash_gap = bad_policy = memories = None
    if structure.measures_policy:
        policies = parts.lineup.policies(run.memories, episode, found.get("policy"))
        if "policy" in structure.measures or structure.appraised:
            policy = measures.listed(game, policies)
        if "nash_gap" in structure.measures and not structure.appraised:
            nash_gap = measures.best_responses(game, policies)
        if any(group.learner.checked for group in structure.agent_groups):
            bad_policy = measures.first_bad(game, policies)
    if "memory" in structure.measures:
        memories = tuple(
            group.without_doubles(state.memory) if isinstance(state, AgentState) else None
            for group, state in zip(parts.lineup.groups, run.memories, strict=True)
        )
    largest = jnp.nanmax if structure.agent_groups else jnp.max
    return Measurement(
        episode=gap.episode if gap else None,
        output=gap.output if gap else None,
        certificate=progress.certificate,
        total_delay=largest(progress.total_delay),
        pending=progress.pending.max(),
        skipped=progress.skipped.max(),
        observed_c=progress.most_unreceived.max() if structure.observe_c else None,
        ce_gap=swaps.episode if swaps else None,
        nash_gap=nash_gap,
        policy=policy,
        unreached={
            index: players.policies_at(run.memories[index], episode, parts.inputs.unreached)
            for index, players in enumerate(parts.lineup.players)
            if parts.inputs.unreached is not None and isinstance(players, AgentPlayers)
        },
        returns=found.get("returns"),
        regret=found.get("regret"),
        own={own.name: found[own_key(own)] for own in structure.own_measures},
        memories=memories,
        bad_policy=bad_policy,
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
