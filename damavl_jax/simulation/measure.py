"""What is recorded of a run: its gaps and counts at chosen episodes, or each of its moves."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.evaluation import exact, informed, joint, markov, output, stream
from damavl_jax.evaluation.informed import Worth
from damavl_jax.learning.member import bound
from damavl_jax.learning.wide import Wide
from damavl_jax.simulation.episode import Move
from damavl_jax.simulation.state import Inputs, State, Structure


class Measurement(NamedTuple):
    """Values are `[M]`, in learning units. Counts are of the worst agent."""

    episode: Worth | None
    output: Worth | None
    certificate: Any  # V̄ − V̲ at the start
    total_delay: Any  # T_K
    pending: Any
    skipped: Any
    observed_c: Any
    ce_gap: Worth | None
    nash_gap: Worth | None
    policy: Any  # [cells, M, A], for all stages
    returns: Any  # summed since the last record


class Moves(NamedTuple):
    """One episode. The leaves are `[H, ...]`."""

    states: Any
    actions: Any
    delays: Any
    policies: Any
    used: Any
    skipped: Any
    holding: Wide
    upper: Any
    lower: Any


def measure(structure: Structure, inputs: Inputs, state: State) -> Measurement:
    initial, wanted = inputs.layout.initial, structure.measures

    def at_the_start(by_state: Any) -> Any:
        return jax.tree.map(lambda x: joint.weigh(initial, x[: len(initial)]), by_state)

    def worths(kind: str | None) -> list[Worth | None]:
        if kind not in state.roots:
            return [None, None]
        means = output.policies(state.roots[kind], state.episode)
        return [at_the_start(_root_worth(structure, inputs, kind, mean)) for mean in means]

    latest = [cells.latest.rows().data for cells in state.blocks[0].cells]
    upper, lower = _bounds(structure, latest, state.blocks[0].visits.shape)
    policies = [block.policies.rows() for block in state.blocks if block.policies]
    now, overall = worths(structure.outline.evaluator)
    return Measurement(
        now,
        overall,
        at_the_start((upper - lower).T),
        *_counts(structure, state),
        worths(stream.SWAPS)[0],
        at_the_start(_nash(structure, inputs, policies)) if "nash_gap" in wanted else None,
        jnp.concatenate(policies) if "policy" in wanted else None,
        state.returns and state.returns.value,
    )


def _root_worth(structure: Structure, inputs: Inputs, kind: str, mean: Any) -> Worth:
    outline, layout = structure.outline, inputs.layout
    if kind in (stream.EXACT, stream.INDEPENDENT):
        return exact.worth(layout.levels or [], mean, outline.actions)
    legal = functools.partial(outline.legal, layout.stages[0].rules)
    rows = np.arange(len(layout.initial), dtype=np.int32)
    return jax.vmap(lambda one, row: informed.worth(one, legal(row)))(mean, rows)


def _nash(structure: Structure, inputs: Inputs, policies: list[Array]) -> Worth:
    """What the first step's states are worth under the last policy."""
    outline, stages = structure.outline, inputs.layout.stages

    def back(stage: int, following: Any, rows: Array, policy: Array) -> Worth:
        model: Any = stages[stage].model
        legal = functools.partial(outline.legal, stages[stage].rules)
        return markov.step_back(model, rows, policy, legal, following, outline.actions)

    if outline.scanned:
        cells = outline.rows(0, stages[0].rules), policies[0]
        by_step: Any = [x.reshape(outline.horizon, -1, *x.shape[1:]) for x in cells]
        nothing = jnp.zeros_like(by_step[1][0, ..., 0])
        scan = functools.partial(lax.scan, init=Worth(nothing, nothing), xs=by_step, reverse=True)
        return scan(lambda later, step: (_finite(back(0, later, *step)), None))[0]
    worth: Any = None
    for stage in reversed(range(outline.horizon)):
        rows = jnp.asarray(outline.rows(stage, stages[stage].rules))
        worth = back(stage, worth, rows, policies[stage])
    return worth


def _finite(worth: Worth) -> Worth:
    """A row that only pads has no legal action."""
    return worth._replace(best=jnp.maximum(worth.best, 0))


def _counts(structure: Structure, state: State) -> tuple[Array, Array, Array, Array | None]:
    """T_K = max over agents and steps of Σ_s Tᵘ, then pending visits, skips and the observed C."""
    delay = pending = skipped = jnp.zeros(state.status.shape, structure.dtype)
    peak = jnp.int32(1)
    for stage, block in enumerate(state.blocks[: structure.delayed_steps]):
        visits = block.visits.rows().counts[None]
        tally = structure.by_agent([cells.latest.rows().counts for cells in block.cells])
        by_step = tally.holding_at_used.reshape(len(delay), -1, structure.outline.widths[stage])
        delay = jnp.maximum(delay, by_step.sum(-1).max(-1))
        pending += (jnp.maximum(visits - 1, 0) - tally.used).astype(pending.dtype).sum(-1)
        skipped += tally.skipped.astype(skipped.dtype).sum(-1)
        for cells in block.cells:
            if cells.census:
                peak = jnp.maximum(peak, cells.census.rows().counts.peak.max())
    return delay.max(), pending.max(), skipped.max(), peak if structure.observe_c else None


def _bounds(structure: Structure, values: list[Any], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """V̄ and V̲ as `[M, *shape]`, from each group's values."""
    parts = [
        [bound(value, x, (len(group.agents), *shape), structure.dtype) for x in ("upper", "lower")]
        for value, group in zip(values, structure.groups, strict=True)
    ]
    return structure.by_agent(parts)


def describe(structure: Structure, moves: Any) -> Moves:
    """The moves of an episode, as the trace holds them."""

    def one(move: Move) -> Moves:
        tally = structure.by_agent([decision.tally for decision in move.decisions])
        bounds = _bounds(structure, [decision.value for decision in move.decisions], ())
        counts = tally.used, tally.skipped, tally.holding
        return Moves(move.state, move.action, move.delay, move.policy, *counts, *bounds)

    if structure.outline.scanned:
        return jax.vmap(one)(moves)
    return jax.tree.map(lambda *steps: jnp.stack(steps), *map(one, moves))
