"""Games from a user's functions of the joint action."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from damavl_jax.arrays import mapping, rows
from damavl_jax.errors import InputError, whole
from damavl_jax.games.formulas import rules as formulas
from damavl_jax.games.formulas import spot_check
from damavl_jax.games.formulas.game import (
    EXPECT,
    MAX_CELLS,
    FormulaGame,
    action_counts,
    checked_bounds,
)
from damavl_jax.games.formulas.rules import ByAction, GameCode, OfFunctions, Outline, Signature
from damavl_jax.games.game import Game
from damavl_jax.user_code import hashing, tracing

_AT_ONCE_NATIVE, _AT_ONCE_XLA = 2**10, 2**14
"""Deviations are tried side by side until their joint actions have this many entries."""


def compact(
    reward: Callable[[Array, Array, Array], Any],
    transition: Callable[[Array, Array, Array], Any] | None = None,
    *,
    agents: int,
    actions: int | Sequence[int],
    states: int = 1,
    horizon: int = 1,
    bounds: tuple[float, float],
    initial: ArrayLike = 0,
    legal: ArrayLike | None = None,
    name: str = "compact",
    expect: Callable[[Array, Array, Array], Any] | None = None,
) -> Game:
    """Make a game from JAX functions of the joint action, for many agents.

    The functions are called as the game is played, so it needs no table of all joint actions. They
    get int32 arrays, in which steps, states and actions count from 0.

    Args:
        reward: `reward(step, state, actions)` returns the rewards `[M]` of all agents. `actions`
            has the shape `[M]` too.
        transition: `transition(step, state, actions)` returns the probabilities `[S]` of the next
            state. By default the state never changes.
        agents: The number of agents, M.
        actions: The number of actions of every agent, or a list with a number for each agent.
        states: The number of states, S.
        horizon: The number of steps in an episode, H.
        bounds: The lowest and the highest reward. They are used to scale the rewards to [0, 1], so
            loose bounds slow the learning. A reward outside them stops the run with an error.
        initial: The number of the first state, or the probabilities `[S]` of the first state.
        legal: Booleans `[H, S, M, A]` that mark the legal actions, or an array that broadcasts to
            that shape. By default all actions are legal.
        name: The game's label in results and figures.
        expect: A function for exact expectations. Without it, a game that is too large for a table
            has only the empirical gap. `expect(step, state, policies)` gets all agents' policies
            `[M, A]`. It returns each agent's expected reward for each of its actions while the
            others follow their policies, also `[M, A]`. If the game has a `transition`, it returns
            a pair: those rewards, and the expected probabilities `[M, A, S]` of the next state. It
            is compared with `reward` and `transition` on some policies before it is used.

    Returns:
        A `Game`.

    Example:
        >>> import damavl_jax as dm
        >>> def minority(step, state, actions):
        ...     return actions != (2 * actions.sum() > 31)
        >>> game = dm.games.compact(minority, agents=31, actions=2, bounds=(0, 1))
        >>> dm.simulate(game, episodes=200, seeds=2).gap_kind
        'empirical'
    """
    counts, states = action_counts(agents, actions), whole("states", states, 1, MAX_CELLS)
    example, pairs = np.zeros(len(counts), np.int32), (("reward", agents), ("transition", states))
    first, second = (Signature(what, "actions", example, (size,)) for what, size in pairs)
    rules = Compact(GameCode(reward, transition, (first, second), expect), max(counts))
    game = FormulaGame(
        rules, counts, states, horizon, checked_bounds(bounds), initial, legal, name=name
    )
    rules.code.check()
    if expect is not None:
        _identify_expect(rules, game, "float32")
    return game


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Compact(OfFunctions):
    def play(self, step: Array, state: Array, actions: Array) -> tuple[Array, Array | None]:
        return self.functions(step, state, actions)

    def deviate(self, step: Array, state: Array, actions: Array, worths: Array | None) -> ByAction:
        agents, count = len(actions), len(actions) * self.actions

        def one(agent: Array, action: Array) -> tuple[Array, Array | None]:
            changed = jnp.where(formulas.one_hot(agent, agents), action, actions)
            rewards, chances = self.functions(step, state, changed)
            if worths is None or chances is None:
                return formulas.own(rewards, agent), None
            own = rows.look_up(worths.swapaxes(0, 1), agent)[:, None]
            later = formulas.price(formulas.vetted(chances)[None, None], own)
            return formulas.own(rewards, agent), later[:, 0, 0]

        room = _AT_ONCE_XLA if mapping.for_xla() else _AT_ONCE_NATIVE
        turns = -(-count // max(1, room // agents))
        pairs = np.resize(np.arange(count, dtype=np.int32), (turns, -(-count // turns)))
        found = lax.map(lambda x: jax.vmap(one)(*x), np.divmod(pairs, np.int32(self.actions)))
        rewards, later = jax.tree.map(
            lambda x: x.reshape(pairs.size, -1)[:count].T.reshape(-1, agents, self.actions), found
        )
        return ByAction(rewards[0], later)

    def expect(self, step: Array, state: Array, policies: Array, worths: Array | None) -> ByAction:
        rewards, chances = self.expected(step, state, policies)
        if worths is None or chances is None:
            return ByAction(rewards)
        return ByAction(rewards, formulas.price(chances, worths))

    def expected(self, step: Array, state: Array, policies: Array) -> tuple[Array, Array | None]:
        """What the user's `expect` gives."""
        assert self.functions.expect
        found = self.functions.expect(step, state, policies)
        if self.moves:
            return formulas.real(found[0]), formulas.real(found[1])
        return formulas.real(found), None

    def work(self, game: Outline) -> int:
        return game.agents * self.actions * (1 + game.states * self.moves)

    def obstacle(self, game: Outline) -> str | None:
        return None if self.functions.expect else "it was made without an expect function"

    def ready(self, game: Outline, dtype: str, expects: bool) -> Self:
        identity = self.functions.identify(dtype)
        if expects:
            identity = hashing.join(identity, _identify_expect(self, game, dtype))
            spot_check.once(identity, game, self.expected)
        return type(self)(dataclasses.replace(self.functions, identity=identity), self.actions)


def _identify_expect(rules: Compact, game: Outline, dtype: str) -> hashing.Identity:
    """Refuses one that cannot be traced, or gives the wrong shapes."""
    own, expect = (game.agents, rules.actions), rules.functions.expect
    arguments = np.int32(0), np.int32(0), np.zeros(own, dtype)
    with tracing.in_precision(dtype):
        with tracing.explained(EXPECT):
            _, result = tracing.trace(expect, *arguments)  # type: ignore[arg-type]
        paired = isinstance(result, tuple | list)
        found = [getattr(x, "shape", None) for x in (result if paired else [result])]
        if paired != rules.moves or found != [own, (*own, game.states)][: 1 + rules.moves]:
            wanted = f"the rewards {list(own)}"
            wanted += f" and the probabilities {[*own, game.states]}" * rules.moves
            shapes = " and ".join("no array" if x is None else str(list(x)) for x in found)
            raise InputError(f"expect must return {wanted}, not {shapes}.")
        return hashing.of_call(rules.expected, *arguments)
