"""`summed=true`: an agent sees only the sum of each step's rewards that arrive in an episode."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from chex import ArrayTree
from jax import Array

from damavl_jax.arrays import mapping, rows
from damavl_jax.arrays.loops import ByStep, Steps
from damavl_jax.arrays.rows import Index
from damavl_jax.delays.mailbox import Mailbox
from damavl_jax.errors import InputError
from damavl_jax.games.dynamics import Units
from damavl_jax.learning.cells.learner import FULL_INFORMATION
from damavl_jax.learning.moves import Move
from damavl_jax.learning.players import Group
from damavl_jax.learning.status import Status, flag


@dataclasses.dataclass(frozen=True)
class Summing:
    """It stands between the game and the players. Each agent has a box for its late payoffs."""

    mailbox: Mailbox
    steps: Steps
    units: Units

    def init(self) -> ArrayTree:
        blank = jnp.int32(0), jnp.zeros_like(self.units.scale[0])
        return jax.vmap(lambda: self.mailbox.init(blank), axis_size=len(self.units.scale))()

    def exchange(
        self, boxes: ArrayTree, episode: Array, moves: ByStep[Move]
    ) -> tuple[ArrayTree, ByStep[Move], Array]:
        """The boxes, the moves with those sums as their rewards, and `Status` flags."""
        steps = self.steps

        def add(sums: Array, letter: ArrayTree, arrived: Array | bool) -> Array:
            step, payoff = jax.tree.leaves(letter)
            return rows.write(sums, step, row=rows.read(sums, step) + jnp.where(arrived, payoff, 0))

        def of_agent(box: ArrayTree, payoffs: Array, delays: Array) -> tuple:
            letters = jnp.arange(steps.horizon, dtype=np.int32), payoffs
            return self.mailbox.exchange(
                box, episode, letters, delays, add, jnp.zeros_like(payoffs)
            )

        def with_sum(step: Index, move: Move, payoff: Array) -> Move:
            delay = jnp.minimum(move.delay, 0)  # An invalid delay is negative, and stays so.
            return move.observed_as(self.units.for_learning(payoff), payoff)._replace(delay=delay)

        payoffs, delays = steps.stacked(steps.select(lambda move: (move.payoff, move.delay), moves))
        assert payoffs is not None
        each = mapping.in_blocks(len(self.units.scale), of_agent, updates=True)
        boxes, sums, full = each(boxes, payoffs.T, delays.T)
        moves = steps.map(with_sum, moves, steps.unstacked(sums.T))
        return boxes, moves, flag(full, Status.PENDING_FULL)


def check(groups: Sequence[Group]) -> None:
    """Refuse players from whom the sums would hide nothing."""
    for group in groups:
        for name in sorted(group.learner.reads & {*FULL_INFORMATION, "joint_rewards"}):
            raise InputError(
                f"algorithm {group.learner.algorithm.name!r} reads {name}, which would tell it "
                "what each move earned. Delays with summed=true hide just that."
            )
