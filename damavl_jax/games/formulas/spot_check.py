"""A user's `expect`, held against means of sampled play."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax import tracing
from damavl_jax.errors import InputError
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.formulas.rules import SLACK
from damavl_jax.hashing import Identity

_SAMPLES, _CHUNK = 8_192, 512
_DEVIATIONS = 6  # in each trial
_TRIALS = 12
_ERRORS = 6.5  # standard errors

_passed: set[tuple[Identity, str]] = set()


def once(identity: Identity, game: FormulaGame, expected: Callable) -> None:
    """Refuse an `expected(step, state, policies)` that is wrong for some policies and cells.

    Few agents mix in some trials, so that the sampling error is small beside an approximation's.
    """
    if (key := (identity, game.fingerprint)) in _passed:
        return
    rng = np.random.default_rng(0)
    with tracing.on_the_host():
        claim = jax.jit(lambda *given: expected(*given))
        sample = jax.jit(functools.partial(_sample, game))
        for trial in range(_TRIALS):
            step = np.int32(trial and rng.integers(game.horizon))
            state = np.int32(rng.integers(game.states) if step else game.initial.argmax())
            legal = game.legal[step, state]
            policies = _policies(rng, legal, [0, 2, 8, game.agents][trial % 4])
            agents, actions = rng.permutation(np.argwhere(legal))[:_DEVIATIONS].T
            claimed = _columns(*claim(step, state, policies))[agents, actions]
            cuts = np.cumsum(policies, -1)
            joint = (rng.random((_SAMPLES, game.agents, 1)) * cuts[:, -1:] >= cuts).sum(-1)
            chunks = joint.astype(np.int32).reshape(-1, _CHUNK, game.agents)
            found = np.concatenate([sample(step, state, x, agents, actions) for x in chunks])
            _compare(game, claimed, found, f"step {step}, state {state}", agents, actions)
    _passed.add(key)


def _policies(rng: np.random.Generator, legal: np.ndarray, mixing: int) -> np.ndarray:
    weights = legal * rng.exponential(size=legal.shape) * rng.exponential(size=legal.shape[1])
    pure = rng.permutation(len(legal)) >= mixing
    weights[pure] = weights[pure] == weights[pure].max(-1, keepdims=True)
    return weights / weights.sum(-1, keepdims=True)


def _columns(rewards: Any, chances: Any) -> Array:
    return jnp.concatenate([rewards[..., None], *[chances] * (chances is not None)], -1)


def _sample(
    game: FormulaGame, step: Array, state: Array, joint: Array, agents: Array, actions: Array
) -> Array:
    """`[samples, deviations, 1 + S]`: the deviator's reward, and the chances."""

    def one(played: Array, agent: Array, action: Array) -> Array:
        rewards, chances = game.rules.play(step, state, played.at[agent].set(jnp.int32(action)))
        return _columns(rewards[agent], chances)

    return jax.vmap(lambda played: jax.vmap(one, (None, 0, 0))(played, agents, actions))(joint)


def _compare(
    game: FormulaGame, claimed: Any, found: np.ndarray, cell: str, agents: Any, actions: Any
) -> None:
    """A sample that is NaN passes here. A run that reaches it stops, and names the place."""
    mean, (low, high) = found.mean(0), game.bounds[:, 0]
    spans = np.r_[high - low, np.ones(mean.shape[1] - 1)]
    # Bernstein's bound: its second term allows for outcomes too rare to have been sampled.
    error = _ERRORS * found.std(0) / len(found) ** 0.5 + spans * _ERRORS**2 / (2 * len(found))
    wrong = ~(np.abs(np.asarray(claimed) - mean) <= error + SLACK * np.abs(mean))
    for row, column in np.argwhere(wrong & np.isfinite(mean)):
        what = f"the probability of state {column - 1}" if column else "the reward"
        raise InputError(
            f"game {game.name!r}, {cell}, agent {agents[row]}, action {actions[row]}: expect gave "
            f"{claimed[row, column]:.6g} for {what}, but the mean of {len(found):,} samples is "
            f"{mean[row, column]:.6g} ± {error[row, column]:.2g}. Mend expect, or leave it out "
            "and use gap='empirical'."
        )
