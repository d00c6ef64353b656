"""The output policy as an `.npz` file: the arrays of a game file and those of a trace."""

import warnings
from pathlib import Path

import numpy as np

from damavl_jax.errors import InputError, whole
from damavl_jax.files import npz
from damavl_jax.files.access import FilePath
from damavl_jax.games.formats import npz as game_file
from damavl_jax.games.formats import recipes
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.formulas.memory import MemoryGame
from damavl_jax.games.game import Game
from damavl_jax.learning.algorithms import ALGORITHMS, output_draws
from damavl_jax.policies.history import MAX_FILE_BYTES, History

FORMAT_VERSION = 2
"""Version 2 has no tables of its game. A policy that has them is written as version 1."""

_VERSION = "policy_format_version"
_OWN = "game_of_functions"
_AGAIN = (
    "That is made of your functions, and a file never holds code. Give it again, as in "
    "OutputPolicy.load(path, game=my_game) or game='my_module:NAME'."
)


def write(path: FilePath, game: Game, history: History) -> None:
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"{path}: policies are saved as .npz files. End the name with .npz.")
    rules = _game_arrays(game)
    moves = {name: np.asarray(x) for name, x in history._asdict().items() if x is not None}
    known = ALGORITHMS.get(history.algorithm)
    if known and output_draws(known) == history.output_draws:
        del moves["output_draws"]  # The name says it.
    for arrays, limit, remedy in (
        (rules, npz.MAX_NPZ_BYTES, "Use a smaller game"),
        (moves, MAX_FILE_BYTES, "Use fewer episodes"),
    ):
        if sum(array.size * max(array.itemsize, 8) for array in arrays.values()) > limit:
            raise InputError(
                f"{path}: the policy needs over {limit // 10**6:,} MB, so it could not be loaded "
                f"again. {remedy}."
            )
    npz.write_npz(path, {_VERSION: np.array(1 if "rewards" in rules else 2), **rules, **moves})
    if _OWN in rules:
        warnings.warn(f"{path} holds the policy, but not its game. {_AGAIN}", stacklevel=3)


def read_game(path: FilePath, given: Game | FilePath | None) -> Game | FilePath:
    """The game in a policy file, unless one is given. The rest of the file reads as a trace."""
    marks = npz.read_npz(path, [_VERSION, _OWN])
    if (version := marks.get(_VERSION)) is None:
        raise InputError(
            f"{path} has no {_VERSION}, so it is not a saved policy. "
            "For a trace, use OutputPolicy(game, path)."
        )
    if whole(f"{path}: {_VERSION}", version, 1) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade damavl-jax to read it.")
    if given is None and _OWN in marks:
        raise InputError(f"{path} does not hold its game, {str(marks[_OWN])!r:.80}. {_AGAIN}")
    return game_file.read_npz(path) if given is None else given


def _game_arrays(game: Game) -> dict[str, np.ndarray]:
    arrays = _stored_arrays(game_file.stored(game)) | game_file.extras(game)
    if isinstance(game, MemoryGame):
        arrays["format_version"] = np.array(3)
    return arrays | {"game_fingerprint": np.array(game.fingerprint)}


def _stored_arrays(game: Game) -> dict[str, np.ndarray]:
    if isinstance(game, FormulaGame):
        return recipes.arrays(game) or {_OWN: np.array(game.name)}
    kept, widest = slice(1 if game.stationary else None), max(game.actions)
    tables = ("rewards", "successors", "probabilities", "legal")
    others = ("horizon", "initial", "name", "agent_names", "state_names")
    return {
        **{name: getattr(game, name)[kept] for name in tables},
        **{name: np.array(getattr(game, name)) for name in others},
        "action_names": np.array([[*n, *[""] * (widest - len(n))] for n in game.action_names]),
    }
