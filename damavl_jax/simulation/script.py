"""A recorded run, which `replay` follows in place of drawing."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from damavl_jax.arrays import rows
from damavl_jax.arrays.rows import Numbers
from damavl_jax.games.dynamics import Dynamics
from damavl_jax.learning.agents import Outcome
from damavl_jax.learning.visits import Visit


class Script(NamedTuple):
    states: Numbers  # [K, H], as each step numbers them
    actions: Numbers  # [K, H, M]
    chances: Numbers  # [K, H, M], or None to use the learner's own
    delays: Numbers  # [K, H, M]
    noisy: Numbers = None  # [K, H, M]: the rewards as observed, or None for the game's own
    payoffs: Numbers = None  # the same in the game's units

    def first_state(self, episode: Array) -> Array:
        return rows.look_up(self.states, 0, step=episode - 1)

    def follow(self, game: Dynamics, visit: Visit, policies: Array) -> tuple[Array, Outcome]:
        """The recorded next state and outcome of a visit. Mean rewards come from the game."""
        states, *recorded = jax.tree.map(lambda x: rows.look_up(x, step=visit.episode - 1), self)
        actions, chances, delays, noisy, payoffs = jax.tree.map(
            lambda x: rows.look_up(x, visit.step), recorded
        )
        chances = jax.vmap(rows.look_up)(policies, actions) if chances is None else chances
        answer = game.step(*visit.cell, actions, jnp.uint32(0))
        next_state = rows.look_up(states, jnp.minimum(visit.step + 1, len(states) - 1))
        payoffs = answer.payoffs if payoffs is None else payoffs
        return next_state, Outcome(actions, chances, answer.rewards, payoffs, delays, noisy)
