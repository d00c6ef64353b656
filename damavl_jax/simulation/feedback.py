"""What comes of the actions at a visit besides their rewards: noise, delays, full information."""

from jax import Array

from damavl_jax.draws import Luck
from damavl_jax.games.dynamics import Faults
from damavl_jax.learning.agents import Outcome
from damavl_jax.learning.visits import Status, Visit, flag
from damavl_jax.simulation.state import Inputs, Structure


def flags(faults: Faults | None) -> Array | None:
    """`[M]`: the `Status` of a step of a user's game."""
    if faults is None:
        return None
    return flag(faults.rewards, Status.BAD_REWARD) | flag(faults.transition, Status.BAD_TRANSITION)


def with_noise(
    structure: Structure, inputs: Inputs, seed: Array, outcome: Outcome, luck: Luck
) -> Outcome:
    """The outcome, with the rewards as the agents observe them."""
    if structure.noise is None:
        return outcome
    seen = structure.noise.observe(inputs.noise, seed, outcome.rewards, outcome.payoffs, luck.noise)
    return outcome._replace(noisy=seen.rewards, payoffs=seen.payoffs)


def with_delays(
    structure: Structure, inputs: Inputs, seed: Array, visit: Visit, outcome: Outcome, luck: Luck
) -> Outcome:
    """The outcome, with the delay of each agent's reward in episodes."""
    own_number = inputs.game.label(visit.step, visit.state)  # a step renumbers the game's states
    where = visit.step, own_number, visit.number, visit.episode, structure.steps.horizon
    played = outcome.actions, outcome.payoffs
    delays = structure.drawing.delays(inputs.delays, seed, *where, luck.delays, played)
    return outcome._replace(delays=delays)


def with_alternatives(
    structure: Structure, inputs: Inputs, visit: Visit, policies: Array, outcome: Outcome
) -> Outcome:
    """The outcome, with what each other action would have earned, if anything reads that."""
    game, read = inputs.game, {name for group in structure.groups for name in group.learner.asked}
    if "rewards" in read or "regret" in structure.measures:
        outcome = outcome._replace(alternatives=game.alternatives(*visit.cell, outcome.actions))
    if "expected_rewards" in read:
        outcome = outcome._replace(expected=game.expect(*visit.cell, policies, None).deviations)
    return outcome
