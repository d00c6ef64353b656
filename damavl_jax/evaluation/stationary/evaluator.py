"""A policy's values, and each agent's best response by policy iteration."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError
from damavl_jax.evaluation.stationary import models, solving
from damavl_jax.evaluation.stationary.problems import Problems
from damavl_jax.games import checks
from damavl_jax.games.game import Game

_LOOK_AHEAD = 20
"""Steps of value iteration before each improvement. They are cheap, and save most of the solves."""

_NO_GAIN = 1e-14
"""A gain of this share of an agent's largest value is taken for rounding."""


class Appraisal(NamedTuple):
    """Sums of discounted rewards, in the game's own units."""

    value: np.ndarray  # [M]: from the first state
    gain: np.ndarray  # [M]: what a best response adds to that
    state_value: np.ndarray  # [S, M]
    state_gain: np.ndarray  # [S, M]
    one_shot_gain: np.ndarray  # [S, M]: of deviating once, and then following the policy


class Stationary:
    """Prepares once for a continuing game. Threads may then share it."""

    def __init__(self, game: Game) -> None:
        if game.discount is None:
            raise InputError(
                f"{game.name} has a horizon, and stationary gaps need a discount. Give it one "
                "with dm.games.continuing."
            )
        self._initial, self._legal, self._discount = game.initial, game.legal[0], game.discount
        self._model = models.of(game)

    def evaluate(self, policy: ArrayLike) -> Appraisal:
        """Of `policy[S, M, A]`. Each row is scaled to sum to 1 over the legal actions."""
        rows = self._normalised(policy)
        problems, own = self._model.against(rows), rows.swapaxes(0, 1)
        value = solving.values(problems, own, self._discount)
        action_values = self._action_values(problems, value)
        one_shot_gain = np.maximum(action_values.max(-1) - value, 0)
        gain = self._best_values(problems, value, action_values) - value
        return Appraisal(
            value=(value * self._initial).sum(-1),
            gain=(gain * self._initial).sum(-1),
            state_value=value.T,
            state_gain=gain.T,
            one_shot_gain=one_shot_gain.T,
        )

    def _normalised(self, policy: ArrayLike) -> np.ndarray:
        rows = checks.numeric("policy", policy)
        checks.shape("policy", rows, self._legal.shape, "[S,M,A]")
        rows = np.where(self._legal, rows, 0.0)
        totals = rows.sum(-1)
        if (bad := ~(np.isfinite(totals) & (totals > 0) & (rows >= 0).all(-1))).any():
            where, _ = checks.first("policy", bad)
            raise InputError(f"{where} is no distribution over the legal actions.")
        return rows / totals[..., None]

    def _action_values(self, problems: Problems, value: np.ndarray) -> np.ndarray:
        """`[M, S, A]`, if `value[M, S]` follows. An illegal action has −∞."""
        totals = problems.rewards + problems.later(self._discount[:, None] * value)
        return np.where(self._legal.swapaxes(0, 1), totals, -np.inf)

    def _best_values(
        self, problems: Problems, value: np.ndarray, action_values: np.ndarray
    ) -> np.ndarray:
        """`[M, S]`: V*, by policy iteration from a policy's values. All agents go side by side."""
        best, actions = value, np.arange(action_values.shape[-1])
        while _exceeds(action_values.max(-1), best):
            for _ in range(_LOOK_AHEAD):
                action_values = self._action_values(problems, action_values.max(-1))
            greedy = (action_values.argmax(-1)[..., None] == actions).astype(float)
            found = solving.values(problems, greedy, self._discount, action_values.max(-1))
            if not _exceeds(found, best):  # Only rounding told the actions apart.
                break
            best = np.maximum(best, found)
            action_values = self._action_values(problems, best)
        return best


def _exceeds(new: np.ndarray, old: np.ndarray) -> bool:
    """Whether any of the values `[M, S]` has risen by more than rounding."""
    return bool((new - old > _NO_GAIN * np.abs(old).max(-1, keepdims=True)).any())
