"""One episode of one run: the body of Algorithm 1's outer loop, for all M agents at once.

    for each step h:
        release the visits that can now be used, and form V̄, V̲ and π̂    `lineup.act`
        take actions, and get the next state and the rewards            `_sample`
    for each step h:
        save the visit until its reward can be used                     `lineup.learn`
    update the gaps and the measures, which no agent sees               `observer.observe`

A simulator knows a reward and its delay d as soon as it is earned. So both go into the step's
`Move`, and it is up to the players not to use that reward before episode k + d + 1. The paper's
players are in `learning/cells/players.py`, and those with one memory in `learning/agents/`.

A period of a continuing game is an episode of one step, which starts where the last one ended.

`steps` loops over h, as `lax.scan` and `vmap` do. A `ByStep` has an item for each step.
"""

import operator
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import draws, rows
from damavl_jax.arrays.draws import Luck
from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.tables import Row, Table
from damavl_jax.delays.model import lose
from damavl_jax.games.dynamics import Dynamics, Transition
from damavl_jax.learning.moves import Decision, Move, Visit
from damavl_jax.simulation import faults
from damavl_jax.simulation.parts import Parts
from damavl_jax.simulation.structure import Run


class Played(NamedTuple):
    """All that happened in an episode."""

    visits: ByStep[Visit]
    moves: ByStep[Move]  # of all agents
    notes: ByStep[tuple]  # each group's own


def start(parts: Parts) -> Run:
    """A run before its first episode."""
    structure, inputs = parts.structure, parts.inputs
    zeros = jnp.zeros(len(inputs.game.actions), np.int32)

    def no_visits(step: Index) -> Table:
        return structure.storage(step).whatever_the_delays().table(Row(zeros[:1]))

    return Run(
        seed=parts.seed,
        visit_counts=structure.steps.map(no_visits),
        memories=parts.lineup.init(),
        tallies={name: observer.init() for name, observer in parts.observers.items()},
        loss_chance=inputs.losses and zeros + inputs.losses.first,
        status=zeros,
        fault=faults.none_yet(structure, inputs),
        unsummed=parts.summing and parts.summing.init(),
        state=None if inputs.game.discount is None else _first_state(parts, jnp.int32(1)),
    )


def episode(parts: Parts, run: Run, number: Array) -> tuple[Run, Played]:
    """Play the episode k with this `number`, learn from it, and evaluate it."""
    run, played = _play(parts, run, number)
    if parts.summing:  # Only if the agents are not told which move earned a reward.
        unsummed, moves, full = parts.summing.exchange(run.unsummed, number, played.moves)
        run = run._replace(unsummed=unsummed, status=run.status | full)
        played = played._replace(moves=moves)
    visits, moves, notes = played
    tallies = dict(run.tallies)

    def count(step: Index, table: Table, visit: Visit) -> tuple[Table, None]:
        return table.write(*visit.cell, row=Row(visit.number)), None

    visit_counts = run.visit_counts
    if parts.structure.counts_visits:
        visit_counts, _ = parts.structure.steps.update(count, visit_counts, visits)

    if stream := parts.independent:  # Only for agents who draw their output policies alone.
        tallies[stream.kind], moves = stream.with_sequences(tallies[stream.kind], visits, moves)

    memories, status = parts.lineup.learn(run.memories, visits, moves, notes)

    unplayed = []
    for name, observer in parts.observers.items():
        seen = observer.observe(tallies[name], visits, moves)
        tallies[name], status = seen.tally, status | seen.full
        unplayed.append(seen.unplayed)

    run = run._replace(
        visit_counts=visit_counts,
        memories=memories,
        tallies=tallies,
        status=run.status | status,
    )
    return faults.noted(parts, run, visits, moves, unplayed), played


