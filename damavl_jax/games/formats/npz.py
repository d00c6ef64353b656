"""Games as NumPy `.npz` files."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from damavl_jax.errors import InputError, whole
from damavl_jax.files import npz
from damavl_jax.files.access import FilePath
from damavl_jax.games import discounting
from damavl_jax.games.checks import numeric, reward_table
from damavl_jax.games.formats import recipes
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.formulas.memory import MemoryGame, with_memory
from damavl_jax.games.game import Game

FORMAT_VERSION = 3
"""Version 2 has no tables, and 3 has a discount or a memory. The lowest that fits is written."""

MAX_DENSE_ENTRIES = 10_000_000
"""The largest `transitions` array that `save` writes. Past it, the file is sparse only."""

_TABLES = ("rewards", "transitions", "successors", "probabilities", "initial", "legal", "horizon")
_LABELS = ("name", "agent_names", "state_names", "action_names")
_EXTRAS = ("discount", "memory", "table_discount", "cut_off")


def read_npz(path: FilePath) -> Game:
    """The game in an `.npz` file. Arrays under other names are not read."""
    arrays = npz.read_npz(path, (*_TABLES, *_LABELS, *_EXTRAS, *recipes.NAMES, "format_version"))
    try:
        with np.errstate(over="ignore"):  # An overflow gives inf, which the checks report.
            return _build(arrays, Path(path).stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save(game: Game, path: FilePath) -> None:
    """Write a game to a NumPy `.npz` file, from which `load` gives the same game with its labels.

    A game with a table is saved as its arrays. These always include the sparse `successors` and
    `probabilities`, and also the dense `transitions` if those have at most 10 million entries. A
    built-in game without a table is saved as its options, and a polymatrix game as its edges and
    payoffs.

    Args:
        game: The `Game`. It cannot be one from `compact` or `anonymous`, because a file never holds
            code.
        path: The file to write. Its name must end in `.npz`.
    """
    if not isinstance(game, Game):
        raise InputError(f"save needs a Game first and a path second, not {type(game).__name__}.")
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"{path}: games are saved as .npz files. End the name with .npz.")
    is_new = game.discount is not None or isinstance(game, MemoryGame)
    more = extras(game) | ({"format_version": np.array(3)} if is_new else {})
    game = stored(game)
    if isinstance(game, FormulaGame):
        if not (described := recipes.arrays(game)):
            raise InputError(
                f"{path}: {game.name} is made of your functions, and a file never holds code. "
                "Keep it in a module, and give it again as my_module:NAME."
            )
        npz.write_npz(path, {"format_version": np.array(2), **described, **more})
        return
    cells = game.rewards.size // game.agents
    dense = max(cells * game.states, game.rewards.size, game.legal.size) <= MAX_DENSE_ENTRIES
    steps = slice(1 if game.stationary and not dense else None)
    widest = max(game.actions)
    arrays = {
        "format_version": np.array(1),
        "rewards": game.rewards[steps],
        **({"transitions": game.transitions} if dense else {"horizon": np.array(game.horizon)}),
        "successors": game.successors[steps],
        "probabilities": game.probabilities[steps],
        "initial": game.initial,
        "legal": game.legal[steps],
        "name": np.array(game.name),
        "agent_names": np.array(game.agent_names),
        "state_names": np.array(game.state_names),
        "action_names": np.array([[*n, *[""] * (widest - len(n))] for n in game.action_names]),
        **more,
    }
    if sum(array.size * max(array.itemsize, 8) for array in arrays.values()) > npz.MAX_NPZ_BYTES:
        raise InputError(
            f"{path}: the game needs over {npz.MAX_NPZ_BYTES // 10**6} MB, so it could not be "
            "loaded again. Lower its horizon or size."
        )
    npz.write_npz(path, arrays)


def stored(game: Game) -> Game:
    """The game whose arrays a file holds. For one from `with_memory`, it is the one repeated."""
    if isinstance(game, MemoryGame) and not game.recipe:
        return game.stage.retimed(game.horizon, None)
    return game


def extras(game: Game) -> dict[str, np.ndarray]:
    """What a file holds besides the arrays of the `stored` game."""
    found = {
        "discount": game.discount,
        "memory": game.periods if isinstance(game, MemoryGame) and not game.recipe else None,
        "table_discount": game.table_discount,
        "cut_off": game.cut_off or None,
    }
    return {key: np.array(value) for key, value in found.items() if value is not None}


def _build(arrays: dict[str, np.ndarray], name: str) -> Game:
    version = whole("format_version", arrays.get("format_version", 1), 1)
    if version > FORMAT_VERSION:
        raise InputError("it was written by a newer version. Upgrade damavl-jax.")
    game = _episodic(arrays, name)
    game.cut_off = bool(numeric("cut_off", arrays.get("cut_off", False)).any())
    if "table_discount" in arrays:
        game.table_discount = numeric("table_discount", arrays["table_discount"])
    if version < 3:  # A user's own arrays of the names below were never read in such a file.
        return game
    if "memory" in arrays:
        game = with_memory(game, whole("memory", arrays["memory"], 1))
    if "discount" in arrays:
        game = discounting.with_discount(game, numeric("discount", arrays["discount"]))
    return game


def _episodic(arrays: dict[str, np.ndarray], name: str) -> Game:
    if "rewards" not in arrays and arrays.keys() & recipes.NAMES:
        return recipes.build(arrays, str(arrays.get("name", name)))
    sparse = "successors" in arrays and "probabilities" in arrays
    for key in ("rewards",) if sparse else ("rewards", "transitions"):
        if key not in arrays:
            raise InputError(
                f"it has no array named {key!r}. "
                "Write it with np.savez(FILE, rewards=..., transitions=...)."
            )
    rewards = arrays["rewards"]
    options: dict[str, Any] = {"name": name, **_labels(arrays)}
    options |= {key: arrays[key] for key in ("initial", "legal", "horizon") if key in arrays}
    if "transitions" not in arrays:
        return Game.from_successors(
            rewards, arrays["successors"], arrays["probabilities"], **options
        )
    game = Game(rewards, arrays["transitions"], **options)
    # The sparse pair keeps the order of successors, on which a seed's episodes depend.
    # It is used only while it still says the same as `transitions`, which a user may edit.
    with suppress(InputError, KeyError):
        exact = Game.from_successors(
            rewards, arrays["successors"], arrays["probabilities"], **options
        )
        if np.array_equal(exact.transitions, arrays["transitions"]):
            return exact
    return game


def _labels(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    labels = {}
    for key, rank in zip(_LABELS, (0, 1, 1, 2), strict=True):
        if key in arrays:
            if arrays[key].ndim != rank or arrays[key].dtype.kind not in "USiu":
                raise InputError(f"{key} must be an array of strings with {rank} axes.")
            is_bytes = arrays[key].dtype.kind == "S"
            text = np.strings.decode(arrays[key], "utf-8", "replace") if is_bytes else arrays[key]
            labels[key] = text.tolist()
    if "action_names" in labels:
        counts = reward_table(arrays["rewards"]).shape[2:-1]
        if len(labels["action_names"]) == len(counts):
            rows = zip(labels["action_names"], counts, strict=True)
            labels["action_names"] = [names[:count] for names, count in rows]
    return labels
