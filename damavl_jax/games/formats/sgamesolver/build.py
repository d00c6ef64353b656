"""An episodic game from a table that describes a discounted one."""

import graphlib
import math
import warnings
from pathlib import Path

import numpy as np

from damavl_jax.errors import InputError, unknown, whole
from damavl_jax.files.access import FilePath
from damavl_jax.files.table import Sheet, read_table
from damavl_jax.games.formats.sgamesolver.actions import Axis, action_axes
from damavl_jax.games.formats.sgamesolver.columns import Columns, find_columns, finder
from damavl_jax.games.formats.sgamesolver.rows import ParsedRows, parse_rows, unify_case
from damavl_jax.games.game import Game

MAX_ENTRIES = 50_000_000
DEFAULT_HORIZON = 10


def read_sgamesolver(
    path: FilePath,
    horizon: int | None = None,
    initial: str | None = None,
    discount: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Game:
    """The game in an sGameSolver table: CSV, TSV or xlsx.

    If the game can end, it gains a last state `end` that pays nothing and is never left.

    Args:
        horizon: by default the longest possible play, or 10 if play can go on for ever.
        initial: the label of the first state; by default the state of the first row.
        discount: whether to multiply each player's payoffs at step h = 0, 1, ... by δ^h, with δ
            from the `delta` row. By default they are not, with a warning if that matters.
        encoding, sheet, decimal: for files that leave these open.
    """
    table = read_table(path, encoding, sheet, decimal, headings=["state"])
    columns = find_columns(table)
    contents, axes = _parse(table, columns)
    try:
        start = 0 if initial is None else finder(contents.states)(str(initial))
        if start is None:
            raise unknown("initial state", initial, contents.states[:50])
        if horizon is None:
            horizon = _default_horizon(contents, start, path)
        horizon = whole("horizon", horizon, 1, 10_000)
        weights = _step_weights(contents.discounts, discount, horizon, path)
        rewards, successors, chances, legal = _arrays(contents, axes, len(weights))
        end = "(end)" if "end" in contents.states else "end"
        game = Game.from_successors(
            rewards * np.expand_dims(weights, tuple(range(1, rewards.ndim - 1))),
            successors,
            chances,
            start,
            legal,
            horizon=horizon,
            name=Path(path).stem,
            agent_names=columns.players,
            state_names=[*contents.states, end][: rewards.shape[1]],
            action_names=[axis.names for axis in axes],
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if contents.discounts is not None:
        game.table_discount = np.array(contents.discounts, float)
    return game


def _parse(table: Sheet, columns: Columns) -> tuple[ParsedRows, list[Axis]]:
    """Labels such as `r` and `R` differ, unless the table is complete only if they do not."""
    try:
        contents = parse_rows(table, columns)
        axes = action_axes(table, contents)
    except InputError as error:
        try:
            contents = parse_rows(unify_case(table, columns), columns)
            axes = action_axes(table, contents)
        except InputError:
            raise error from None
    if len({state.casefold() for state in contents.states}) < len(contents.states):
        warnings.warn(
            f"{table.path}: states that differ only in letter case are kept apart.", stacklevel=3
        )
    return contents, axes


def _default_horizon(contents: ParsedRows, start: int, path: FilePath) -> int:
    """The most steps that a play from `start` can take, if there is a most."""
    following: list[set[int]] = [set() for _ in range(len(contents.states) + 1)]
    for move in contents.moves:
        following[move.state].update(move.successors)
    reachable, frontier = {}, [start]
    while frontier:
        if (state := frontier.pop()) not in reachable:
            reachable[state] = following[state]
            frontier += following[state]
    steps: dict[int, int] = {}
    try:
        for state in graphlib.TopologicalSorter(reachable).static_order():
            steps[state] = max((steps[after] + 1 for after in following[state]), default=0)
    except graphlib.CycleError:
        warnings.warn(
            f"{path}: play can go on for ever, so it is cut after {DEFAULT_HORIZON} steps. "
            "Give a horizon to choose.",
            stacklevel=3,
        )
        return DEFAULT_HORIZON
    return steps[start]


def _step_weights(
    factors: list[float] | None, discount: bool | None, horizon: int, path: FilePath
) -> np.ndarray:
    """What multiplies the payoffs: `[H, M]` if they are discounted, else `[1, 1]`."""
    if discount not in (None, True, False):
        raise InputError(f"discount must be true or false, not {discount!r}.")
    if discount:
        if factors is None:
            raise InputError("discount=true needs a row whose state is delta. Add one.")
        return np.array(factors) ** np.arange(horizon)[:, None]
    if discount is None and horizon > 1 and factors and min(factors) < 1:
        warnings.warn(
            f"{path}: the discount factors {factors} are not applied. "
            "Add discount=true to apply them, or discount=false to confirm. For the game that "
            "never ends, give discount=table.",
            stacklevel=3,
        )
    return np.ones((1, 1))


def _arrays(contents: ParsedRows, axes: list[Axis], steps: int) -> list[np.ndarray]:
    """Rewards, successors, probabilities and legal actions, each repeated for `steps` steps."""
    end = len(contents.states)
    states = end + any(end in move.successors for move in contents.moves)
    counts = [len(axis.names) for axis in axes]
    width = max(len(move.successors) for move in contents.moves)
    per_state = math.prod(counts) * (len(axes) + 2 * width) + len(axes) * max(counts)
    if steps * states * per_state > MAX_ENTRIES:
        raise InputError(f"the game needs over {MAX_ENTRIES:,} table entries. Use a smaller game.")
    rewards = np.zeros((states, *counts, len(axes)))
    successors = np.zeros((states, *counts, width), np.int32)
    chances = np.zeros(successors.shape)
    legal = np.zeros((states, len(axes), max(counts)), bool)
    for move in contents.moves:
        joint = [a.indices[move.state][label] for a, label in zip(axes, move.actions, strict=True)]
        cell = (move.state, *joint)
        rewards[cell] = move.payoffs
        successors[cell][: len(move.successors)] = list(move.successors)
        chances[cell][: len(move.successors)] = list(move.successors.values())
        legal[move.state, range(len(axes)), joint] = True
    successors[end:], chances[end:, ..., 0], legal[end:, :, 0] = end, 1.0, True
    return [np.broadcast_to(a, (steps, *a.shape)) for a in (rewards, successors, chances, legal)]
