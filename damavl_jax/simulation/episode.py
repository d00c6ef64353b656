"""One episode: play forwards, then hand out rewards and evaluate backwards.

The forward pass only reads the tables, and the backward pass writes them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.delays import model as delay_model
from damavl_jax.evaluation import output, stream
from damavl_jax.lanes import draws
from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.ops import count_up, gather, lookup, search, select
from damavl_jax.learning import cells, update, weights
from damavl_jax.learning.records import NEVER, Status, flag
from damavl_jax.learning.values import Bounds
from damavl_jax.simulation.state import Block, Inputs, State, Structure


class Move(NamedTuple):
    """One step of an episode."""

    opened: cells.Opened
    row: Array  # [lanes]: of the game's tables
    legal: Array | None
    action: Array  # [M, lanes]
    chance: Array  # [M, lanes]: of that action
    reward: Array  # [M, lanes]
    delay: Array  # [M, lanes]


def play(structure: Structure, inputs: Inputs, state: State) -> tuple[State, Any]:
    """The state after one more episode, and its moves: a list, or stacked if scanned."""
    state = state._replace(episode=state.episode + 1)
    layout, lanes = inputs.layout, structure.lanes
    draw = draws.rank(draws.bits(state.seeds, draws.Stream.STATES, state.episode, 0))
    first = search(layout.initial_thresholds, jnp.int32(0), draw)
    if inputs.script:
        first = jnp.full(lanes, inputs.script.states[state.episode - 1, 0])

    forward = functools.partial(_act, structure, inputs, state)
    (_, loss_chance), moves = _sweep(structure, forward, (first, state.loss_chance))

    backward = functools.partial(_settle, structure, inputs)
    nothing = jnp.zeros(state.status.shape, structure.dtype)
    start = (state.blocks, Bounds(nothing, nothing), state.status)
    (blocks, _, status), means = _sweep(structure, backward, start, moves, reverse=True)

    roots = state.roots
    if roots is not None:
        mean = jax.tree.map(lambda x: x[0], means) if structure.outline.scanned else means[0]
        roots = output.record(roots, first, state.episode, mean)
    return State(state.episode, state.seeds, status, loss_chance, blocks, roots), moves


def _sweep(
    structure: Structure, function: Callable, carry: Any, moves: Any = None, reverse: bool = False
) -> tuple[Any, Any]:
    """Scan `function(stage, step, carry, move)` over the steps."""
    horizon = structure.outline.horizon
    if structure.outline.scanned:
        steps = (jnp.arange(horizon, dtype=np.int32), moves)
        return lax.scan(lambda c, x: function(0, x[0], c, x[1]), carry, steps, reverse=reverse)
    results = [None] * horizon
    for h in reversed(range(horizon)) if reverse else range(horizon):
        carry, results[h] = function(h, jnp.int32(h), carry, moves and moves[h])
    return carry, results


def _act(
    structure: Structure, inputs: Inputs, run: State, stage: int, step: Array, carry: tuple, _: None
) -> tuple[tuple, Move]:
    """The agents learn what they can, and act; the game answers."""
    state, loss_chance = carry
    outline, sizes = structure.outline, structure.sizes(stage)
    rules, width = inputs.layout.stages[stage].rules, outline.widths[stage]
    if sizes.cells == 1:
        state = jnp.zeros(1, np.int32)
    cell = materialize(step * width + state) if outline.scanned else state
    row = cell if len(rules.states) == sizes.cells else state
    legal = None if rules.legal is None else lookup(rules.legal, row)
    learners = run.blocks[stage].learners
    opened = cells.open_cell(
        structure.method, sizes, inputs.settings, learners, cell, step, run.episode, legal
    )

    agent, seeds = count_up(sizes.agents, 2), run.seeds[None]
    bits = draws.bits(seeds, draws.Stream.ACTIONS, run.episode, step * sizes.agents + agent)
    action = weights.choose(opened.decision.policy, draws.uniform(bits, sizes.dtype))
    chance = None
    if inputs.script:
        action, chance, delay = jax.tree.map(
            lambda table: table[run.episode - 1, step, :, None],
            inputs.script[1:],
        )
        action = jnp.broadcast_to(action, (sizes.agents, sizes.lanes))
    else:
        where = (lookup(rules.states, row)[None], opened.visit.number, run.episode)
        site = delay_model.Site(agent, step, *where, seeds, outline.horizon)
        delay = structure.sampler(inputs.delays, site)  # type: ignore[misc]
        if inputs.losses:
            delay, loss_chance = delay_model.lose(delay, loss_chance, inputs.losses, site)

    strides = [math.prod(outline.actions[m + 1 :]) for m in range(sizes.agents)]
    joint = sum(action[m] * stride for m, stride in enumerate(strides))
    outcome = materialize(row * math.prod(outline.actions) + joint)
    chance = select(opened.decision.policy, action) if chance is None else chance
    move = Move(
        opened, row, legal, action, chance, lookup(rules.rewards, outcome), materialize(delay)
    )
    if inputs.script:
        following = jnp.minimum(step + 1, outline.horizon - 1)
        state = jnp.full(sizes.lanes, inputs.script.states[run.episode - 1, following])
    elif rules.successors is not None:
        draw = draws.rank(draws.bits(run.seeds, draws.Stream.STATES, run.episode, step + 1))
        branch = search(rules.thresholds, outcome, draw)
        branches = rules.thresholds.shape[1] + 1
        state = materialize(gather(rules.successors, outcome * branches + branch))
    return (state, loss_chance), move


def _settle(
    structure: Structure, inputs: Inputs, stage: int, step: Array, carry: tuple, move: Move
) -> tuple[tuple, Any]:
    """Evaluate a move, and send its reward on its way."""
    blocks, following, status = carry
    outline, sizes, opened = structure.outline, structure.sizes(stage), move.opened
    learners, evaluator = blocks[stage]
    mean = rider = None
    if constants := inputs.layout.stages[stage].evaluator:
        later = None
        if outline.scanned:
            later = (None, (step + 1) * outline.widths[0])
        elif stage + 1 < outline.horizon:
            later = (blocks[stage + 1].stream.shown, jnp.int32(0))
        played = stream.Played(
            opened.visit, move.row, opened.decision.policy, move.legal, opened.released
        )
        evaluator, mean, rider, flags = stream.observe(
            str(outline.evaluator), constants, sizes, outline.actions, evaluator, played, later
        )
        status |= flags

    sample = update.earned_sample(
        structure.method,
        inputs.settings,
        opened.decision,
        move.action,
        move.chance,
        move.reward,
        following,
    )
    arrival = opened.visit.episode + 1 + jnp.maximum(move.delay, 0)
    learners, flags = cells.close_cell(
        structure.method,
        sizes,
        learners,
        opened,
        sample._replace(rider=rider),
        materialize(jnp.minimum(arrival, NEVER)),
    )
    status |= flags | flag(move.delay < 0, Status.BAD_DELAY)
    blocks = (*blocks[:stage], Block(learners, evaluator), *blocks[stage + 1 :])
    return (blocks, opened.decision.bounds, status), mean
