"""Each kind of game, prepared to give the agents' `Problems` against any policy."""

import functools
import math
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse

from damavl_jax.errors import InputError
from damavl_jax.evaluation.stationary.problems import ByLastActions, ByMatrix, ByProducts, Problems
from damavl_jax.games import means, steps
from damavl_jax.games.formulas import overflow
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.formulas.memory import MemoryGame
from damavl_jax.games.formulas.rules import ByAction, Rules
from damavl_jax.games.game import Game
from damavl_jax.user_code import tracing

MAX_HELD = 2**26
"""The most probabilities that one evaluation keeps."""

MAX_REPEATED_WORK, MAX_SINGLE_WORK = 2**28, 2**33
"""The most operations of an expectation in all states: if it is taken many times, or only once."""

FEW_STATES = 16
"""Up to this many, a game's formulas are asked once for the chance of every next state."""

REMEDY = 'Use a smaller game, or run with gap="none".'


class Model(Protocol):
    def against(self, policy: np.ndarray) -> Problems:
        """What each agent faces, if the others follow `policy[S, M, A]`."""


def of(game: Game) -> Model:
    """Refuses a game that is too large, or has no expectations."""
    if reason := means.obstacle(game):
        raise InputError(
            f"the exact gap needs expectations, and {game.name} cannot give them: {reason}. Run "
            'with gap="none", and measure policy, returns or regret.'
        )
    if isinstance(game, MemoryGame):
        return MemoryModel(game)
    if isinstance(game, FormulaGame) and not game.rules.obstacle(game):
        return FormulaModel(game)
    return TableModel(steps.with_tables(game))


class TableModel:
    def __init__(self, game: Game) -> None:
        _require(game, game.agents * game.probabilities[0].size, MAX_HELD, "probabilities")
        self._rewards, self._actions = game.rewards[0], game.actions
        states, outcomes = game.states, game.probabilities.shape[-1]
        lengths = np.zeros((game.agents, states, max(game.actions)), np.int32)
        self._chances, columns = [], []
        for agent, count in enumerate(game.actions):
            chances, successors = (  # by the state, own action, the others' actions and outcome
                np.moveaxis(table[0], 1 + agent, 1).reshape(states, count, -1, outcomes)
                for table in (game.probabilities, game.successors)
            )
            self._chances.append(chances)
            columns.append(agent * states + successors.ravel())
            lengths[agent, :, :count] = chances[0, 0].size
        self._columns = np.concatenate(columns)
        self._starts = np.concatenate([[0], lengths.cumsum()]).astype(np.int32)

    def against(self, policy: np.ndarray) -> Problems:
        weighted = [
            (chances * means.of_others(policy, self._actions, agent)[:, None, :, None]).ravel()
            for agent, chances in enumerate(self._chances)
        ]
        entries = np.concatenate(weighted), self._columns.copy(), self._starts.copy()
        matrix = sparse.csr_array(entries, shape=(policy.size, policy[..., 0].size))
        matrix.eliminate_zeros()  # This works in place, which is why the indices were copied.
        return ByMatrix(means.of_table(self._rewards, policy).swapaxes(0, 1), matrix)


class MemoryModel:
    def __init__(self, game: MemoryGame) -> None:
        moves = game.states * math.prod(game.actions)
        _require(game, game.agents * moves, MAX_REPEATED_WORK, "operations for each expectation")
        _require(game, sum(moves // count for count in game.actions), MAX_HELD, "probabilities")
        self._payoffs = game.stage.rewards[0, 0]

    def against(self, policy: np.ndarray) -> Problems:
        return ByLastActions(self._payoffs, policy)


class FormulaModel:
    def __init__(self, game: FormulaGame) -> None:
        self._name, self._legal = game.name, game.legal[0].swapaxes(0, 1)
        self._listed = game.states <= FEW_STATES or not game.rules.moves
        limit = MAX_SINGLE_WORK if self._listed else MAX_REPEATED_WORK
        _require(
            game, game.states * game.rules.work(game), limit, "operations for each expectation"
        )
        overflow.refuse(game, "float64")
        self._rules = game.rules.ready(game, "float64", expects=True)
        # Compiled now, so that a later edit of the user's arrays cannot slip in.
        self.against(game.legal[0] / game.legal[0].sum(-1, keepdims=True))

    def against(self, policy: np.ndarray) -> Problems:
        agents, states, actions = self._legal.shape
        if not self._listed:
            rewards, _ = self._expect(policy, np.zeros((1, agents, states)))
            return ByProducts(rewards, functools.partial(self._later, policy))
        cells = np.arange(agents * states).reshape(agents, states)
        if self._rules.moves:
            is_next = np.broadcast_to(np.eye(states)[:, None], (states, agents, states))
            rewards, chances = self._expect(policy, is_next)
            chances = np.moveaxis(chances, 0, -1)
            columns = np.broadcast_to(cells[:, None, None], chances.shape)
        else:
            rewards, _ = self._expect(policy, None)
            chances = np.ones((agents, states, actions, 1))
            columns = np.broadcast_to(cells[..., None, None], chances.shape)
        starts = np.arange(rewards.size + 1) * chances.shape[-1]
        entries = chances.ravel(), columns.ravel(), starts
        return ByMatrix(rewards, sparse.csr_array(entries, shape=(rewards.size, cells.size)))

    def _later(self, policy: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._expect(policy, values[None])[1][0]

    def _expect(self, policy: np.ndarray, worths: np.ndarray | None) -> list[np.ndarray]:
        """The rewards `[M, S, A]`, and the expectations `[V, M, S, A]` of `worths[V, M, S]`."""
        with tracing.on_the_host():
            found = jax.device_get(_in_all_states(self._rules, policy, worths))
        later = np.zeros((len(policy), 0, *policy.shape[1:])) if worths is None else found.later
        both = [np.where(self._legal, np.moveaxis(x, 0, -2), 0.0) for x in (found.rewards, later)]
        if not all(np.isfinite(x).all() for x in both):
            raise InputError(f"game {self._name!r}: expect gave NaN for this policy. Mend it.")
        return both


@jax.jit
def _in_all_states(rules: Rules, policy: Array, worths: Array | None) -> ByAction:
    def in_state(pair: tuple[Array, Array]) -> ByAction:
        return rules.expect(jnp.int32(0), *pair, worths)

    return lax.map(in_state, (np.arange(len(policy), dtype=np.int32), policy))


def _require(game: Game, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f"the exact gap of {game.name} is too large to compute: its {game.states:,} states "
            f"need {size:,} {what}, and the limit is {limit:,}. {REMEDY}"
        )
