"""Littman's game of soccer on a grid."""

import itertools
from typing import NamedTuple

import numpy as np

from damavl_jax.games import discounting
from damavl_jax.games.builtin.classic import MOVES, Square
from damavl_jax.games.game import Game

ROWS, COLUMNS = 4, 5
GOAL_ROWS = (1, 2)
STARTS = ((1, 3), (2, 1))
PLAYERS = ("A", "B")
DISCOUNT = 0.9

_ORDERS = ((0, 1), (1, 0))


class Position(NamedTuple):
    squares: tuple[Square, ...]  # each player's row and column
    holder: int  # who has the ball


def soccer(*, horizon: int | None = None) -> Game:
    """The zero-sum soccer game of Littman (1994), on a pitch of 4 rows and 5 columns.

    Counting from 0, player A starts in row 1 and column 3, and attacks the left end. Player B
    starts in row 2 and column 1, and attacks the right end. A coin decides who has the ball.

    Each player stays or moves one square, and the two moves are made in random order. A move onto
    the other player fails, and the ball goes to the player who stood there. Carrying the ball off
    an end through the middle two rows is a goal. Any other move off the pitch fails.

    A goal pays 1 to the player who attacks that end and −1 to the other, and play goes on from the
    starting positions. The reward of a step is the mean over the two orders of the moves.

    Args:
        horizon: The number of steps in an episode. By default the game continues for ever, with a
            discount of 0.9.
    """
    squares = itertools.product(range(ROWS), range(COLUMNS))
    pairs = [STARTS, *(pair for pair in itertools.permutations(squares, 2) if pair != STARTS)]
    positions = [Position(pair, holder) for pair in pairs for holder in (0, 1)]
    numbers = {position: number for number, position in enumerate(positions)}
    kick_offs = [numbers[Position(STARTS, holder)] for holder in (0, 1)]

    # Each joint action has four equally likely outcomes: by the order, and by the coin.
    scores, successors = [], []
    for position, *moves, order in itertools.product(
        positions, MOVES.values(), MOVES.values(), _ORDERS
    ):
        score, after = _play(position, moves, order)
        scores.append(score)
        successors.append(kick_offs if score else [numbers[after]] * 2)
    cells = 1, len(positions), len(MOVES), len(MOVES), -1
    mean, outcomes = np.reshape(scores, cells).mean(-1), np.reshape(successors, cells)
    game = Game.from_successors(
        np.stack([mean, 0 - mean], -1),
        outcomes,
        _merged_chances(outcomes),
        np.isin(np.arange(len(positions)), kick_offs) / 2,
        horizon=horizon,
        name="soccer",
        agent_names=PLAYERS,
        state_names=[f"A {a}, B {b}, {PLAYERS[holder]} has the ball" for (a, b), holder in numbers],
        action_names=[list(MOVES)] * 2,
    )
    return discounting.with_discount(game, DISCOUNT) if horizon is None else game


def _play(position: Position, moves: list[Square], order: tuple[int, int]) -> tuple[int, Position]:
    """What A scores, and the position after both moves or at the moment of the goal."""
    squares, holder, score = list(position.squares), position.holder, 0
    for player in order:
        row, column = squares[player][0] + moves[player][0], squares[player][1] + moves[player][1]
        if (row, column) == squares[1 - player]:
            holder = 1 - player
        elif 0 <= row < ROWS and 0 <= column < COLUMNS:
            squares[player] = row, column
        elif player == holder and row in GOAL_ROWS:
            score = 1 if column < 0 else -1
            break
    return score, Position(tuple(squares), holder)


def _merged_chances(outcomes: np.ndarray) -> np.ndarray:
    """Of equally likely `outcomes[..., N]`. The first of equal ones gets the chance of all."""
    same = outcomes[..., :, None] == outcomes[..., None, :]
    return np.where(np.tril(same, -1).any(-1), 0.0, same.mean(-1))
