"""Games in which only the number of agents on each action matters."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from damavl_jax.arrays import rows
from damavl_jax.arrays.rows import Numbers
from damavl_jax.errors import whole
from damavl_jax.games.formulas import listing, loads
from damavl_jax.games.formulas import rules as formulas
from damavl_jax.games.formulas.game import MAX_CELLS, FormulaGame, action_counts, checked_bounds
from damavl_jax.games.formulas.rules import ByAction, GameCode, OfFunctions, Outline, Signature
from damavl_jax.games.game import Game

MAX_LAWS = 2**24
"""The most agents × count vectors of an expectation. It keeps a number for each."""

MAX_OUTCOMES = 2**25
"""The most numbers in the table of what each count vector brings."""

_FEW_COLUMNS = 8


def anonymous(
    reward: Callable[[Array, Array, Array], Any],
    transition: Callable[[Array, Array, Array], Any] | None = None,
    *,
    agents: int,
    actions: int,
    states: int = 1,
    horizon: int = 1,
    bounds: tuple[float, float],
    initial: ArrayLike = 0,
    legal: ArrayLike | None = None,
    name: str = "anonymous",
) -> Game:
    """Make a game in which it matters only how many agents choose each action.

    Unlike a `compact` game, it has exact expectations without further help, so it can have gaps
    other than the empirical one. That holds for up to 4,096 agents with two actions, 322 with
    three, or 99 with four.

    Args:
        reward: A JAX function `reward(step, state, counts)`. `counts` has the number of agents on
            each of the A actions, as int32. The function returns `[A]`, the reward of an agent on
            each action. The counts include that agent. The entry for an action that nobody chose is
            ignored.
        transition: A JAX function `transition(step, state, counts)` that returns the probabilities
            `[S]` of the next state. By default the state never changes.
        actions: The number of actions, which is the same for all agents.
        agents, states, horizon, bounds, initial, legal, name: As for `compact`.

    Returns:
        A `Game`.

    Example:
        >>> import damavl_jax as dm
        >>> def uncrowded(step, state, counts):
        ...     return 1 - counts / 100
        >>> game = dm.games.anonymous(uncrowded, agents=100, actions=2, bounds=(0, 1))
        >>> dm.evaluate(game, [[[[0.5, 0.5]] * 100]]).value.values[:2].round(3)
        array([0.495, 0.495])
    """
    counts = action_counts(agents, whole("actions", actions, 1, MAX_CELLS))
    states = whole("states", states, 1, MAX_CELLS)
    rules = Anonymous.of(reward, transition, counts[0], states)
    return FormulaGame(
        rules, counts, states, horizon, checked_bounds(bounds), initial, legal, name=name
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Anonymous(OfFunctions):
    # [H or 1, S, C, A, 1 + S]: the reward and the chances, by the others' counts and own action
    outcomes: Numbers = None
    neighbours: loads.Neighbours | None = None

    @classmethod
    def of(cls, reward: Callable, transition: Callable | None, actions: int, states: int) -> Self:
        example = np.zeros(actions, np.int32)
        pairs = ("reward", (actions,)), ("transition", (states,))
        first, second = (Signature(name, "counts", example, shape) for name, shape in pairs)
        (code := GameCode(reward, transition, (first, second))).check()
        return cls(code, actions)

    def play(self, step: Array, state: Array, actions: Array) -> tuple[Array, Array | None]:
        rewards, chances = self.functions(step, state, self._counts(actions))
        return formulas.own(rewards[None], actions), chances

    def deviate(self, step: Array, state: Array, actions: Array, worths: Array | None) -> ByAction:
        counts, each = self._counts(actions), jnp.arange(self.actions, dtype=np.int32)

        def moved(old: Array, new: Array) -> tuple[Array, Array | None]:
            change = (each == new).astype(np.int32) - (each == old).astype(np.int32)
            # Nobody leaves an empty action, and the functions are never shown a negative count.
            changed = jnp.where((counts + change < 0).any(), counts, counts + change)
            rewards, chances = self.functions(step, state, changed)
            return formulas.own(rewards, new), None if worths is None else chances

        by_move = jax.vmap(lambda old: jax.vmap(lambda new: moved(old, new))(each))(each)
        rewards, chances = jax.tree.map(lambda x: rows.look_up(x, actions), by_move)
        if worths is None:
            return ByAction(rewards)
        return ByAction(rewards, formulas.price(formulas.vetted(chances), worths))

    def expect(self, step: Array, state: Array, policies: Array, worths: Array | None) -> ByAction:
        table = rows.look_up(self.outcomes, state, step=step if len(self.outcomes) > 1 else 0)
        table = table[..., :1] if worths is None else table
        columns = table.reshape(len(table), -1)
        if self.actions == 2 and columns.shape[1] <= _FEW_COLUMNS:
            expected = loads.of_one_action(policies[:, 0], list(columns.T)).T
        else:
            assert self.neighbours
            expected = loads.of_all_actions(policies, columns, self.neighbours)
        expected = expected.reshape(*policies.shape, -1)
        later = None if worths is None else formulas.price(expected[..., 1:], worths)
        return ByAction(expected[..., 0], later)

    def memory(self, game: Outline) -> int:
        return game.agents * loads.count(game.agents - 1, self.actions)

    def work(self, game: Outline) -> int:
        return self.memory(game) * self.actions**2 * (1 + game.states * self.moves)

    def obstacle(self, game: Outline) -> str | None:
        size = loads.count(game.agents - 1, self.actions)
        count = f"{size:,}" if size < 10**12 else "over 10^12"
        if game.agents * size > MAX_LAWS:
            return (
                f"the others of its {game.agents:,} agents have {count} count vectors, and "
                f"agents × count vectors is limited to {MAX_LAWS:,}"
            )
        each = self.actions * max(self.actions, 1 + game.states * self.moves)
        if game.layers * game.states * size * each > MAX_OUTCOMES:
            return (
                f"listing its {count} count vectors in every step and state takes over "
                f"{MAX_OUTCOMES:,} numbers"
            )
        return None

    def ready(self, game: Outline, dtype: str, expects: bool) -> Self:
        code = dataclasses.replace(self.functions, identity=self.functions.identify(dtype))
        if not expects:
            return type(self)(code, self.actions)
        others, unit = loads.vectors(game.agents - 1, self.actions), np.eye(self.actions, dtype=int)
        with_own = np.stack([loads.positions(others + own) for own in unit], 1)
        rewards, chances = self._listed(game)
        outcomes = rewards[:, :, with_own, np.arange(self.actions), None]
        if chances is not None:
            outcomes = np.concatenate([outcomes, chances[:, :, with_own]], -1)
        return type(self)(code, self.actions, outcomes, loads.neighbours(others))

    def _counts(self, actions: Array) -> Array:
        return formulas.one_hot(actions, self.actions).sum(0, dtype=np.int32)

    def _listed(self, game: Outline) -> listing.Listed:
        """What every count vector of all M agents brings."""
        counts = loads.vectors(game.agents, self.actions)
        listed = listing.evaluate(game, self.functions, counts)
        legal = game.legal[: len(listed.rewards)]
        most, fewest = legal.sum(2), (legal & (legal.sum(-1, keepdims=True) == 1)).sum(2)
        possible = ((counts <= most[:, :, None]) & (counts >= fewest[:, :, None])).all(-1)

        def name(row: int, action: int | None) -> str:
            return f"counts {counts[row].tolist()}" + f", action {action}" * (action is not None)

        return listing.checked(game, listed, possible[..., None] & (counts > 0), name)
