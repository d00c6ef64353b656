"""One episode of one run: play forwards, then hand out rewards and evaluate backwards."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from damavl_jax import draws
from damavl_jax.delays.model import NEVER, Site, lose
from damavl_jax.evaluation import joint, output, stream
from damavl_jax.evaluation.informed import Later
from damavl_jax.learning import cells, means
from damavl_jax.learning.cells import Agent, Cells, Decision
from damavl_jax.learning.member import Lesson, Place
from damavl_jax.learning.rules.common import Status, Visit, flag
from damavl_jax.learning.tables import Row
from damavl_jax.lookup import at
from damavl_jax.mapping import over
from damavl_jax.simulation.state import Block, Fault, Group, Inputs, State, Structure


class Move(NamedTuple):
    """One step of an episode."""

    cell: Array
    row: Array  # of the game's tables
    state: Array  # the game's own number
    number: Array  # n
    decisions: tuple[Decision, ...]  # by group
    policy: Array  # [M, A]
    seen: dict[str, stream.Seen]  # by kind of stream
    action: Array  # [M]
    chance: Array  # [M]: of that action
    reward: Array  # [M]
    delay: Array  # [M]


def play(structure: Structure, inputs: Inputs, run: State) -> tuple[State, Any]:
    """The state after one more episode, and its moves: a list, or stacked if scanned."""
    outline, run = structure.outline, run._replace(episode=run.episode + 1)
    bits = draws.bits(run.seed, np.int32(draws.Stream.STATES), run.episode, np.int32(0))
    first = draws.outcome(inputs.layout.initial_thresholds, jnp.int32(0), bits)
    if inputs.script:
        first = at(inputs.script.states, run.episode - 1, 0)
    (run, _), moves = _sweep(structure, inputs, _act, run, first)

    opening = jax.tree.map(lambda x: x[0], moves) if outline.scanned else moves[0]
    nothing = tuple(jax.tree.map(jnp.zeros_like, each.value) for each in opening.decisions)
    (run, _), _ = _sweep(structure, inputs, _settle, run, nothing, moves, reverse=True)
    roots = {}
    for kind, root in run.roots.items():
        mean = stream.recall(run.blocks[0].streams[kind], opening.cell, opening.seen[kind])
        roots[kind] = output.record(root, opening.cell, run.episode, mean)
    return run._replace(roots=roots), moves


def _sweep(
    structure: Structure,
    inputs: Inputs,
    function: Callable,
    run: State,
    passed: Any,
    moves: Any = None,
    reverse: bool = False,
) -> tuple[tuple[State, Any], Any]:
    """Scan `function` over the steps. Each hands the run and something `passed` to the next."""
    horizon, step = structure.outline.horizon, functools.partial(function, structure, inputs)
    if structure.outline.scanned:
        # These are not carried, so that the episode stays one number for a whole batch.
        fixed: Any = {"episode": run.episode, "seed": run.seed, "roots": run.roots}
        left_out: Any = dict.fromkeys(fixed)

        def turn(carry: tuple, item: tuple) -> tuple[tuple, Any]:
            run, passed, result = step(0, item[0], carry[0]._replace(**fixed), carry[1], item[1])
            return (run._replace(**left_out), passed), result

        start, steps = (run._replace(**left_out), passed), np.arange(horizon, dtype=np.int32)
        (run, passed), stacked = lax.scan(turn, start, (steps, moves), reverse=reverse)
        return (run._replace(**fixed), passed), stacked
    results = [None] * horizon
    for h in reversed(range(horizon)) if reverse else range(horizon):
        run, passed, results[h] = step(h, jnp.int32(h), run, passed, moves and moves[h])
    return (run, passed), results


def _act(
    structure: Structure,
    inputs: Inputs,
    stage: int,
    step: Array,
    run: State,
    state: Array,
    _: None,
) -> tuple[State, Array, Move]:
    """The agents learn what they can, and act; the game answers with the next state.

    The way to the next state is a long chain. A processor fills its waits with nearby work that
    does not depend on it, so the draws come before it and the evaluator's part after.
    """
    outline, block, rules = structure.outline, run.blocks[stage], inputs.layout.stages[stage].rules
    run, lost = _lose(inputs, run, step)
    luck = draws.of_step(run.seed, run.episode, step, len(outline.actions))
    state = state if outline.widths[stage] > 1 else jnp.int32(0)
    cell = step * outline.widths[stage] + state if outline.scanned else state
    row = cell if len(rules.states) == outline.cells(stage) else state
    visit = Visit(cell, block.visits.read(cell).counts + 1, run.episode)
    place = Place(step, at(rules.states, row), outline.legal(rules, row))
    chance = None
    if script := inputs.script:
        action, chance, delay = jax.tree.map(lambda x: at(x, run.episode - 1, step), script[1:])
    else:
        delay = jnp.where(lost, NEVER, _delay(structure, inputs, run, place, visit, luck.delays))

    def decide(group: Group, agent: Agent, own: Cells) -> tuple[Cells, Decision]:
        release = over(len(group.agents), Agent.release, (None, 0, None, None))
        if structure.one_by_one and agent.rule.drains and not agent.sizes.lockstep:
            release = sequential_vmap(release)
        act = over(len(group.agents), agent.act, (0, None, Place._make([None, None, 0]), 0))
        mine = place._replace(legal=group.part(place.legal))
        return act(own, visit, mine, release(agent, own, visit, step))

    agents = structure.agents(stage, inputs.settings)
    tables, decisions = zip(*map(decide, structure.groups, agents, block.cells), strict=True)
    policy, used, riders = structure.by_agent(
        [(x.policy, x.tally.used, x.rider) for x in decisions]
    )
    if not script:
        action = jax.vmap(cells.choose)(policy, draws.uniform(luck.actions, structure.dtype))
    outcome = row * math.prod(outline.actions) + (action * joint.strides(outline.actions)).sum(
        dtype=np.int32
    )
    if script:
        state = at(script.states, run.episode - 1, step + 1)
    elif rules.thresholds is not None:
        state = draws.outcome(rules.thresholds, outcome, luck.following)
        state = state if rules.successors is None else at(rules.successors, outcome, state)

    furthest, streams, seen, status = used.max(), {}, {}, run.status
    for kind, own in block.streams.items():
        streams[kind], seen[kind] = stream.reveal(kind, own, cell, furthest, riders, place.legal)
        status |= flag(seen[kind].used != furthest, Status.LAG_FULL)
    last = block.policies and block.policies.write(cell, row=policy)
    block = Block(block.visits.write(cell, row=Row(visit.number)), tables, streams, last)
    run = _with_block(run._replace(status=status), stage, block)
    if run.fault:
        run = _check(run, run.fault, place, policy)
    chance = jax.vmap(at)(policy, action) if chance is None else chance
    played = policy, seen, action, chance, at(rules.rewards, outcome), delay
    return run, state, Move(cell, row, place.state, visit.number, decisions, *played)


def _check(run: State, old: Fault, place: Place, policy: Array) -> State:
    """Keep the place of each agent's first fault."""
    flags = jax.vmap(cells.faults)(policy, place.legal)
    fault = Fault(flags, run.episode, place.step, place.state)
    return run._replace(status=run.status | flags, fault=means.where(old.flags == 0, fault, old))


