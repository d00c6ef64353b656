"""The search for a good Markov deviation: gradient ascent, rounding, then best replies.

A deviation is a list of `[S, A, X]` probabilities, one for each step, for X candidates at once.
Its value is linear in each step's probabilities, so the best deviation is deterministic, but the
value has local maxima.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from damavl_jax.policies import deviation
from damavl_jax.policies.deviation import Stage

_MOST_SWEEPS = 50
_PROGRESS = 1e-12


class Search(NamedTuple):
    optimizer: Any  # an optax transformation
    iterations: int
    restarts: int
    seed: int


@functools.cache
def default_optimizer() -> Any:
    import optax

    return optax.adam(0.3)


def best_found(
    stages: list[Stage], entrance: np.ndarray, search: Search
) -> tuple[float, list[np.ndarray]]:
    """The exact value of the best deterministic deviation found, and its actions `[S]`."""
    mixed = _ascend(stages, entrance, search)
    rounded = [_greedy(stage, part) for stage, part in zip(stages, mixed, strict=True)]
    candidates = [np.concatenate(pair, -1) for pair in zip(mixed, rounded, strict=True)]
    # A sweep never lowers a value, so the result is at least that of `mixed` and of `rounded`.
    values = np.array(-np.inf)
    for _ in range(_MOST_SWEEPS):
        before = values
        values, _, candidates = sweep(stages, entrance, candidates, improve=True)
        if (values - before).max() <= _PROGRESS:
            break
    best = values.argmax()
    return float(values[best]), [part[..., best].argmax(1) for part in candidates]


def sweep(
    stages: list[Stage], entrance: np.ndarray, play: list[np.ndarray], improve: bool = False
) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
    """The values `[X]`, their gradients with respect to `play`, and the play that was valued.

    With `improve`, each step in turn, from the last, becomes the best reply to all the others.
    """
    width, play = play[0].shape[-1], list(play)
    reading, draws = np.repeat(entrance[:, None], width, 1), []
    for stage, part in zip(stages, play, strict=True):
        draws.append(np.ascontiguousarray(deviation.drawn(stage, reading)))
        reading = deviation.onwards(stage, draws[-1][:, None] * _by_visit(stage, part))

    means, gradients = np.zeros((0, width)), []
    for step, stage in reversed(list(enumerate(stages))):
        values = deviation.action_values(stage, means)
        gradients.append(np.add.reduceat(draws[step][:, None] * values, stage.visits.first[:-1]))
        if improve:
            # In a state that a candidate never reaches, it keeps its favourite action.
            reached = gradients[-1].any(1, keepdims=True)
            play[step] = _greedy(stage, np.where(reached, gradients[-1], play[step]))
        earned = np.einsum("rax,rax->rx", _by_visit(stage, play[step]), values)
        means = deviation.running_means(stage, earned)
    return entrance @ means, gradients[::-1], play


def _ascend(stages: list[Stage], entrance: np.ndarray, search: Search) -> list[np.ndarray]:
    """Optimise softmax logits, from uniform play and from random starts."""
    legal = np.concatenate([stage.legal for stage in stages])[..., None]
    cuts = np.cumsum([len(stage.legal) for stage in stages])[:-1]

    def softmax(logits: Any) -> np.ndarray:
        allowed = np.where(legal, np.asarray(logits, np.float64), -np.inf)
        odds = np.exp(allowed - allowed.max(1, keepdims=True))
        return odds / odds.sum(1, keepdims=True)

    noise = np.random.default_rng(search.seed).normal(0, 2, (search.restarts, *legal.shape[:2]))
    noise[0] = 0
    logits = np.moveaxis(noise, 0, -1).astype(np.float32)
    state = search.optimizer.init(logits)
    for _ in range(search.iterations):
        play = softmax(logits)
        gradient = np.concatenate(sweep(stages, entrance, np.split(play, cuts))[1])
        descent = play * ((play * gradient).sum(1, keepdims=True) - gradient)
        moved, state = _update(search.optimizer, descent.astype(np.float32), state, logits)
        if not np.isfinite(np.asarray(moved)).all():
            break
        logits = moved
    return np.split(softmax(logits), cuts)


@functools.partial(jax.jit, static_argnums=0)
def _update(optimizer: Any, gradient: Any, state: Any, logits: Any) -> tuple[Any, Any]:
    with jax.numpy_dtype_promotion("standard"):  # optax mixes its counts with floats.
        change, state = optimizer.update(gradient, state, logits)
        return logits + change, state


def _by_visit(stage: Stage, play: np.ndarray) -> np.ndarray:
    return np.repeat(play, np.diff(stage.visits.first), 0)


def _greedy(stage: Stage, scores: np.ndarray) -> np.ndarray:
    best = np.where(stage.legal[..., None], scores, -np.inf).argmax(1)
    return (best[:, None] == np.arange(scores.shape[1])[:, None]).astype(np.float64)
