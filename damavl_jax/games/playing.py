"""Any game as it is played outside a run: with its own numbers for states, and its own rewards."""

from typing import Any

import jax
import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.games import tabular
from damavl_jax.games.dynamics import Dynamics, Faults, Transition
from damavl_jax.games.formulas import dynamics, listing
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.game import Game
from damavl_jax.user_code import tracing


def lay_out(game: Game) -> Dynamics:
    """Its constants are NumPy's, in float64."""
    if not isinstance(game, FormulaGame):
        return tabular.for_playing(game)
    laid_out = dynamics.for_playing(game)
    if laid_out.code:
        # Compiled now, so that a later edit of the user's arrays cannot slip in under this hash.
        state = np.int32(game.initial.argmax())
        actions = game.legal[0, state].argmax(-1).astype(np.int32)
        with tracing.on_the_host():
            _step(laid_out, np.int32(0), state, actions, np.uint32(0))
    return laid_out


def step(game: Game, laid_out: Dynamics, *given: Any) -> tuple[int, np.ndarray, bool]:
    """The next state, the payoffs, and whether play has restarted, on the host.

    Refuses what a user's functions must not give.
    """
    if isinstance(game, FormulaGame):
        with tracing.on_the_host():
            answer = jax.device_get(_step(laid_out, *given))
        refuse(game, answer.faults, given[0], given[1], answer.payoffs)
    else:
        with np.errstate(over="ignore"):  # The bits of a fresh start are meant to wrap around.
            answer = laid_out.step(*given)
    return int(answer.next_state), np.asarray(answer.payoffs), bool(answer.restarted)


def refuse(game: Game, faults: Faults | None, step: int, state: int, rewards: Any) -> None:
    """Raise if there is a fault in one step."""
    place = f"game {game.name!r}, step {step}, state {state}"
    for agent in np.flatnonzero(faults.rewards) if faults else ():
        raise InputError(
            f"{place}, agent {agent}: {listing.bad_reward(game, f'{rewards[agent]:g}')}"
        )
    if faults and faults.transition:
        raise InputError(f"{place}: {listing.BAD_TRANSITION}")


@jax.jit
def _step(laid_out: Dynamics, *given: Any) -> Transition:
    return laid_out.step(*given)
