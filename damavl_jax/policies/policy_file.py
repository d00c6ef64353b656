"""The output policy as an `.npz` file: the arrays of a game file and those of a trace."""

from pathlib import Path

import numpy as np

from damavl_jax.errors import InputError, whole
from damavl_jax.files import npz
from damavl_jax.files.access import FilePath
from damavl_jax.games import npz as game_file
from damavl_jax.games.game import Game
from damavl_jax.learning.algorithms import ALGORITHMS, output_draws
from damavl_jax.policies.history import MAX_FILE_BYTES, History

FORMAT_VERSION = 1
_VERSION = "policy_format_version"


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
    npz.write_npz(path, {_VERSION: np.array(FORMAT_VERSION), **rules, **moves})


def read_game(path: FilePath) -> Game:
    """The game in a policy file. The rest of the file reads as a trace."""
    version = npz.read_npz(path, [_VERSION]).get(_VERSION)
    if version is None:
        raise InputError(
            f"{path} has no {_VERSION}, so it is not a saved policy. "
            "For a trace, use OutputPolicy(game, path)."
        )
    if whole(f"{path}: {_VERSION}", version, 1) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade damavl-jax to read it.")
    return game_file.read_npz(path)


def _game_arrays(game: Game) -> dict[str, np.ndarray]:
    kept, widest = slice(1 if game.stationary else None), max(game.actions)
    tables = ("rewards", "successors", "probabilities", "legal")
    others = ("horizon", "initial", "name", "agent_names", "state_names")
    return {
        **{name: getattr(game, name)[kept] for name in tables},
        **{name: np.array(getattr(game, name)) for name in others},
        "action_names": np.array([[*n, *[""] * (widest - len(n))] for n in game.action_names]),
        "game_fingerprint": np.array(game.fingerprint),
    }
