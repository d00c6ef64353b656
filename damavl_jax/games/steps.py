"""A game as the engine sees it: reachable states, flat joint actions and rewards in [0, 1]."""

import math
from typing import NamedTuple

import numpy as np

from damavl_jax.games.dynamics import Units
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.game import Game, joint_legal

ENDED = -1
"""The successor of a move that ends a life in a continuing game."""


class Step(NamedTuple):
    """One step. Its states, and the next step's, are numbered by their place in `states`."""

    states: np.ndarray  # [S]: the game's own numbers
    legal: np.ndarray  # [S, M, A]
    playable: np.ndarray  # [S, J]
    rewards: np.ndarray  # [S, J, M], 0 if not playable
    payoffs: np.ndarray  # [S, J, M]: the game's own numbers
    successors: np.ndarray  # [S, J, N], with `ENDED` only in a continuing game
    chances: np.ndarray  # [S, J, N], 0 if not playable


def with_tables(game: Game) -> Game:
    """Refuses a game whose tables would be too large."""
    return game.table() if isinstance(game, FormulaGame) else game


def bounds(game: Game) -> np.ndarray:
    """`[2, M]`: each agent's lowest and highest payoff."""
    if isinstance(game, FormulaGame):
        return game.bounds
    payoffs = playable_payoffs(game)
    return np.stack([payoffs.min(0), payoffs.max(0)])


def playable_payoffs(game: Game) -> np.ndarray:
    """`[rows, M]`: those of every legal joint action in a game with tables."""
    steps = 1 if game.stationary else game.horizon
    return game.rewards[:steps][joint_legal(game.legal[:steps], game.actions)]


def units(game: Game) -> Units:
    return game.units if isinstance(game, FormulaGame) else Units.spanning(*bounds(game))


def reachable(game: Game) -> list[np.ndarray]:
    """The states that legal play can reach at each step. Without tables, those that it may."""
    if game.discount is not None:
        return [_ever_played(game)]
    layers = [np.flatnonzero(game.initial)]
    if isinstance(game, FormulaGame):
        return layers + [np.arange(game.states) if game.rules.moves else layers[0]] * (
            game.horizon - 1
        )
    for step in range(game.horizon - 1):
        playable = joint_legal(game.legal[step, layers[-1]], game.actions)
        layers.append(np.unique(game.successors[step, layers[-1]][playable]))
    return layers


def endings(game: Game) -> np.ndarray:
    """`[S]`: the states that pay nothing and can never be left, in a continuing game's table."""
    if game.discount is None or isinstance(game, FormulaGame):
        return np.zeros(game.states, bool)
    flat = game.states, math.prod(game.actions), -1
    stays = game.successors[0].reshape(flat) == np.arange(game.states)[:, None, None]
    idle = stays.all(-1) & ~game.rewards[0].reshape(flat).any(-1)
    return (idle | ~joint_legal(game.legal[0], game.actions).reshape(flat[:2])).all(1)


def first_chances(game: Game) -> np.ndarray:
    """`[S]`: where play starts. A continuing game spends no period in one of its `endings`."""
    ended = endings(game)
    if not game.initial[ended].any():
        return game.initial
    return np.where(ended, 0.0, game.initial) / game.initial[~ended].sum()


def _ever_played(game: Game) -> np.ndarray:
    """The states in which a continuing game can spend a period, with the first states first."""
    first = first_chances(game) > 0
    if isinstance(game, FormulaGame):
        reached = first | game.rules.moves
    else:
        playable = joint_legal(game.legal[0], game.actions)
        reached, frontier = first.copy(), np.flatnonzero(first)
        while len(frontier):
            following = np.unique(game.successors[0, frontier][playable[frontier]])
            frontier = following[~reached[following]]
            reached[frontier] = True
        reached &= ~endings(game)
    return np.concatenate([np.flatnonzero(first), np.flatnonzero(reached & ~first)])


def split(game: Game, share_states: bool = False) -> list[Step]:
    """The game's steps. With `share_states`, a stationary game has the same one H times."""
    if game.discount is not None:
        return [_period(game)]
    scaling, game = units(game), with_tables(game)
    layers = reachable(game)
    if share_states and game.stationary:
        rest = np.setdiff1d(np.concatenate(layers), layers[0])
        states = np.concatenate([layers[0], rest])
        return [_step(game, 0, states, states, scaling)] * game.horizon
    following = [*layers[1:], layers[0][:0]]
    return [_step(game, h, layers[h], following[h], scaling) for h in range(game.horizon)]


def _period(game: Game) -> Step:
    """The one step of a continuing game."""
    table, states = with_tables(game), _ever_played(game)
    part = _step(table, 0, states, states, units(game))
    ended = endings(game)[table.successors[0, states]].reshape(part.successors.shape)
    ended &= part.playable[..., None]
    return part._replace(successors=np.where(ended, np.int32(ENDED), part.successors))


def _step(game: Game, step: int, states: np.ndarray, following: np.ndarray, unit: Units) -> Step:
    flat = (len(states), math.prod(game.actions), -1)
    legal = game.legal[step, states]
    playable = joint_legal(legal, game.actions).reshape(flat)
    payoffs = game.rewards[step, states].reshape(flat)
    place = np.zeros(game.states, np.int32)
    place[following] = np.arange(len(following))
    return Step(
        states=states,
        legal=legal,
        playable=playable[..., 0],
        rewards=unit.for_learning(payoffs) * playable,
        payoffs=payoffs,
        successors=place[game.successors[step, states]].reshape(flat),
        chances=game.probabilities[step, states].reshape(flat) * playable,
    )
