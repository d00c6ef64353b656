"""OpenSpiel's simultaneous-move games."""

import warnings
from typing import Any

from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.games.formats.openspiel_walk import walk
from damavl_jax.games.game import Game
from damavl_jax.games.variation import warn_if_constant

MAX_HORIZON = 10_000


def openspiel(game_string: str, horizon: int | None = None) -> Game:
    """Convert a simultaneous-move game of OpenSpiel to a table. This needs the extra `openspiel`.

    Actions keep OpenSpiel's numbers. A step's reward is the expected change in OpenSpiel's
    `returns()`, and chance moves become part of the transitions. Every agent sees the whole state,
    so a game of imperfect information gives a warning.

    States are numbered afresh at each step, and have no names. If play can end early, one more
    state named `end` is added. It pays 0, has one legal action, and is never left.

    Two histories count as the same state if they have the same step, the same string and the same
    returns. To check that this loses nothing, a sample of each state's histories is played further.
    The game is refused if two of them differ in their legal actions, rewards or next states. The
    sample can miss a rare difference.

    The table may have 10,000,000 entries. Their number is steps × the most states of any step ×
    joint actions × (agents + the most next states of any joint action).

    Args:
        game_string: The game as for `pyspiel.load_game`, such as `goofspiel(num_cards=4)`.
        horizon: The most steps to keep. Play is cut off there, and later payoffs are left out. By
            default the whole game is kept, which for some games is 1,000 steps. If every play ends
            sooner, the game has only as many steps as the longest play. This is not OpenSpiel's own
            parameter `horizon`: `markov_soccer(horizon=8)` has 7 steps, whereas
            `openspiel("markov_soccer", horizon=8)` has 8.

    Returns:
        A `Game`.
    """
    try:
        import pyspiel
    except ImportError:
        raise InputError(
            "OpenSpiel games need the open_spiel package. "
            "Install it with: pip install 'damavl-jax[openspiel]'"
        ) from None
    if not isinstance(game_string, str):
        raise InputError(
            f"give an OpenSpiel game as text such as 'goofspiel', not {game_string!r}."
        )
    name = f"openspiel:{game_string.strip()}"
    try:
        steps = None if horizon is None else whole("horizon", horizon, 1, MAX_HORIZON)
        game = _load(pyspiel, game_string.strip())
        if steps is None and game.max_game_length() > MAX_HORIZON:
            raise InputError(f"it can last over {MAX_HORIZON:,} steps. Give a horizon.")
        result = walk(game, steps or MAX_HORIZON, name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (pyspiel.SpielError, ValueError, IndexError, OverflowError, MemoryError) as error:
        cause = " ".join(str(error).split())[:300].rstrip(".")
        raise InputError(
            f"{name}: OpenSpiel refused it: {cause}. Write NAME(PARAMETER=VALUE,…) with values "
            "that the game accepts."
        ) from None
    if game.get_type().information == pyspiel.GameType.Information.IMPERFECT_INFORMATION:
        warnings.warn(f"{name} hides information, but here all agents see the state.", stacklevel=2)
    return warn_if_constant(result)


def _load(pyspiel: Any, game_string: str) -> Any:
    # Names are checked here, because OpenSpiel prints its whole catalogue on an unknown one.
    types = {kind.short_name: kind for kind in pyspiel.registered_games()}
    simultaneous = pyspiel.GameType.Dynamics.SIMULTANEOUS
    choices = sorted(name for name, kind in types.items() if kind.dynamics == simultaneous)
    short_name = game_string.partition("(")[0]
    if short_name not in types:
        one_of("game", short_name, choices)
    game = pyspiel.load_game(game_string)
    if game.get_type().dynamics != simultaneous:
        raise InputError(f"its players do not move at once. Choose from: {', '.join(choices)}.")
    if game.get_type().chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        raise InputError("it does not list its chance outcomes. Choose a game that does.")
    return game
