"""The one loader behind `--game`."""

import inspect
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from damavl_jax import specs
from damavl_jax.errors import InputError, unknown, whole
from damavl_jax.files.access import FilePath, exists
from damavl_jax.files.table import TEXT_SUFFIXES, WORKBOOK_SUFFIXES
from damavl_jax.games import discounting
from damavl_jax.games.builtin import classic, crowds, oligopoly, pitch, synthetic
from damavl_jax.games.discounting import Discount
from damavl_jax.games.formats.nfg import read_nfg
from damavl_jax.games.formats.npz import read_npz
from damavl_jax.games.formats.openspiel import openspiel
from damavl_jax.games.formats.sgamesolver import read_sgamesolver
from damavl_jax.games.formulas import polymatrix
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.game import Game
from damavl_jax.games.variation import warn_if_constant
from damavl_jax.user_code import imports

BUILT_IN: dict[str, Callable[..., Game]] = {
    "paper": synthetic.paper,
    "random": synthetic.random,
    "matching-pennies": classic.matching_pennies,
    "prisoners-dilemma": classic.prisoners_dilemma,
    "chicken": classic.chicken,
    "shapley": classic.shapley,
    "congestion": crowds.congestion,
    "distancing": crowds.distancing,
    "braess": crowds.braess,
    "ring": polymatrix.ring,
    "grid": classic.grid,
    "lock": classic.lock,
    "riverswim": classic.riverswim,
    "pricing": oligopoly.pricing,
    "soccer": pitch.soccer,
    "hard-cycle": synthetic.hard_cycle,
}
"""Name to function. The function's keyword arguments are the spec's options."""

READERS: dict[str, Callable[..., Game]] = {
    ".npz": read_npz,
    ".nfg": read_nfg,
    **dict.fromkeys(TEXT_SUFFIXES + WORKBOOK_SUFFIXES, read_sgamesolver),
}
"""Suffix to function of a path and the file's options."""

_TEXT_OPTIONS = ("initial", "sheet", "encoding")

_OWN: Any = object()
"""Stands for the discount that a game has already, or else for that of its table."""


def load(
    source: Game | FilePath,
    horizon: int | None = None,
    *,
    discount: Discount | None = None,
    **options: Any,
) -> Game:
    """Get a game from its name or its file, as `dm.simulate` and `--game` do.

    The source has one of these forms:

    - A built-in name with its options, such as `paper` or `random:agents=3,seed=1`.
    - A NumPy `.npz` file, a Gambit `.nfg` file, or an sGameSolver table as CSV, TSV or xlsx.
      Options follow a colon, as in `market.csv:initial=boom`.
    - A game of OpenSpiel, such as `openspiel:markov_soccer`.
    - `my_module:NAME`, for a `Game` in your own module. Importing the module runs its code.
    - A `Game`, to change its horizon or its discount.

    Args:
        source: The name, file or game.
        horizon: The number of steps in an episode. Use it to repeat a game that is the same at
            every step, or to make a continuing game end. A game whose steps differ must already
            have this horizon.
        discount: A discount factor, or one for each agent, which makes the game continue for ever
            as `continuing` does. An sGameSolver table has a factor δ of its own. For such a table
            you may also pass `"table"`, which makes the game continue with δ. True keeps the
            horizon and multiplies the rewards of step h by δ^h, and False ignores δ.
        options: More options for the game or the file, as if they were written after the colon.

    Returns:
        A `Game`.

    Example:
        >>> load("matching-pennies:horizon=3").horizon
        3
    """
    if horizon is not None:
        options["horizon"] = whole("horizon", horizon, 1, 10_000)
    if isinstance(discount, bool | np.bool_):
        options["discount"], discount = bool(discount), None
    if discount is not None and options.get("horizon", 1) > 1:
        raise InputError(
            f"a game with a discount never ends, so it cannot have a horizon of {horizon}. "
            "Give one of the two."
        )
    return warn_if_constant(_load(source, options, discount))


def continuing(game: Game | FilePath, discount: Discount | None = None) -> Game:
    """Make a game continue for ever, with discounted rewards.

    Each step then counts as an episode, also called a *period*, and starts in the state that the
    last one led to. If a game with a table reaches a state that pays nothing and can never be left,
    play starts afresh. The paper's algorithms need a horizon, so play a continuing game with an
    `Agent`, such as `epsilon-q`.

    Args:
        game: A `Game`, a spec or the path of a game file. It must be the same at every step.
        discount: A number in [0, 1), or one for each agent. The default is the game's own discount,
            such as that of an sGameSolver table.

    Returns:
        A `Game`.

    Example:
        >>> continuing("chicken", 0.9)
        Game('chicken', agents=2, states=1, actions=(2, 2), discount=0.9)
    """
    return warn_if_constant(_load(game, {}, _OWN if discount is None else discount))


