"""A recorded run, which `replay` follows in place of drawing."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from damavl_jax.arrays import rows
from damavl_jax.arrays.rows import Numbers
from damavl_jax.games.dynamics import Dynamics
from damavl_jax.learning.moves import Decision, Move, Visit


class Script(NamedTuple):
    states: Numbers  # [K, H], as each step numbers them
    actions: Numbers  # [K, H, M]
    delays: Numbers  # [K, H, M]
    chances: Numbers = None  # [K, H, M], or None to use the learner's own
    rewards: Numbers = None  # [K, H, M]: as observed, in learning units, or None for the game's
    payoffs: Numbers = None  # the same in the game's own units

    def first_state(self, episode: Array) -> Array:
        return rows.look_up(self.states, 0, step=episode - 1)

    def follow(self, game: Dynamics, visit: Visit, decision: Decision) -> tuple[Array, Move]:
        """The recorded next state and move. Mean rewards come from the game."""
        episode = jax.tree.map(lambda x: rows.look_up(x, step=visit.episode - 1), self)
        now = jax.tree.map(lambda x: rows.look_up(x, visit.step), episode)
        answer = game.step(*visit.cell, now.actions, jnp.uint32(0))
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
        next_step = jnp.minimum(visit.step + 1, len(episode.states) - 1)
        return rows.look_up(episode.states, next_step), move
