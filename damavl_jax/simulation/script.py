"""A recorded run, which `replay` follows in place of drawing."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from damavl_jax.arrays import rows
from damavl_jax.arrays.rows import Numbers
from damavl_jax.games.dynamics import Dynamics, Transition
from damavl_jax.learning.moves import Decision, Move, Visit

DRAWN = -1
"""Stands where a log does not show whether play started afresh. The game's own draw decides."""


class Script(NamedTuple):
    states: Numbers  # [K, H], as each step numbers them
    actions: Numbers  # [K, H, M]
    delays: Numbers  # [K, H, M]
    chances: Numbers = None  # [K, H, M], or None to use the learner's own
    rewards: Numbers = None  # [K, H, M]: as observed, in learning units, or None for the game's
    payoffs: Numbers = None  # the same in the game's own units
    restarts: Numbers = None  # [K]: 1 where a continuing game started afresh, else 0 or `DRAWN`

    def first_state(self, episode: Array) -> Array:
        return rows.look_up(self.states, 0, step=episode - 1)

    def follow(
        self, game: Dynamics, visit: Visit, decision: Decision, bits: Array
    ) -> tuple[Transition, Move]:
        """The recorded next state and move. Mean rewards come from the game.

        The random `bits` decide only what a log of a continuing game does not show.
        """
        by_step = self._replace(restarts=None)
        episode = jax.tree.map(lambda x: rows.look_up(x, step=visit.episode - 1), by_step)
        now = jax.tree.map(lambda x: rows.look_up(x, visit.step), episode)
        answer = game.step(*visit.cell, now.actions, bits)
        own_chance = jax.vmap(rows.look_up)(decision.policy, now.actions)
        move = Move(
            policy=decision.policy,
            counts=decision.counts,
            average=decision.average,
            action=now.actions,
            chance=own_chance if now.chances is None else now.chances,
            reward=answer.rewards,
            payoff=answer.payoffs,
            delay=now.delays,
        )
        if now.rewards is not None:
            move = move.observed_as(now.rewards, now.payoffs)
        if game.discount is not None:
            return self._next_period(answer, visit.episode), move
        next_step = jnp.minimum(visit.step + 1, len(episode.states) - 1)
        return answer._replace(next_state=rows.look_up(episode.states, next_step)), move

    def _next_period(self, drawn: Transition, period: Array) -> Transition:
        """The log's last period has no next one, so its next state stays as it was drawn."""
        last = len(self.states)
        logged = self.first_state(jnp.minimum(period + 1, last))
        answer = drawn._replace(next_state=jnp.where(period < last, logged, drawn.next_state))
        if drawn.restarted is None:
            return answer
        known = rows.look_up(self.restarts, step=period - 1)
        return answer._replace(restarted=jnp.where(known == DRAWN, drawn.restarted, known == 1))
