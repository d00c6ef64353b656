"""OpenSpiel's simultaneous-move games."""

import warnings
from typing import Any

from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.games.formats.openspiel_walk import walk
from damavl_jax.games.game import Game
from damavl_jax.games.variation import warn_if_constant

MAX_HORIZON = 10_000


def openspiel(game_string: str, horizon: int | None = None) -> Game:
    """Tabulate a simultaneous-move game of OpenSpiel. It needs the `openspiel` extra.

    Args:
        game_string: as for `pyspiel.load_game`, such as `goofspiel(num_cards=4)`.
        horizon: the most decisions to keep. Play is cut off there, and the payoffs that would
            come later are left out. By default the whole game is kept. If every play ends
            sooner, the game has only as many steps as its longest play.

    A game's own `horizon` parameter is not the same: `markov_soccer(horizon=8)` has 7 decisions,
    and `openspiel("markov_soccer", horizon=8)` has 8. Some games last 1,000 steps by default.

    Chance is resolved between decisions. A step's reward is the expected change in `returns()`,
    so values are in OpenSpiel's units. Actions keep OpenSpiel's numbers. States are numbered
    afresh at each step, so they have no names, but for a last state `end` that holds games
    which ended early: it is absorbing, pays 0 and has one legal action. Every agent sees the
    whole state, and a game of imperfect information gets a warning to that effect.

    Histories count as one state if they share their step, string and returns. To check that this
    is Markov, a sample of the histories of each state is played on, and the game is refused if
    two differ in legal actions, rewards or successors. A rare difference can escape the sample.

    The limit is 10,000,000 table entries: steps × the most states of a step × joint actions ×
    (agents + the most successors of a joint action).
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