def _lose(inputs: Inputs, run: State, step: Array) -> tuple[State, Any]:
    """Which agents' rewards of this step will never arrive."""
    if not inputs.losses:
        return run, False
    bits = draws.of_losses(run.seed, run.episode, step, len(run.status), inputs.losses.first > 0)
    lost, chance = lose(jnp.asarray(run.loss_chance), inputs.losses, bits)
    return run._replace(loss_chance=chance), lost


def _delay(
    structure: Structure, inputs: Inputs, run: State, place: Place, visit: Visit, bits: Array
) -> Array:
    agents = len(bits)

    def draw(agent: Array, bits: Array) -> Array:
        where = agent, place.step, place.state, visit.number, run.episode, run.seed, bits
        site = Site(*where, structure.outline.horizon, agents)
        return structure.drawing.sampler(inputs.delays, site)

    return over(agents, draw)(jnp.arange(agents, dtype=np.int32), bits)


def _settle(
    structure: Structure,
    inputs: Inputs,
    stage: int,
    step: Array,
    run: State,
    following: tuple,
    move: Move,
) -> tuple[State, tuple, None]:
    """Evaluate a move, and send its reward on its way. `following` has the next step's values."""
    outline, block, constants = structure.outline, run.blocks[stage], inputs.layout.stages[stage]
    visit = Visit(move.cell, move.number, run.episode)
    streams, riders = {}, None
    for kind, own in block.streams.items():
        later = None
        if outline.scanned:
            later = Later(own.shown, (step + 1) * outline.widths[0], outline.widths[0])
        elif stage + 1 < outline.horizon:
            shown = run.blocks[stage + 1].streams[kind].shown
            later = Later(shown, jnp.int32(0), outline.widths[stage + 1])
        known = constants.model, constants.starts[kind].links
        expect = functools.partial(stream.expect, kind, actions=outline.actions)
        expect = sequential_vmap(expect) if structure.one_by_one else expect
        expected = expect(*known, move.row, move.policy, later)
        streams[kind] = stream.observe(own, visit, move.seen[kind], expected, outline.horizon)
        riders = expected if kind == stream.INDEPENDENT else riders

    arrival = jnp.minimum(run.episode + 1 + jnp.maximum(move.delay, 0), NEVER)
    held = []
    for index, agent in enumerate(structure.agents(stage, inputs.settings)):
        part, decision = structure.groups[index].part, move.decisions[index]
        played = map(part, (move.action, move.chance, move.policy, move.reward))
        lesson = Lesson._make([*played, decision.value, following[index]])
        held.append(
            over(len(decision.policy), agent.reward, (0, None, None, 0, 0, 0, 0))(
                block.cells[index], visit, step, decision, lesson, part(riders), part(arrival)
            )
        )
    tables, flags = zip(*held, strict=True)
    status = run.status | structure.by_agent(list(flags)) | flag(move.delay < 0, Status.BAD_DELAY)
    run = _with_block(run, stage, block._replace(cells=tables, streams=streams))
    run = run._replace(status=status, returns=run.returns and means.add(run.returns, move.reward))
    return run, tuple(decision.value for decision in move.decisions), None


def _with_block(run: State, stage: int, block: Block) -> State:
    return run._replace(blocks=(*run.blocks[:stage], block, *run.blocks[stage + 1 :]))
