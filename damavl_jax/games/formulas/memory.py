"""Repeated games whose state is the last joint actions.

With J joint actions, a state's number has one digit in base J for each remembered period. The
oldest is the highest digit.
"""

import dataclasses
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import rows
from damavl_jax.arrays.rows import Numbers
from damavl_jax.errors import InputError, whole
from damavl_jax.games import discounting, joint, steps
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.formulas.rules import STATIC, ByAction, Outline, Rules
from damavl_jax.games.game import Game, joint_legal
from damavl_jax.games.tabulate import MAX_ENTRIES

MAX_STATES = 1_000_000
MAX_PERIODS = 64


def with_memory(game: Game, periods: int = 1) -> Game:
    """Make a repeated game in which the agents can react to the latest joint actions.

    The new game's state is the list of those joint actions. Its first state is drawn uniformly from
    the lists of legal actions. States are numbered as by `np.ravel_multi_index`, with the oldest
    period first, and within a period the first agent first.

    Args:
        game: The `Game` to repeat, which must have one state. Its horizon or discount is kept.
        periods: The number of past joint actions that the agents see.

    Returns:
        A `Game`.

    Example:
        >>> import damavl_jax as dm
        >>> dm.games.with_memory(dm.games.prisoners_dilemma(horizon=5)).state_names[:2]
        ('cooperate, cooperate', 'cooperate, defect')
    """
    if not isinstance(game, Game):
        raise InputError(
            f"with_memory needs a Game, not {type(game).__name__}. Get one from dm.games.load."
        )
    if game.states != 1:
        raise InputError(
            f"with_memory repeats a game of one state, and {game.name} has {game.states:,}. Put "
            "what the agents remember into the states of your own game."
        )
    discounting.require_repeatable(game, "be repeated with memory")
    periods = whole("periods", periods, 1, MAX_PERIODS)
    check_size(game.actions, periods)
    repeated = MemoryGame(steps.with_tables(game), periods, f"{game.name} with memory {periods}")
    repeated.table_discount = game.table_discount
    return repeated.retimed(game.horizon, game.discount)


def check_size(actions: tuple[int, ...], periods: int) -> None:
    digits = periods * sum(map(math.log10, actions))
    if digits < 15 and (states := math.prod(actions) ** periods) <= MAX_STATES:
        return
    count = f"{states:,}" if digits < 15 else f"about 10^{round(digits)}"
    raise InputError(
        f"a memory of {periods} makes {count} states, and the limit is {MAX_STATES:,}. Use a "
        "shorter memory, or fewer agents or actions."
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Remembering(Rules):
    """The rewards depend on the joint action alone, and the next state is certain."""

    payoffs: Numbers  # [J, M]
    actions: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    periods: int = dataclasses.field(metadata=STATIC)

    @property
    def moves(self) -> bool:
        return True

    def play(self, step: Array, state: Array, actions: Array) -> tuple[Array, None]:
        return rows.look_up(self.payoffs, self._number(actions)), None

    def successor(self, state: Array, actions: Array) -> Array:
        return self._kept(state) * len(self.payoffs) + self._number(actions)

    def deviate(self, step: Array, state: Array, actions: Array, worths: Array | None) -> ByAction:
        own = np.minimum(np.arange(max(self.actions)), np.array(self.actions)[:, None] - 1)
        changes = own.astype(np.int32) - actions[:, None]
        changed = self._number(actions) + changes * joint.strides(self.actions)[:, None]
        agents = np.arange(len(self.actions), dtype=np.int32)[:, None]
        rewards = rows.look_up(self.payoffs, changed, agents)
        if worths is None:
            return ByAction(rewards)
        later = rows.look_up(self._next_worths(state, worths), changed, agents)
        return ByAction(rewards, later.transpose(2, 0, 1))

    def expect(self, step: Array, state: Array, policies: Array, worths: Array | None) -> ByAction:
        outcomes = jnp.asarray(self.payoffs)[..., None]
        if worths is not None:
            outcomes = jnp.concatenate([outcomes, self._next_worths(state, worths)], -1)
        chances = joint.halves(policies, self.actions)
        expected = joint.expect(outcomes.reshape(len(outcomes), -1), chances)
        expected = expected.reshape(*policies.shape, *outcomes.shape[1:])
        own = jnp.stack([expected[m, :, m].T for m in range(len(self.actions))], 1)
        return ByAction(own[0], None if worths is None else own[1:])

    def work(self, game: Outline) -> int:
        return 3 * self.payoffs.size

    def _number(self, actions: Array) -> Array:
        return (actions * joint.strides(self.actions)).sum(dtype=np.int32)

    def _kept(self, state: Array) -> Any:
        """The state without its oldest period."""
        if self.periods == 1:
            return np.int32(0)
        return jax.lax.rem(state, np.int32(len(self.payoffs) ** (self.periods - 1)))

    def _next_worths(self, state: Array, worths: Array) -> Array:
        """`[V, M, S]` to `[J, M, V]`: the worths of the state to which each joint action leads."""
        by_kept = worths.T.reshape(-1, *self.payoffs.shape, len(worths))
        return rows.look_up(by_kept, self._kept(state))


class MemoryGame(FormulaGame):
    """It is made with a horizon of 1.

    Attributes:
        stage: the game of one state that is repeated, as a table.
        periods: how many are remembered.
    """

    rules: Remembering

    def __init__(self, stage: Game, periods: int, name: str, recipe: str | None = None) -> None:
        self.stage, self.periods = stage.retimed(1, None), periods
        playable = joint_legal(stage.legal[0, 0], stage.actions).ravel()
        possible = np.ones(1, bool)
        for _ in range(periods):
            possible = np.outer(possible, playable).ravel()
        moves = [", ".join(names) for names in itertools.product(*stage.action_names)]
        super().__init__(
            Remembering(stage.rewards[0, 0].reshape(-1, stage.agents), stage.actions, periods),
            stage.actions,
            len(possible),
            1,
            steps.bounds(stage),
            possible / possible.sum(),
            None if stage.legal.all() else stage.legal[0, 0],
            units=steps.units(stage),
            recipe=recipe,
            name=name,
            agent_names=stage.agent_names,
            state_names=list(map("; ".join, itertools.product(moves, repeat=periods))),
            action_names=stage.action_names,
        )

    @property
    def table_obstacle(self) -> str | None:
        joint_actions = math.prod(self.actions)
        if self.states * joint_actions * (self.agents + 1) <= MAX_ENTRIES:
            return None
        return (
            f"its {self.states:,} states and {joint_actions:,} joint actions are too many for a "
            "table"
        )

    def _listed(self) -> Game:
        cells = 1, self.states, *self.actions
        successors = np.arange(math.prod(cells)).reshape(*cells, 1) % self.states
        return Game.from_successors(
            np.broadcast_to(self.stage.rewards, (*cells, self.agents)),
            successors,
            np.ones(successors.shape),
            self.initial,
            self.legal[:1],
            horizon=self.horizon,
            name=self.name,
            agent_names=self.agent_names,
            state_names=self.state_names,
            action_names=self.action_names,
        )
