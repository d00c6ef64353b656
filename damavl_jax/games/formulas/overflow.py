"""Finding integer overflow in a user's functions, by comparing with 64 bits on extreme play."""

import hashlib

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun

from damavl_jax.errors import InputError
from damavl_jax.games.formulas import widening
from damavl_jax.games.formulas.rules import SLACK, GameCode, Outline
from damavl_jax.user_code import tracing

_ACTIONS, _STATES, _RANDOM = 64, 4, 4  # the most that are tried of each

_passed: set[tuple] = set()


def refuse(game: Outline, dtype: str) -> None:
    """Raise if an overflow changes what the game's functions give in this precision."""
    code = game.rules.code
    if code is None or game.recipe:
        return
    steps, states, given = _trials(game, code)
    tried = hashlib.sha256(steps.tobytes() + states.tobytes() + given.tobytes()).digest()
    key = code.identify(dtype), code.wide, tried, game.bounds.tobytes()
    if key in _passed:
        return
    with tracing.on_the_host(dtype):
        jaxpr, _ = tracing.trace(code, steps[0], states[0], given[0])

    def both(arguments: tuple[Array, ...]) -> tuple[list[Array], list[Array]]:
        return jaxpr_as_fun(jaxpr)(*arguments), widening.evaluate(jaxpr, *arguments)

    with tracing.on_the_host():
        found, right = jax.device_get(jax.jit(lambda *x: lax.map(both, x))(steps, states, given))
    parameter = code.signatures[0].parameter
    spans = game.units.scale[0], 1
    for form, own, wide, span in zip(code.signatures, found, right, spans, strict=False):
        wrong = ~np.isclose(own, wide, rtol=1e-6, atol=SLACK * span, equal_nan=True)
        if form.name == "reward" and parameter == "counts":
            wrong &= given > 0  # Nobody earns the others.
        for trial, entry in np.argwhere(wrong):
            shown = np.array2string(given[trial], threshold=8, separator=", ")
            raise InputError(
                f"game {game.name!r}, step {steps[trial]}, state {states[trial]}, {parameter} "
                f"{shown}: integer overflow in {form.name}. Its entry {entry} is "
                f"{own[trial, entry]:g}, but {wide[trial, entry]:g} with wider integers. Convert "
                f"to floats before you multiply or take a power, as in {parameter}.astype(float). "
                "For arithmetic that is meant to wrap around, use jnp.uint32."
            )
    _passed.add(key)


def _trials(game: Outline, code: GameCode) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Steps `[N]`, states `[N]`, and the actions `[N, M]` or counts `[N, A]` to try there."""
    first = np.flatnonzero(game.initial)
    later = np.arange(game.states) if game.rules.moves else first
    cells = [(0, state) for state in _some(first, _STATES)]
    if game.horizon > 1 or game.discount is not None:
        cells += [(game.horizon - 1, state) for state in _some(later, _STATES)]
    wanted = _extreme_actions(game.agents, max(game.actions))
    given = np.concatenate([_made_legal(wanted, game.legal[cell]) for cell in cells])
    if code.signatures[0].parameter == "counts":
        given = np.stack([np.bincount(row, minlength=max(game.actions)) for row in given])
    steps, states = np.repeat(np.array(cells, np.int32), len(wanted), 0).T
    return steps, states, given.astype(np.int32)


def _extreme_actions(agents: int, actions: int) -> np.ndarray:
    """`[N, M]`: all on one action, some on the last and the rest on the first, and spread out."""
    each = np.arange(agents)
    alike = [np.full(agents, action) for action in _some(np.arange(actions), _ACTIONS)]
    sizes = {1, agents // 8, agents // 2, agents - agents // 8, agents - 1}
    split = [np.where(each < size, actions - 1, 0) for size in sorted(sizes)]
    spread = np.random.default_rng(0).integers(actions, size=(_RANDOM, agents))
    return np.array([*alike, *split, each % actions, *spread])


def _made_legal(wanted: np.ndarray, legal: np.ndarray) -> np.ndarray:
    """An agent takes its last legal action in place of one that `legal[M, A]` forbids."""
    last = legal.shape[1] - 1 - legal[:, ::-1].argmax(1)
    return np.where(legal[np.arange(len(legal)), wanted], wanted, last)


def _some(values: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced ones, with the first and the last."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]
