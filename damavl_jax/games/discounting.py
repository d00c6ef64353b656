"""From a game with a horizon to one that continues for ever, with discounted rewards."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from damavl_jax.errors import InputError, is_list, number
from damavl_jax.games import steps
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.game import Game

Discount: TypeAlias = float | Sequence[float] | np.ndarray | str
"""One factor, a factor for each agent, or `table` for those of an sGameSolver table."""


def with_discount(game: Game, discount: Discount) -> Game:
    """The continuing game whose every period is the step of `game`."""
    factors = _factors(game, discount)
    require_repeatable(game, "continue for ever")
    if np.array_equal(game.discount, factors):  # type: ignore[arg-type]
        return game
    endless = game.retimed(1, factors)
    if steps.endings(endless)[game.initial > 0].all():
        raise InputError(
            f"{game.name}: every first state pays nothing and can never be left, so there is "
            "nothing to play. Check the rewards and the initial state."
        )
    return endless


def require_repeatable(game: Game, purpose: str) -> None:
    """Refuse a game that has no one step which describes all periods."""
    if game.cut_off:
        raise InputError(
            f"{game.name} cannot {purpose}: its table was cut off at a horizon, and does not say "
            "where the last moves lead. Build it with from_function(..., stationary=True) and a "
            "horizon long enough to find every state, such as 10000."
        )
    code = game.rules.code if isinstance(game, FormulaGame) else None
    if code and code.reads_step():
        raise InputError(
            f"{game.name} cannot {purpose}: its functions read the step. Put what changes with "
            "time into the state."
        )
    if not game.stationary:
        raise InputError(
            f"{game.name} cannot {purpose}: its {game.horizon} steps differ from one another. Use "
            "a game that is the same at every step, such as random:horizon=1, or put what "
            "changes with time into the state."
        )


def _factors(game: Game, discount: Discount) -> np.ndarray:
    """`[M]`, read-only."""
    if isinstance(discount, str) and discount == "table":
        if game.table_discount is None:
            raise InputError(
                f"{game.name} has no discount of its own, as an sGameSolver table with a delta "
                "row has. Give a number in [0, 1), such as discount=0.95."
            )
        discount = game.table_discount
    given = list(discount) if is_list(discount) else [discount] * game.agents
    if len(given) != game.agents:
        raise InputError(
            f"discount has {len(given)} numbers, but {game.name} has {game.agents} agents. Give "
            "one number, or one for each agent."
        )
    factors = np.array([number("discount", factor) for factor in given]) + 0.0  # No −0 is hashed.
    for factor in factors[(factors < 0) | (factors >= 1)]:
        raise InputError(
            f"discount must be at least 0 and below 1, not {factor:g}. For rewards that are not "
            "discounted, give a horizon instead."
        )
    factors.flags.writeable = False
    return factors
