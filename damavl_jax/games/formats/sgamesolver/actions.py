"""From the action labels of each state to one action axis per player."""

import itertools
import math
from typing import NamedTuple

from damavl_jax.files.table import Sheet
from damavl_jax.files.text import quote
from damavl_jax.games.formats.sgamesolver.rows import ParsedRows, TableLine

MAX_GROWTH = 16
"""How many times larger the joint action space may get so that each label has its own index."""


class Axis(NamedTuple):
    """One player's action names, and for each state the index of each label."""

    names: list[str]
    indices: list[dict[str, int]]


def action_axes(table: Sheet, contents: ParsedRows) -> list[Axis]:
    """One axis per player, once each state is known to list each joint action exactly once."""
    by_state: list[list[TableLine]] = [[] for _ in contents.states]
    for move in contents.moves:
        by_state[move.state].append(move)
    pairs = zip(contents.states, by_state, strict=True)
    by_player = list(zip(*(_action_sets(table, *pair) for pair in pairs), strict=True))
    in_file_order = zip(*(move.actions for move in contents.moves), strict=True)
    by_name = [_by_name(*pair) for pair in zip(by_player, in_file_order, strict=True)]
    by_position = [_by_position(sets) for sets in by_player]
    return by_name if _size(by_name) <= MAX_GROWTH * _size(by_position) else by_position


def _action_sets(table: Sheet, state: str, moves: list[TableLine]) -> list[list[str]]:
    """Each player's labels in one state, in order of first appearance."""
    lines: dict[tuple[str, ...], int] = {}
    for move in moves:
        if (line := lines.setdefault(move.actions, move.row.line)) != move.row.line:
            raise table.error(
                move.row, f"it repeats the state and actions of line {line}. Keep one."
            )
    sets = [list(dict.fromkeys(labels)) for labels in zip(*lines, strict=True)]
    for move in moves:
        if any(not label and len(s) > 1 for label, s in zip(move.actions, sets, strict=True)):
            raise table.error(
                move.row, "an action is blank, but the player has others in this state. Name it."
            )
    if len(lines) < math.prod(map(len, sets)):
        missing = next(joint for joint in itertools.product(*sets) if joint not in lines)
        raise table.error(
            moves[0].row,
            f"state {quote(state)} has no row for the actions {', '.join(map(quote, missing))}. "
            "Add it, or check the spelling of the actions.",
        )
    return sets


def _by_name(sets: tuple[list[str], ...], column: tuple[str, ...]) -> Axis:
    """A label has one index in every state. A blank takes the first."""
    names = list(dict.fromkeys(filter(None, column))) or ["-"]
    index = {"": 0} | {name: position for position, name in enumerate(names)}
    return Axis(names, [{label: index[label] for label in labels} for labels in sets])


def _by_position(sets: tuple[list[str], ...]) -> Axis:
    """Each state numbers its own labels from 0. An index is named after the labels it holds."""
    held: dict[int, dict[str, None]] = {}
    for labels in sets:
        for position, label in enumerate(labels):
            held.setdefault(position, {})[label] = None
    names = []
    for position, shared in held.items():
        labels = list(filter(None, shared)) or ["-"]
        names.append(" / ".join(labels) if len(labels) <= 3 else f"action {position + 1}")
    return Axis(names, [{label: i for i, label in enumerate(labels)} for labels in sets])


def _size(axes: list[Axis]) -> int:
    return math.prod(len(axis.names) for axis in axes)
