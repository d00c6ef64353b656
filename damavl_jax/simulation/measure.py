"""What is recorded of a run: its gaps and counts at chosen episodes, or each of its moves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index, Numbers
from damavl_jax.evaluation import backward, output, regret
from damavl_jax.evaluation.gap import SWAPS, at_the_start
from damavl_jax.evaluation.informed import Informed
from damavl_jax.games.dynamics import Values
from damavl_jax.learning.agents import Move, by_agent
from damavl_jax.learning.fitted import bound
from damavl_jax.learning.wide import Wide
from damavl_jax.simulation.state import Inputs, Run, Structure


class Measurement(NamedTuple):
    """Values are `[M]`, in learning units. Counts are of the worst agent."""

    episode: Values | None
    output: Values | None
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
    """One episode. The leaves are `[H, ...]`."""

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


def measure(structure: Structure, inputs: Inputs, run: Run) -> Measurement:
    """The gaps and counts of a run as it stands."""
    game, steps, wanted = inputs.game, structure.steps, structure.measures

    def episode_and_output(kind: str | None) -> list[Values | None]:
        if kind not in run.streams:
            return [None, None]
        means = output.policies(run.streams[kind].sums, run.episode)
        return [inputs.gaps[kind].of_episode(game, mean) for mean in means]

    first = [steps.tables_of(cells, 0).latest for cells in run.cells]
    values = [
        jax.vmap(lambda table: table.read(0).data, axis_size=len(group.agents))(table)
        for group, table in zip(structure.groups, first, strict=True)
    ]
    upper, lower = _bounds(structure, values, first[0].shape)
    policies = run.policies and steps.select(lambda table: table.rows(), run.policies)
    nash = played = None
    if "nash_gap" in wanted:
        nash = Informed().of_episode(game, backward.of_first_states(Informed(), game, policies))
    if "policy" in wanted:
        played = jnp.concatenate([x.reshape(-1, *x.shape[-2:]) for x in steps.sections(policies)])
    now, overall = episode_and_output(structure.gap)
    return Measurement(
        now,
        overall,
        at_the_start(game, (upper - lower).T),
        *_counts(structure, run),
        episode_and_output(SWAPS)[0],
        nash,
        played,
        run.returns and run.returns.value,
        run.regrets and regret.total(game, run.regrets),
    )


def _counts(structure: Structure, run: Run) -> tuple[Array, Array, Array, Array | None]:
    """T_K = max over agents and steps of Σ_s Tᵘ, then pending visits, skips and the observed C."""
    delay = pending = skipped = jnp.zeros(run.status.shape, structure.dtype)
    peak, sections = jnp.int32(1), map(structure.steps.sections, (run.visits, *run.cells))

    def of_each_agent(array: Array) -> Array:
        return array.astype(structure.dtype).reshape(len(array), -1)

    for visits, *groups in zip(*sections, strict=True):
        if not groups[0].delayed:
            continue
        counts = by_agent(structure.groups, [cells.latest.rows().counts for cells in groups])
        earlier = jnp.maximum(visits.rows().counts[None] - 1, 0)
        delay = jnp.maximum(delay, of_each_agent(counts.holding_at_used.sum(-1)).max(-1))
        pending += of_each_agent(earlier - counts.used).sum(-1)
        skipped += of_each_agent(counts.skipped).sum(-1)
        for cells in groups:
            if cells.unreceived:
                peak = jnp.maximum(peak, cells.unreceived.rows().counts.peak.max())
    return delay.max(), pending.max(), skipped.max(), peak if structure.observe_c else None


def _bounds(structure: Structure, values: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """V̄ and V̲ as `[M, *shape]`, from each group's values."""
    parts = [
        [bound(value, x, (len(group.agents), *shape), structure.dtype) for x in ("upper", "lower")]
        for value, group in zip(values, structure.groups, strict=True)
    ]
    return by_agent(structure.groups, parts)


def trace(structure: Structure, inputs: Inputs, moves: ByStep) -> Trace:
    """The moves of an episode, as a trace holds them."""

    def one(step: Index, move: Move) -> Trace:
        decisions, counts = move.decisions, move.decisions.counts
        played = move.outcome.actions, move.outcome.delays, decisions.policies
        bounds = _bounds(structure, decisions.values, ())
        state = inputs.game.label(step, move.state)
        counted = counts.used, counts.skipped, counts.holding
        return Trace(state, *played, *counted, *bounds, move.outcome.payoffs)

    return structure.steps.stacked(structure.steps.map(one, moves))