def _play(parts: Parts, run: Run, number: Array) -> tuple[Run, Played]:
    """Go through the steps in order.

    No cell is visited twice in an episode, so nothing is written yet. The run changes only in what
    the game and the delays carry on to the next episode.
    """
    structure, inputs, steps = parts.structure, parts.inputs, parts.structure.steps
    game, script = inputs.game, inputs.script

    def play_step(carry: tuple[Array, Array | None], step: Index) -> tuple[tuple, tuple]:
        state, loss_chance = carry
        earlier_visits = steps.tables_of(run.visit_counts, step).read(step, state).bookkeeping
        visit = Visit(step=step, state=state, number=earlier_visits + 1, episode=number)
        agents = len(game.actions)
        luck = draws.of_step(run.seed, number, step, agents, inputs.losses, structure.noise)

        decision, notes = parts.lineup.act(run.memories, visit)

        if script:  # A replay has its actions and delays given.
            answer, move = script.follow(game, visit, decision, luck.next_state)
            move = _with_noise(parts, move, luck)
        else:
            answer, move = _sample(parts, visit, decision, luck)
            move = _with_noise(parts, move, luck)
            move, loss_chance = _with_delays(parts, visit, move, luck, loss_chance)
        move = _with_optional_fields(parts, visit, move)
        place = state, visit.number, answer.restarted
        return (answer.next_state, loss_chance), (place, move, notes)

    # A continuing game goes on. But its only state is a constant, so that runs can share counts.
    if run.state is None or steps.width(0) == 1:
        first_state = _first_state(parts, number)
    else:
        first_state = run.state
    (last_state, loss_chance), by_step = steps.scan(play_step, (first_state, run.loss_chance))
    run = run._replace(loss_chance=loss_chance, state=None if run.state is None else last_state)

    def visit_at(step: Index, place: tuple) -> Visit:
        state, visit, restarted = place
        return Visit(step=step, state=state, number=visit, episode=number, restarted=restarted)

    places, moves, notes = (steps.select(operator.itemgetter(i), by_step) for i in range(3))
    visits = steps.map(visit_at, places)
    if structure.in_own_terms:
        visits = _with_next_states(game, visits, run.state)
    if structure.per_episode:
        first = steps.first(moves).delay
        moves = steps.map(lambda step, move: move._replace(delay=first), moves)
    return run, Played(visits=visits, moves=moves, notes=notes)


def _first_state(parts: Parts, number: Array) -> Array:
    if script := parts.inputs.script:
        return script.first_state(number)
    return parts.inputs.game.first_state(draws.of_first_state(parts.seed, number))


def _with_next_states(game: Dynamics, visits: ByStep[Visit], last: Array | None) -> ByStep[Visit]:
    """`last` is the state after the last step, if the game continues."""
    steps = game.steps
    if last is None:
        labels = steps.following(steps.map(lambda step, visit: game.label(*visit.cell), visits))
    else:
        labels = steps.map(lambda step: game.label(step, last))
    return steps.select(lambda visit, label: visit._replace(next_state=label), visits, labels)


def _sample(parts: Parts, visit: Visit, decision: Decision, luck: Luck) -> tuple[Transition, Move]:
    """The agents take their actions, and the game answers with the next state and the rewards."""
    action = jax.vmap(draws.action)(decision.policy, luck.actions)
    answer = parts.inputs.game.step(*visit.cell, action, luck.next_state)
    chex.assert_equal_shape([action, answer.rewards, answer.payoffs])
    return answer, Move(
        policy=decision.policy,
        counts=decision.counts,
        average=decision.average,
        action=action,
        chance=jax.vmap(rows.look_up)(decision.policy, action),
        reward=answer.rewards,
        payoff=answer.payoffs,
        delay=jnp.zeros_like(action),
        faults=faults.of_game(answer.faults),
    )


def _with_delays(
    parts: Parts, visit: Visit, move: Move, luck: Luck, loss_chance: Array | None
) -> tuple[Move, Array | None]:
    """Each reward gets a delay, or is lost. Losses can come in bursts, so their chance moves."""
    structure, inputs = parts.structure, parts.inputs
    delay = structure.drawing.delays(
        inputs.delays,
        seed=parts.seed,
        step=visit.step,
        state=inputs.game.label(*visit.cell),
        visit=visit.number,
        episode=visit.episode,
        horizon=structure.steps.horizon,
        bits=luck.delays,
        played=(move.action, move.payoff),
    )
    delay, next_chance = lose(inputs.losses, loss_chance, luck.losses, delay)
    if structure.per_episode and loss_chance is not None:  # Only the first step counts.
        next_chance = jnp.where(visit.step == 0, next_chance, loss_chance)
    return move._replace(delay=delay), next_chance


def _with_noise(parts: Parts, move: Move, luck: Luck) -> Move:
    """The move with its reward as the agents observe it. The paper has no noise."""
    noise, numbers = parts.structure.noise, parts.inputs.noise
    if noise is None or numbers is None or move.payoff is None:
        return move
    seen = noise.observe(numbers, parts.seed, move.reward, move.payoff, luck.noise)
    return move.observed_as(seen.rewards, seen.payoffs)


def _with_optional_fields(parts: Parts, visit: Visit, move: Move) -> Move:
    """The move with those that a learner, a measure or a trace reads, and without the others."""
    structure, game, shortfalls = parts.structure, parts.inputs.game, parts.inputs.shortfalls
    if "rewards" in structure.reads or ("regret" in structure.measures and shortfalls is None):
        move = move._replace(rewards=game.alternatives(*visit.cell, move.action))
    if "expected_rewards" in structure.reads:
        expected = game.expect(*visit.cell, move.policy, None).deviations
        move = move._replace(expected_rewards=expected)
    if structure.in_own_terms:
        return move
    return move._replace(payoff=move.payoff if structure.logged else None, mean_payoff=None)
