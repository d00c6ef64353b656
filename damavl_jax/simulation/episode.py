"""One episode of one run: the body of Algorithm 1's outer loop, for all M agents at once.

    for each step h:                                            `_play`
        release the visits whose rewards can now be used            // Preparation
        VALUE_UPDATE and POLICY_OPT                                 // Learning
        take actions, and step the game                             // Sampling
    for each step h:                                            `_hold`
        save the visit until its reward can be used
    update the CCE-gap of the output policy, which no agent sees    `_evaluate`
    note bad numbers, the returns and the regret                    `monitor`

A *cell* is one agent's learner at one step and state. One that is not visited stays as it is. The
paper's n′ is a visit's `number`, and its n is the count of `used` visits, which formulas here call
u. Steps count from 0, and episodes and visits from 1.

A simulator knows a reward and its delay d as soon as it is earned, so the paper's last loop, which
receives delayed rewards, is not needed. A visit is saved with its reward, which arrives for episode
k + d + 1. Each agent's rule (`learning/rules/`) keeps such visits in place of 𝓜⁻ and 𝓜⁺.

Both subroutines first add the released visits 𝓕 to their sums, and then form V̄, V̲ and π̂ from the
sums. Those are a learner's `update` and `act` (`learning/v_learning.py`). The paper's rule uses
visits in order, so it can run `update` early, in `_hold`, and keep only the sums. Its `release`
then gives the very sums that Algorithm 1 has at that point. Other rules run `update` in `release`.

`steps` loops over h, as `lax.scan` and `vmap` do. A `ByStep` has an item for each step.
"""

import jax
from jax import Array

from damavl_jax import draws
from damavl_jax.arrays import rows
from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index
from damavl_jax.arrays.tables import Row, Table
from damavl_jax.delays.model import lose
from damavl_jax.evaluation import stream
from damavl_jax.learning.agents import Agents, Move, Outcome
from damavl_jax.learning.visits import Visit
from damavl_jax.simulation import feedback, monitor
from damavl_jax.simulation.state import Inputs, Run, Structure


def episode(structure: Structure, inputs: Inputs, run: Run) -> tuple[Run, ByStep]:
    """Play the next episode.

    Args:
        structure: what is fixed when the run is compiled, such as the agents' algorithms.
        inputs: its constants: the game, the learners' settings and the delays' parameters.
        run: all that it has learned and counted so far.

    Returns:
        The run after the episode, and a `Move` for each step, with all that happened there.
    """
    run = run._replace(episode=run.episode + 1)  # k
    agents = Agents(structure.groups, inputs.settings, structure.steps, run.seed)
    run, moves = _play(structure, inputs, agents, run)
    run = _hold(structure, inputs, agents, run, moves)
    run, expected = _evaluate(inputs, run, moves)
    return monitor.after_episode(structure, inputs, run, moves, expected), moves


def _play(structure: Structure, inputs: Inputs, agents: Agents, run: Run) -> tuple[Run, ByStep]:
    """Go through the steps in order, and give each one's `Move`.

    No cell is visited twice in an episode, so nothing is written yet. What the agents have worked
    out travels in the moves, and `_hold` stores it.
    """
    game, steps = inputs.game, structure.steps
    script = inputs.script  # None, but in `replay` the recorded states, actions and delays

    def play(carry: tuple[Array, Array | None], step: Index) -> tuple[tuple, Move]:
        state, loss_chance = carry
        wanted = len(game.actions), inputs.losses, structure.noise
        luck = draws.of_step(run.seed, run.episode, step, *wanted)

        # Preparation. Count the visit. Release the cell's earlier visits that have become usable,
        # which gives each agent's sums over all visits that it has used.
        earlier_visits = steps.tables_of(run.visits, step).read(step, state).counts
        visit = Visit(step, state, number=earlier_visits + 1, episode=run.episode)
        learned = agents.release(run.cells, visit)

        # Learning. Each agent adds the visits that still wait to T, and forms V̄, V̲ and π̂.
        decisions = agents.decide(learned, visit, game)

        # Sampling. The game answers with the next state and the rewards.
        if script:
            next_state, outcome = script.follow(game, visit, decisions.policies)
        else:
            actions = jax.vmap(draws.action)(decisions.policies, luck.actions)
            chances = jax.vmap(rows.look_up)(decisions.policies, actions)  # π̂(a|s)
            next_state, rewards, payoffs, faults = game.step(step, state, actions, luck.next_state)
            outcome = Outcome(actions, chances, rewards, payoffs, faults=feedback.flags(faults))

        # Each reward gets a delay. The paper has neither noise nor full information.
        outcome = feedback.with_noise(structure, inputs, run.seed, outcome, luck)
        outcome = feedback.with_alternatives(structure, inputs, visit, decisions.policies, outcome)
        if not script:
            outcome = feedback.with_delays(structure, inputs, run.seed, visit, outcome, luck)
            # A reward may never arrive. Such losses can come in bursts, so their chance moves.
            delays, loss_chance = lose(inputs.losses, loss_chance, luck.losses, outcome.delays)
            outcome = outcome._replace(delays=delays)
        return (next_state, loss_chance), Move(state, visit.number, decisions, outcome)

    if script:
        first_state = script.first_state(run.episode)
    else:
        first_state = game.first_state(draws.of_first_state(run.seed, run.episode))
    (_, loss_chance), moves = steps.scan(play, (first_state, run.loss_chance))
    return run._replace(loss_chance=loss_chance), moves


def _hold(structure: Structure, inputs: Inputs, agents: Agents, run: Run, moves: ByStep) -> Run:
    """Save (n′, a, π̂, V̄′, V̲′) and the reward of every move for its cell's rule.

    No step needs another's result here, so all are done at once.
    """
    steps = structure.steps

    def count(step: Index, visits: Table, move: Move) -> tuple[Table, None]:
        return visits.write(step, move.state, row=Row(move.number)), None

    visits, _ = steps.update(count, run.visits, moves)

    # V̄′ and V̲′ are the values that the next step's cell formed in this episode, and 0 after H.
    next_values = steps.following(steps.select(lambda move: move.decisions.values, moves))

    # For evaluation only: None unless the agents sample their output policies independently, as in
    # Naive-MAVL. Then each also averages its own probabilities, in its own order of use.
    streams, sequences = stream.own_sequences(inputs.gaps, inputs.game, run.streams, moves)

    cells, overflows = agents.hold(run.cells, run.episode, moves, next_values, sequences)
    return run._replace(visits=visits, cells=cells, streams=streams, status=run.status | overflows)


def _evaluate(inputs: Inputs, run: Run, moves: ByStep) -> tuple[Run, list[ByStep]]:
    """Bring the output policy's value (Algorithm 2) and its best deviation's up to date.

    Their difference is the CCE-gap, or with other kinds of deviation an upper bound on it or the
    CE-gap. Each kind that was asked for has a *stream* of tables, which takes one step of backward
    induction at every state that was just visited. `measure.py` reads the gaps from it.

    Also returns what each kind expected of the visits, which is checked for a user's game.
    """
    streams, status, expected = {}, run.status, []
    for kind, gap in inputs.gaps.items():
        old = run.streams[kind]
        streams[kind], overflows, qs = stream.observe(gap, inputs.game, old, run.episode, moves)
        status |= overflows
        expected.append(qs)
    return run._replace(streams=streams, status=status), expected