def is_built_in(game: Game) -> bool:
    """Whether it is named as the functions in `BUILT_IN` name their games."""
    return game.name.partition(":")[0].replace("_", "-") in BUILT_IN


def imported(spec: Any, folder: FilePath = "") -> Any:
    """The game that `my_module:NAME` stands for. Any other spec stays as it is."""
    name = str(spec).partition(":")[0].strip().lower().replace("_", "-")
    if not imports.is_meant(spec) or name in (*BUILT_IN, "openspiel"):
        return spec
    if not isinstance(found := imports.find("game", spec, folder), Game):
        raise InputError(f"game {spec} is a {type(found).__name__}, not a dm.Game.")
    return found


def _load(source: Game | FilePath, options: dict[str, Any], discount: Discount | None) -> Game:
    source = imported(source)
    if isinstance(source, Game):
        return _build(lambda: source, options, source.name, discount)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"game must be a Game, a name or a path, not {type(source).__name__}.")
    if not isinstance(source, str):
        return _read(os.fspath(source), options, discount)
    head, _, tail = (part.strip() for part in source.partition(":"))
    name = head.lower().replace("_", "-")
    if name == "openspiel":
        if set(options) - {"horizon"}:
            raise InputError(f"{source}: write parameters in the game string: NAME(KEY=VALUE).")
        return _with_discount(openspiel(tail, **options), discount)
    if name in BUILT_IN:
        place = f"game {name}"
        options = _merge(specs.parse_options(tail, place), options)
        return _build(BUILT_IN[name], options, place, discount)
    path, _, tail = source.rpartition(":")
    if not exists(source) and Path(path).suffix.lower() in READERS:
        options = _merge(specs.parse_options(tail, path, _TEXT_OPTIONS), options)
        return _read(path, options, discount)
    if exists(source) or Path(source).suffix.lower() in READERS or set(head) & set("./\\"):
        return _read(source, options, discount)
    others = "Or give a file, my_module:NAME or openspiel:GAME_STRING."
    raise InputError(f"{unknown('game', head, BUILT_IN)} {others}")


def _merge(written: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    for key in written.keys() & given.keys():
        if written[key] != given[key]:
            raise InputError(f"{key} is given as both {written[key]} and {given[key]}. Keep one.")
    return written | given


def _one_discount(written: Discount | None, given: Discount | None) -> Discount | None:
    """From that in a spec and that in an argument."""
    if written is None:
        return given
    if given is None or given is _OWN or np.array_equal(written, given):
        return written
    raise InputError(f"discount is given as both {written} and {given}. Keep one.")


def _build(
    build: Callable[..., Game], options: dict[str, Any], place: str, discount: Discount | None
) -> Game:
    discount = _one_discount(options.pop("discount", None), discount)
    horizon = None if "horizon" in _parameters(build) else options.pop("horizon", None)
    game = _with_horizon(specs.call(build, options, place), horizon, place)
    return _with_discount(game, discount)


def _read(path: str, options: dict[str, Any], discount: Discount | None) -> Game:
    read = READERS.get(Path(path).suffix.lower())
    if read is None:
        raise InputError(f"{path}: the name of a game file must end in one of {' '.join(READERS)}.")
    accepted = _parameters(read)[1:]
    # A table's own option `discount` is true or false, which may be written as 1 or 0.
    if "discount" not in accepted or not isinstance(options.get("discount"), int):
        discount = _one_discount(options.pop("discount", None), discount)
    if discount is not None and "horizon" in accepted:
        options.setdefault("horizon", 1)
    horizon = None if "horizon" in accepted else options.pop("horizon", None)
    for key in options:
        if key not in accepted:
            raise InputError(f"{path}: {unknown('option', key, sorted({'horizon', *accepted}))}")
    return _with_discount(_with_horizon(read(path, **options), horizon, path), discount)


def _parameters(function: Callable[..., Game]) -> list[str]:
    return list(inspect.signature(function).parameters)


def _with_horizon(game: Game, horizon: int | None, place: str) -> Game:
    if horizon is None or (horizon == game.horizon and game.discount is None):
        return game
    if game.legal_varies if isinstance(game, FormulaGame) else not game.stationary:
        raise InputError(
            f"{place}: its {game.horizon} steps differ from one another, so the horizon cannot "
            f"be {horizon}. Leave the horizon out."
        )
    if game.cut_off and horizon > game.horizon:
        warnings.warn(
            f"{place}: its table was cut off after step {game.horizon}, so a move that led beyond "
            "it now stays in its state. Build the game with the longer horizon.",
            stacklevel=5,
        )
    return game.retimed(horizon, None)


def _with_discount(game: Game, discount: Discount | None) -> Game:
    if discount is None or (discount is _OWN and game.discount is not None):
        return game
    return discounting.with_discount(game, "table" if discount is _OWN else discount)
