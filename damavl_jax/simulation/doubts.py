"""Configurations that run rightly, but probably not as their user thinks."""

import jax
import numpy as np

from damavl_jax.evaluation.gap import EMPIRICAL
from damavl_jax.games import steps
from damavl_jax.games.formulas.compact import Compact
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.game import Game
from damavl_jax.games.noise import Noise
from damavl_jax.learning.players import Group
from damavl_jax.simulation.structure import Structure
from damavl_jax.user_code import tracing

_DRAWS = 2**15  # of a noise, to see whether it leaves the range of the rewards
_ROUNDING = 1e-6
_MANY_CALLS = 500

# A gap of `pricing` has 6,750 entries, and takes as long as some 200,000 of its periods.
_PERIODS_FOR_AN_ENTRY, _MANY_ENTRIES = 30, 10**6


def find(game: Game, structure: Structure) -> tuple[str, ...]:
    """A few sentences on each."""
    noise, found = structure.noise, []
    if noise:
        found.append(tracing.remembered(game, ("doubt", noise.kind), lambda: noise.surprise(game)))
    if noise and clipping(structure):
        key = "sample", noise.kind, noise.sd
        sample = tracing.remembered(game, key, lambda: _sample(game, noise, structure.dtype))
        found.append(of_observed(structure, sample, f"noise {noise.name!r} gives"))
    for group in clipping(structure) if structure.summed else ():
        found.append(
            f"summed rewards can lie outside the game's range, and {group.learner.algorithm.name} "
            "clips them to that range. This changes their means, so it may learn the wrong action."
        )
    if "memory" in structure.measures and not structure.agent_groups:
        found.append(
            "the measure 'memory' records nothing here. It is for a dm.Agent, and these agents "
            "learn in cells."
        )
    drawn = [name for name in structure.measures if name in ("policy", "nash_gap")]
    drawn += ["nash_gap"] * (structure.appraised and "nash_gap" not in drawn)
    for group in structure.groups:
        if drawn and group.learner.draws_policy:
            found.append(
                f"{group.learner.algorithm.name} draws its policy at random at each visit. So "
                f"{' and '.join(drawn)} can describe only one draw, and not the chances with "
                "which it plays. The episode gap and the output gap average over the draws."
            )
    return tuple(filter(None, found))


def of_default_gap(game: Game, kind: str | None, records: int, episodes: int) -> str:
    """What to say if the gap that `auto` chose would take far longer than the run itself."""
    if kind == EMPIRICAL and isinstance(game, FormulaGame) and isinstance(game.rules, Compact):
        calls = game.agents * max(game.actions)
        if calls >= _MANY_CALLS:
            return (
                f"the default gap of {game.name!r} calls its reward function {calls:,} times at "
                "each step, and playing calls it once. So the run may take up to that many times "
                "as long. Choose gap='none' with a measure such as returns, or give the game an "
                "expect function. With gap='empirical' it runs as it is, without this warning."
            )
    if game.discount is not None:
        entries = records * game.states * game.agents * max(game.actions)
        if (ratio := entries * _PERIODS_FOR_AN_ENTRY / episodes) >= 20 and entries >= _MANY_ENTRIES:
            return (
                f"the default gap of {game.name!r} is solved for at each of {records:,} records of "
                f"every run, which may take some {float(f'{ratio:.1g}'):,.0f} times as long as "
                "playing. Lower record, or choose gap='none'. With gap='exact' it runs as it is, "
                "without this warning."
            )
    return ""


def clipping(structure: Structure) -> list[Group]:
    """Those whose learner takes a reward outside [0, 1] for the nearer end."""
    return [x for x in structure.groups if getattr(x.learner.algorithm.learner, "clips", False)]


def of_observed(structure: Structure, rewards: np.ndarray, source: str) -> str:
    """What to say of observed `rewards[..., M]` in learning units, if a learner would clip any."""
    for group in clipping(structure):
        if (abs(rewards[..., group.agents] - 0.5) > 0.5 + _ROUNDING).any():
            return (
                f"{source} rewards outside the game's range, and {group.learner.algorithm.name} "
                "clips them to that range. This changes their means, so it may learn the wrong "
                "action. Keep them inside the range, as Bernoulli noise does."
            )
    return ""


def _sample(game: Game, noise: Noise, dtype: str) -> np.ndarray:
    """`[draws, M]`: observed rewards in learning units, for payoffs that the game may have."""
    rng, count = np.random.default_rng(0), max(16, _DRAWS // game.agents)
    if isinstance(game, FormulaGame):
        payoffs = np.linspace(game.bounds[0], game.bounds[1], count)
    else:
        payoffs = rng.choice(steps.playable_payoffs(game), count)
    numbers = noise.numbers(game)
    given = numbers, numbers.units.for_learning(payoffs), payoffs
    numbers, rewards, payoffs = jax.tree.map(np.dtype(dtype).type, given)
    bits = rng.integers(2**32, size=payoffs.shape, dtype=np.uint32)

    def observe(rewards: jax.Array, payoffs: jax.Array, bits: jax.Array) -> jax.Array:
        return noise.observe(numbers, bits[0], rewards, payoffs, bits).rewards

    with tracing.on_the_host(dtype), jax.disable_jit(False), jax.ensure_compile_time_eval():
        return np.asarray(jax.jit(jax.vmap(observe))(rewards, payoffs, bits))
