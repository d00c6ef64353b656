"""The values of policies: V = r + δPV, solved for each agent and then checked.

If the two sides differ by at most e in every state, V is within e / (1 − δ) of the solution.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from damavl_jax.errors import InputError
from damavl_jax.evaluation.stationary.problems import Problems

GOAL, TOLERANCE = 2e-15, 1e-13
"""The e that is sought and the e that is accepted, as shares of the largest value or reward."""

_ROUNDS = 200
_MOST_SWEEPS = 2_000
_TILE = 64
_FACTORING_WORK = 10**9

Step = Callable[[np.ndarray], np.ndarray]
"""From V to δPV, `[M, S]` each."""


def values(
    problems: Problems, own: np.ndarray, discount: np.ndarray, guess: np.ndarray | None = None
) -> np.ndarray:
    """`[M, S]`: each agent's values in its problem, if it follows its policy in `own[M, S, A]`."""
    rewards, chains = (own * problems.rewards).sum(-1), problems.chains(own)

    def step(value: np.ndarray) -> np.ndarray:
        if sparse.issparse(chains):
            return discount[:, None] * (chains @ value.ravel()).reshape(value.shape)
        return discount[:, None] * (own * problems.later(value)).sum(-1)

    def residual(value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As shares of each agent's scale, and that scale `[M, 1]`."""
        scale = np.maximum(np.abs(value), np.abs(rewards)).max(-1, keepdims=True)
        scale = np.where(scale > 0, scale, 1.0)
        return (rewards + step(value) - value) / scale, scale

    if solve := _direct_solver(chains, discount):
        value = solve(rewards)
    else:
        likeliest = problems.likeliest_moves(own)
        solve = functools.partial(_by_gmres, step, _direct_solver(likeliest, discount))
        # An agent who earns nothing must have exactly 0, since the checks are relative.
        value = np.zeros(rewards.shape) if guess is None else guess * rewards.any(-1)[:, None]
    for _ in range(_ROUNDS):
        missing, scale = residual(value)
        if (error := np.abs(missing).max()) <= GOAL:
            return value
        corrected = value + scale * solve(missing)
        if np.abs(residual(corrected)[0]).max() <= error / 2:
            value = corrected
        elif error <= TOLERANCE:
            return value
        else:  # GMRES can stall. Plain iteration is slow, but shrinks the error by δ each time.
            for _ in range(min(_MOST_SWEEPS, math.ceil(2 / (1 - discount.max())))):
                value = rewards + step(value)
    raise InputError(
        f"the exact gap is too hard to compute: with a discount of {discount.max():.12g}, the "
        f"values did not settle to {TOLERANCE:g} of their size. Use a lower discount, or run with "
        'gap="none".'
    )


def _direct_solver(
    chains: np.ndarray | sparse.csr_array | None, discount: np.ndarray
) -> Step | None:
    """From r to V, unless factoring I − δP may take too long."""
    if chains is None:
        return None
    if isinstance(chains, np.ndarray):
        return _eliminated(chains, discount)
    size, entries = chains.shape[0], chains.tocoo()
    states, band = size // len(discount), int(np.abs(entries.row - entries.col).max(initial=0))
    if entries.nnz > size and states * band**2 > _FACTORING_WORK:
        return None
    discounted = sparse.diags_array(np.repeat(discount, states)) @ chains
    factors = linalg.splu(sparse.csc_array(sparse.eye_array(size) - discounted))
    return lambda right: factors.solve(right.ravel()).reshape(right.shape)


def _eliminated(chains: np.ndarray, discount: np.ndarray) -> Step:
    """From r to V, by Gaussian elimination on tiles. It overwrites `chains[M, S, S]`.

    One call of LAPACK would start threads, and is many times slower while runs keep the cores
    busy. Tiles are too small for that. I − δP is diagonally dominant, so they need no exchanges.
    """
    system, states = chains, chains.shape[-1]
    system *= -discount[:, None, None]
    system[:, np.arange(states), np.arange(states)] += 1
    tiles = [slice(start, start + _TILE) for start in range(0, states, _TILE)]
    for index, pivot in enumerate(tiles):
        system[:, pivot, pivot] = inverse = np.linalg.inv(system[:, pivot, pivot])
        for column in tiles[index + 1 :]:
            system[:, pivot, column] = inverse @ system[:, pivot, column]
            for row in tiles[index + 1 :]:
                system[:, row, column] -= system[:, row, pivot] @ system[:, pivot, column]

    def solve(rewards: np.ndarray) -> np.ndarray:
        value = rewards[..., None].copy()
        for pivot in tiles:
            value[:, pivot] = system[:, pivot, pivot] @ value[:, pivot]
            value[:, pivot.stop :] -= system[:, pivot.stop :, pivot] @ value[:, pivot]
        for pivot in reversed(tiles):
            value[:, pivot] -= system[:, pivot, pivot.stop :] @ value[:, pivot.stop :]
        return value[..., 0]

    return solve


def _by_gmres(step: Step, roughly: Step | None, right: np.ndarray) -> np.ndarray:
    """An approximate V for the rewards `right[M, S]`, which are shares of the values' scale.

    `roughly` solves a similar system, which saves most iterations if play is nearly certain.
    """

    def value_of(flat: np.ndarray) -> np.ndarray:
        return roughly(flat.reshape(right.shape)) if roughly else flat.reshape(right.shape)

    def product(flat: np.ndarray) -> np.ndarray:
        value = value_of(flat)
        return (value - step(value)).ravel()

    system = linalg.LinearOperator((right.size, right.size), product, dtype=float)
    wanted = max(1e-14, GOAL / 20 / np.abs(right).max())
    found, _ = linalg.gmres(system, right.ravel(), rtol=wanted, restart=40, maxiter=5)
    return value_of(found)
