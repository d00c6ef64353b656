"""What is recorded of a run: its gaps and counts at chosen episodes, or each of its moves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.evaluation import exact, informed, output, stream
from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.ops import count_up, dot, largest, lookup, total
from damavl_jax.lanes.wide import Wide
from damavl_jax.simulation.episode import Move
from damavl_jax.simulation.state import Inputs, State, Structure


class Measurement(NamedTuple):
    """Values are `[M, lanes]`, in learning units. Counts are `[lanes]`, of the worst agent."""

    episode: informed.Worth | None
    output: informed.Worth | None
    certificate: Any  # V̄ − V̲ at the start
    total_delay: Any  # T_K
    pending: Any
    skipped: Any
    observed_c: Any


class Moves(NamedTuple):
    """One episode. The leaves are `[H, ..., lanes]`."""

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
    initial = inputs.layout.initial[:, None, None]
    worths: list[Any] = [None, None]
    if state.roots is not None:
        for which, mean in enumerate(output.policies(state.roots, state.episode)):
            worth = _root_worth(structure, inputs, materialize(mean))
            worths[which] = informed.Worth(dot(initial, worth.value), dot(initial, worth.best))
    first_states = count_up(len(initial), 2)
    bounds = state.blocks[0].learners.cells.read(first_states, lambda cell: cell.bounds)
    certificate = dot(initial, bounds.upper - bounds.lower)
    return Measurement(worths[0], worths[1], certificate, *_counts(structure, state))


def _root_worth(structure: Structure, inputs: Inputs, mean: Any) -> informed.Worth:
    if structure.outline.evaluator != stream.INFORMED:
        return exact.worth(inputs.layout.levels or [], mean, structure.outline.actions)
    legal = inputs.layout.stages[0].rules.legal
    if legal is not None:
        legal = legal[: len(mean.value), ..., None].swapaxes(0, 1)
    return informed.worth(mean._replace(deviations=mean.deviations.swapaxes(0, 1)), legal)


def _counts(structure: Structure, state: State) -> tuple[Array, Array, Array, Array | None]:
    """T_K = max over agents and steps of Σ_s Tᵘ, then pending visits, skips and the observed C."""
    zero = jnp.zeros(state.status.shape, np.int32)
    delay = pending = skipped = zero.astype(structure.dtype)
    peak = zero + 1
    for block, width in zip(
        state.blocks[: structure.delayed_steps], structure.outline.widths, strict=False
    ):
        visits, used, holding, skips, census = block.learners.cells.read_all(
            lambda cell: (cell.visits, *cell.backlog[1:], cell.census and cell.census.peak)
        )
        by_step = holding.reshape(-1, width, *holding.shape[1:]).swapaxes(0, 1)
        delay = jnp.maximum(delay, largest(materialize(total(by_step))))
        pending += total((visits - used).astype(pending.dtype) - (visits > 0).astype(pending.dtype))
        skipped += total(skips.astype(skipped.dtype))
        peak = peak if census is None else jnp.maximum(peak, largest(census))
    counts = materialize([delay, pending, skipped, peak])
    delay, pending, skipped, peak = map(largest, counts)
    return delay, pending, skipped, peak if structure.observe_c else None


def describe(structure: Structure, inputs: Inputs, moves: Any) -> Moves:
    """The moves of an episode, as the trace holds them."""

    def one(stage: int, move: Move) -> Moves:
        released, decision = move.opened.released, move.opened.decision

        def each(counts: Array | None) -> Array:
            return jnp.zeros_like(move.action) + (0 if counts is None else counts)

        states = lookup(inputs.layout.stages[stage].rules.states, move.row)
        return Moves(
            jnp.broadcast_to(states, structure.lanes),
            move.action,
            each(move.delay),
            decision.policy.swapaxes(0, 1),
            each(released.used),
            each(released.skipped),
            Wide(*map(each, decision.holding)),
            *decision.bounds,
        )

    if structure.outline.scanned:
        return jax.lax.map(lambda move: one(0, move), moves)
    return jax.tree.map(lambda *steps: jnp.stack(steps), *map(one, range(len(moves)), moves))
