"""What one agent faces when it leaves an output policy with shared draws.

The others' play is fixed by the visit that was drawn. So each visit has a reward and a sparse
row of transitions for each of the deviator's actions, and a transition leads to the running mean
G_n = G_{n−1} + α_n(Q_n − G_{n−1}) at the next state's used count. With α = 1 at the start of each
block of `Visits`, that recurrence over all cells of a step is one bidiagonal system.

Everything here is float64 and in learning units. X is a batch axis of deviations.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from damavl_jax.errors import InputError
from damavl_jax.games.game import Game
from damavl_jax.games.steps import Step
from damavl_jax.policies.visits import Visits

MAX_TRANSITIONS = 200_000_000
"""The most that one agent's stages may hold, at 12 bytes each."""

_CHUNK = 2**22


class Stage(NamedTuple):
    """One step, over the R rows of its `Visits`."""

    visits: Visits
    legal: np.ndarray  # [S, A]
    rewards: np.ndarray  # [R, A]
    transitions: sparse.csr_array  # [R·A, R′], with no columns at the last step
    rates: np.ndarray  # [R, 1]: α
    band: np.ndarray  # [2, R]: the bidiagonal matrix, as LAPACK takes it


def stages(game: Game, steps: list[Step], visits: list[Visits], agent: int) -> list[Stage]:
    result, room = [], MAX_TRANSITIONS
    for step, rows, later in itertools.zip_longest(steps, visits, visits[1:]):
        rewards, transitions = _outcomes(game, step, rows, later, agent, room)
        room -= transitions.nnz
        number = np.arange(len(rows.states)) - rows.first[rows.states]
        rates = (game.horizon + 1) / (game.horizon + np.maximum(number, 1))
        band = np.asfortranarray([np.ones_like(rates), np.roll(rates, -1) - 1])
        legal = step.legal[:, agent, : game.actions[agent]]
        result.append(Stage(rows, legal, rewards, transitions, rates[:, None], band))
    return result


def entrance(visits: Visits, initial: np.ndarray, start: int) -> np.ndarray:
    """The chance `[R]` of reading each mean first, from episode `start`, or any if that is 0."""
    if start:
        rows = _reader(visits, start)(np.arange(len(initial)), np.array([start]))
        return np.bincount(rows[:, 0], initial, len(visits.states))
    trained = visits.episodes.max()
    until = np.roll(visits.episodes, -1)
    lasts = np.where(until > 0, until, trained + 1) - np.maximum(visits.episodes, 1)
    return np.bincount(_shown(visits), initial[visits.states] * lasts / trained, len(lasts))


def action_values(stage: Stage, following: np.ndarray) -> np.ndarray:
    """Q `[R, A, X]` of each visit, given the next step's means `[R′, X]`."""
    values = (stage.transitions @ following).reshape(*stage.rewards.shape, -1)
    values += stage.rewards[..., None]
    return values


def running_means(stage: Stage, values: np.ndarray) -> np.ndarray:
    """G `[R, X]`, from each visit's value."""
    return lapack.dtbtrs(stage.band, stage.rates * values, uplo="L", diag="U")[0]


def drawn(stage: Stage, reading: np.ndarray) -> np.ndarray:
    """The chance `[R, X]` of drawing each visit, from that of reading each mean."""
    return stage.rates * lapack.dtbtrs(stage.band, reading, uplo="L", trans="T", diag="U")[0]


def onwards(stage: Stage, chances: np.ndarray) -> np.ndarray:
    """The chance `[R′, X]` of reading each next mean, from `[R, A, X]` of visit and action."""
    return stage.transitions.T @ chances.reshape(-1, chances.shape[-1])


def policy_value(stages: list[Stage], entrance: np.ndarray, agent: int) -> float:
    """What the agent gets if it plays as in the visits drawn."""
    means = np.zeros((0, 1))
    for stage in reversed(stages):
        own = stage.visits.policies[:, agent, : stage.legal.shape[1], None]
        means = running_means(stage, (own * action_values(stage, means)).sum(1))
    return float(entrance @ means[:, 0])


