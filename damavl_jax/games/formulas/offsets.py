"""Rewards for a run of a game whose payoffs have a large offset.

Float32 cannot tell 10,000,000.1 from 10,000,000.2, so the offset has to go before the run starts,
in float64, as it does for a table. Where that cannot be done, the user is warned.
"""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays import rows
from damavl_jax.arrays.rows import Numbers
from damavl_jax.games.formulas import loads
from damavl_jax.games.formulas import rules as formulas
from damavl_jax.games.formulas.anonymous import Anonymous
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.formulas.memory import MemoryGame
from damavl_jax.games.formulas.polymatrix import PolymatrixGame, without_offsets
from damavl_jax.games.formulas.rules import ByAction, Outline, Rules
from damavl_jax.user_code import tracing

_WARNING_SIZE = 256
"""Payoffs of this many times their range are rounded by over 1e-5 of it."""


def in_learning_units(game: FormulaGame, dtype: str, expects: bool) -> Rules | None:
    """Rules whose rewards are in learning units, or None if a run must rescale the payoffs."""
    if isinstance(game, PolymatrixGame):
        return without_offsets(game)
    if isinstance(game, MemoryGame) and formulas.has_large_offset(game.bounds):
        return dataclasses.replace(game.rules, payoffs=game.units.for_learning(game.rules.payoffs))
    if game.rules.code is None or not formulas.has_large_offset(game.bounds):
        return None
    if isinstance(game.rules, Anonymous):
        if not game.rules.obstacle(game):
            return ByCounts.of(game, dtype)
    elif not expects and not game.table_obstacle:
        return ByJointAction.of(game)
    if dtype == "float32":
        _warn(game, expects)
    return None


def _warn(game: FormulaGame, expects: bool) -> None:
    low, high = game.bounds[:, 0]
    size = max(abs(low), abs(high))
    if size < _WARNING_SIZE * (high - low) or (not expects and _whole_and_exact(game)):
        return
    warnings.warn(
        f"game {game.name!r} has the bounds ({low:.12g}, {high:.12g}), and its functions run in "
        f"float32, which rounds such payoffs to steps of {np.spacing(np.float32(size)):.2g}. Use "
        'precision="float64", or subtract the offset in your functions and bounds.',
        stacklevel=2,
    )


def _whole_and_exact(game: FormulaGame) -> bool:
    """Whether the payoffs are integers that float32 holds exactly, as it does their offset."""
    code, low = game.rules.code, game.bounds[0, 0]
    assert code
    with tracing.in_precision("float32"):
        _, result = tracing.trace(code.reward, np.int32(0), np.int32(0), code.signatures[0].example)
    small = np.abs(game.bounds).max() <= 2**24
    return result.dtype.kind in "iu" and small and float(np.float32(low)) == low


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ByCounts(Rules):
    """An anonymous game that looks up its rewards in the list that its expectations use."""

    listed: Anonymous
    ways: Numbers  # as from `loads.ways`

    @classmethod
    def of(cls, game: FormulaGame, dtype: str) -> "ByCounts":
        listed = game.rules.ready(game, dtype, expects=True)
        assert isinstance(listed, Anonymous)
        rewards = listed.outcomes[..., 0]
        rewards[...] = (rewards - game.units.offset[0]) / game.units.scale[0]
        return cls(listed, loads.ways(game.agents - 1, listed.actions).astype(np.int32))

    def deviate(self, step: Array, state: Array, actions: Array, worths: Array | None) -> ByAction:
        outcomes, count = self.listed.outcomes, self.listed.actions
        counts = formulas.one_hot(actions, count).sum(0, dtype=np.int32)
        # Row a has the others' counts for an agent on action a. It is unused if there is none.
        others = counts[None] - np.eye(count, dtype=np.int32)
        totals = jnp.clip(jnp.cumsum(others[:, :-1], 1), 0, len(actions) - 1)
        places = rows.look_up(self.ways, np.arange(count - 1, dtype=np.int32)[None], totals)
        layer = step if len(outcomes) > 1 else 0
        found = rows.look_up(outcomes, state, places.sum(1, dtype=np.int32), step=layer)
        return ByAction(rows.look_up(found[..., 0], actions))

    def expect(self, step: Array, state: Array, policies: Array, worths: Array | None) -> ByAction:
        return self.listed.expect(step, state, policies, worths)

    def work(self, game: Outline) -> int:
        return self.listed.work(game)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ByJointAction(Rules):
    """A small compact game that looks up its rewards in its table."""

    rewards: Numbers  # [H or 1, S, J, M]
    strides: Numbers  # [M]: what each agent's action counts in the number of a joint action
    actions: int = dataclasses.field(metadata=formulas.STATIC)

    @classmethod
    def of(cls, game: FormulaGame) -> "ByJointAction":
        payoffs = game.rewards[: game.layers].reshape(game.layers, game.states, -1, game.agents)
        strides = np.cumprod([1, *game.actions[:0:-1]])[::-1].astype(np.int32)
        return cls(game.units.for_learning(payoffs), strides, max(game.actions))

    def deviate(self, step: Array, state: Array, actions: Array, worths: Array | None) -> ByAction:
        changes = np.arange(self.actions, dtype=np.int32)[None] - actions[:, None]
        joint = (actions * self.strides).sum(dtype=np.int32) + changes * self.strides[:, None]
        agents = np.arange(len(actions), dtype=np.int32)[:, None]
        layer = step if len(self.rewards) > 1 else 0
        return ByAction(rows.look_up(self.rewards, state, joint, agents, step=layer))

    def expect(self, step: Array, state: Array, policies: Array, worths: Array | None) -> ByAction:
        raise AssertionError("A run that takes expectations gets other rules.")

    def work(self, game: Outline) -> int:
        return game.agents * self.actions
