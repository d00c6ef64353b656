"""Numbers that a run cannot use, such as a NaN from a user's function: where they first came up."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays import trees
from damavl_jax.arrays.loops import ByStep
from damavl_jax.arrays.rows import Index
from damavl_jax.evaluation.measures import BadPolicy
from damavl_jax.games.dynamics import Faults
from damavl_jax.games.formulas import listing
from damavl_jax.learning import status
from damavl_jax.learning.agents.agent import Agent
from damavl_jax.learning.algorithms import members_of
from damavl_jax.learning.moves import Move, Visit
from damavl_jax.learning.status import BAD_POLICY, Status, flag
from damavl_jax.simulation.configuration import Configuration
from damavl_jax.simulation.parts import Parts
from damavl_jax.simulation.structure import Fault, Run, RunInputs, Structure


def none_yet(structure: Structure, inputs: RunInputs) -> Fault | None:
    """The record of a run that has just begun. It has none unless it calls code of a user's."""
    noise = structure.noise and structure.noise.function
    if not (_checks_policies(structure) or inputs.game.code or noise):
        return None
    zeros = jnp.zeros(len(inputs.game.actions), np.int32)
    return Fault(flags=zeros, episode=zeros, step=zeros, state=zeros)


def of_game(faults: Faults | None) -> Array | None:
    """`[M]`: the `Status` of a step of a user's game."""
    if faults is None:
        return None
    return flag(faults.rewards, Status.BAD_REWARD) | flag(faults.transition, Status.BAD_TRANSITION)


def noted(
    parts: Parts, run: Run, visits: ByStep[Visit], moves: ByStep[Move], unplayed: list[object]
) -> Run:
    """The run with its `status` and `fault` as of one more episode.

    `unplayed` has that field of each observer's `Observation`.
    """
    structure, game, steps = parts.structure, parts.inputs.game, parts.structure.steps

    def of_step(step: Index, visit: Visit, move: Move) -> Array:
        if _checks_policies(structure) or parts.inputs.script:
            flags = status.of_policy(move.policy, game.legal(*visit.cell))
        else:
            # The full check costs about 4%. A built-in learner's probabilities can fail only by
            # becoming NaN, and then the action that is drawn has no positive chance.
            flags = flag(~(move.chance > 0), Status.NAN_POLICY)
        if structure.noise and run.fault:
            flags |= flag(~jnp.isfinite(move.reward), Status.BAD_NOISE)
        return flags if move.faults is None else flags | move.faults

    flags = steps.stacked(steps.map(of_step, visits, moves))  # [H, M]
    if game.code:
        full_information = steps.select(lambda move: (move.rewards, move.expected_rewards), moves)
        numbers = [
            steps.stacked(each) for each in (full_information, *unplayed) if each is not None
        ]
        # A fault in what was played also spoils the deviations from it, and is the one to name.
        flags |= flag(_last_nan(numbers, flags.shape) & ~flags.any(), Status.BAD_DEVIATION)

    delays = steps.stacked(steps.select(lambda move: move.delay, moves))
    found = lax.reduce_or(flags, (0,)) | flag((delays < 0).any(0), Status.BAD_DELAY)
    if not run.fault:
        return run._replace(status=run.status | found)
    states = steps.stacked(steps.map(lambda step, visit: game.label(*visit.cell), visits))
    new = _first(flags, steps.first(visits).episode, states)
    fault = trees.where(run.fault.flags == 0, new, run.fault)
    return run._replace(status=run.status | found, fault=fault)


def _checks_policies(structure: Structure) -> bool:
    return any(group.learner.checked for group in structure.groups)


def _first(flags: Array, episode: Array, states: Array) -> Fault:
    """Each agent's first in an episode that had the `flags[H, M]` in the `states[H]`."""
    steps = np.arange(len(flags), dtype=np.int32)[:, None]
    step = jnp.where(flags != 0, steps, len(flags)).min(0)

    def at_that_step(array: Array) -> Array:
        return jnp.where(steps == step[None], array, 0).max(0)

    state = at_that_step(states[:, None])
    return Fault(flags=at_that_step(flags), episode=episode, step=step, state=state)


def _last_nan(arrays: object, shape: tuple[int, ...]) -> Array:
    """`[H, M]`: each agent's last step with a NaN. Those before may have inherited it."""
    bad, step = jnp.zeros(shape, bool), lax.broadcasted_iota(np.int32, shape, 0)
    for array in jax.tree.leaves(arrays):
        bad |= ~jnp.isfinite(array).all(range(2, array.ndim))
    return step == jnp.where(bad, step, -1).max(0, keepdims=True)


def explain(job: Configuration, run: Run, seed: int, sound_until: int) -> str:
    """What went wrong in a run of NumPy arrays, some time after the episode `sound_until`."""
    if (run.status & Status.BAD_DELAY).any():
        return (
            f"delays {job.delays.name!r} gave a negative or NaN delay after episode "
            f"{sound_until:,}. Return a number that is at least 0, or inf for a lost reward."
        )
    if fault := run.fault:
        faulty = np.flatnonzero(fault.flags)
        agent = int(min(faulty, key=lambda m: (fault.episode[m], fault.step[m])))
        flags, episode = int(fault.flags[agent]), int(fault.episode[agent])
        when = f"step {fault.step[agent]}, state {fault.state[agent]}, episode {episode:,}"
    else:
        agent = int(np.flatnonzero(run.status)[0])
        flags, when = int(run.status[agent]), f"after episode {sound_until:,}"
    place = f"agent {agent} ({job.game.agent_names[agent]!r}), {when} of seed {seed}"

    if flags & BAD_POLICY:  # It comes first, since the game may only have passed it on.
        return _of_policy(job, agent, place, flags, "act")
    if job.structure.noise and flags == Status.BAD_NOISE:
        return (
            f"noise {job.structure.noise.name!r}, {place}: the observed reward is NaN or "
            "infinite. Return a finite number."
        )
    if flags & Status.BAD_REWARD:
        cause = listing.bad_reward(job.game)
    elif flags & Status.BAD_TRANSITION:
        cause = listing.BAD_TRANSITION
    else:
        cause = listing.bad_deviation(job.game)
    return f"game {job.game.name!r}, {place}: {cause}"


def explain_asked(job: Configuration, agent: int, bad: BadPolicy, episode: int) -> str:
    """What was wrong with one agent's policy, when a measure asked for it in every state."""
    place = (
        f"agent {agent} ({job.game.agent_names[agent]!r}), step {bad.step}, state {bad.state}, "
        f"as measured after episode {episode:,}"
    )
    return _of_policy(job, agent, place, int(bad.flags), "learned")


def _of_policy(job: Configuration, agent: int, place: str, flags: int, function: str) -> str:
    members = members_of(job.algorithm)
    algorithm = members[agent % len(members)]
    function = function if getattr(algorithm.learner, function, None) else "act"
    mask = "me.legal[step, state]" if isinstance(algorithm.learner, Agent) else "cell.legal"
    given = "".join(f", {k} = {x:g}" for k, x in job.overrides.items() if not callable(x))
    cause = status.explain_policy(flags, mask, function)
    return f"algorithm {algorithm.name!r}, {place}{given}: {cause}"