def informed_value(stages: list[Stage], entrance: np.ndarray) -> float:
    """The best value of a deviator who sees the draws of earlier steps."""
    best = np.zeros((0, 1))
    for stage in reversed(stages):
        means = running_means(stage, action_values(stage, best)[..., 0])
        best = np.where(stage.legal[stage.visits.states], means, -np.inf).max(1, keepdims=True)
    # The first index is hidden, so the first step's maximum comes after the mean over it.
    means = np.add.reduceat(entrance[:, None] * means, stages[0].visits.first[:-1])
    return float(np.where(stages[0].legal, means, -np.inf).max(1).sum())


def _shown(visits: Visits) -> np.ndarray:
    """The row whose mean is a cell's value from each visit until the next."""
    return (visits.first[visits.states] + visits.used[:, 0]).astype(np.int32)


def _reader(visits: Visits, last: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Finds `[states, episodes]` of the rows to read, for episodes up to `last`."""
    stride = np.int64(max(last, visits.episodes.max()) + 1)
    keys, shown = visits.states * stride + visits.episodes, _shown(visits)
    return lambda states, episodes: shown[
        np.searchsorted(keys, states[:, None] * stride + episodes, "right") - 1
    ]


def _outcomes(
    game: Game, step: Step, visits: Visits, later: Visits | None, agent: int, room: int
) -> tuple[np.ndarray, sparse.csr_array]:
    """Each visit's rewards and transitions, in expectation over the others' actions."""
    actions, rows = game.actions[agent], len(visits.states)
    rewards, lengths = np.zeros((rows, actions)), np.zeros((rows, actions), np.int32)
    chances, columns = [np.zeros(0)], [np.zeros(0, np.int32)]
    read = None if later is None else _reader(later, visits.episodes.max())
    for state, (begin, end) in enumerate(itertools.pairwise(visits.first)):
        payoffs = _own_axis(step.rewards[state, :, agent], game, agent)
        action, target, moves = _moves(game, step, state, agent, later is None)
        room -= (end - begin) * len(action)
        if room < 0:
            raise InputError(
                f"the Markov gap of this run needs over {MAX_TRANSITIONS:,} transitions for one "
                "agent. Use fewer episodes, or a game with fewer successors."
            )
        lengths[begin:end] = np.bincount(action, minlength=actions)
        targets, which = np.unique(target, return_inverse=True)
        for part in _chunks(begin, end, max(moves.shape)):
            others = _others(game, visits.policies[part], agent)
            rewards[part] = others @ payoffs
            if read:
                chances.append((others @ moves).ravel())
                columns.append(read(targets, visits.episodes[part])[which].T.ravel())
    starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    shape = (rewards.size, 0 if later is None else len(later.states))
    matrix = sparse.csr_array((np.concatenate(chances), np.concatenate(columns), starts), shape)
    return rewards, matrix


def _moves(
    game: Game, step: Step, state: int, agent: int, last: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The possible pairs of own action and successor, and their chances `[others' J, pairs]`."""
    chances = _own_axis(step.chances[state], game, agent)
    others, action, branch = np.nonzero(chances * (not last))
    targets = _own_axis(step.successors[state], game, agent)[others, action, branch]
    pairs, which = np.unique(action * game.states + targets, return_inverse=True)
    moves = np.zeros((len(chances), len(pairs)))
    np.add.at(moves, (others, which), chances[others, action, branch])
    action, target = np.divmod(pairs, game.states)
    return action, target, moves


def _own_axis(table: np.ndarray, game: Game, agent: int) -> np.ndarray:
    """`[J, ...]` to `[others' J, A, ...]`."""
    joint = np.moveaxis(table.reshape(*game.actions, *table.shape[1:]), agent, game.agents - 1)
    return joint.reshape(-1, game.actions[agent], *table.shape[1:])


def _others(game: Game, policies: np.ndarray, agent: int) -> np.ndarray:
    """The chances `[rows, others' J]` of the others' joint actions."""
    return functools.reduce(
        lambda joint, own: (joint[:, :, None] * own[:, None]).reshape(len(own), -1),
        (policies[:, m, :count] for m, count in enumerate(game.actions) if m != agent),
        np.ones((len(policies), 1)),
    )


def _chunks(begin: int, end: int, width: int) -> Iterator[slice]:
    size = max(1, _CHUNK // width)
    return (slice(row, min(row + size, end)) for row in range(begin, end, size))
