"""Finding the header of a game table, and what each column means."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from damavl_jax.errors import InputError
from damavl_jax.files.table import MAX_TITLE_ROWS, Sheet, SheetRow
from damavl_jax.files.text import quote

MAX_PLAYERS = 24


class Columns(NamedTuple):
    """0-based column numbers. `actions` and `payoffs` are in the order of `players`."""

    header: SheetRow
    players: list[str]
    state: int
    actions: list[int]
    payoffs: list[int]
    phi: dict[str, int]
    to_state: int | None


def find_columns(table: Sheet) -> Columns:
    """The columns of the first row that names `state` and an action column."""
    rows = [row for row in table.rows[:MAX_TITLE_ROWS] if _named(table, row, "state") is not None]
    if not rows:
        raise InputError(
            f"{table.path}: no header row has a column 'state'. A game table has the columns "
            "state, a_<player>, u_<player>, and to_state or one phi_<state> per state."
        )
    header = next((row for row in rows if _prefixed(table, row, "a_")), rows[0])
    actions, payoffs, phi = (_prefixed(table, header, prefix) for prefix in ("a_", "u_", "phi_"))
    state, to_state = _named(table, header, "state"), _named(table, header, "to_state")
    assert state is not None
    if not 1 <= len(actions) <= MAX_PLAYERS:
        raise table.error(
            header,
            f"{len(actions) or 'no'} columns start with a_. "
            f"Give one named a_<player> for each of 1 to {MAX_PLAYERS} players.",
        )
    find_player = finder(actions)
    paid = {find_player(name): column for name, column in payoffs.items()}
    for name in payoffs:
        if find_player(name) is None:
            raise table.error(header, f"{quote('u_' + name)} has no {quote('a_' + name)}. Add it.")
    for player, name in enumerate(actions):
        if player not in paid:
            raise table.error(header, f"{quote('a_' + name)} has no {quote('u_' + name)}. Add it.")
    if len(payoffs) > len(actions):
        raise table.error(header, "two u_ columns name the same player. Keep one.")
    if bool(phi) == (to_state is not None):
        raise table.error(
            header,
            "the transitions need either a column to_state or one column phi_<state> per "
            f"state, but there is {'each kind' if phi else 'neither'}.",
        )
    ordered = [paid[player] for player in range(len(actions))]
    return Columns(header, list(actions), state, list(actions.values()), ordered, phi, to_state)


def finder(labels: Iterable[str]) -> Callable[[str], int | None]:
    """A function from a label to its position among `labels`, or None.

    An exact match wins. Otherwise letter case and a trailing `.0` are ignored, if that leaves
    a single match.
    """
    exact = {label: index for index, label in enumerate(labels)}
    loose: dict[str, int | None] = {}
    for label, index in exact.items():
        loose[_loosely(label)] = None if _loosely(label) in loose else index
    return lambda label: exact[label] if label in exact else loose.get(_loosely(label))


def _loosely(label: str) -> str:
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", label.casefold())


def _named(table: Sheet, row: SheetRow, name: str) -> int | None:
    found = [column for column, cell in enumerate(row.cells) if cell.lower() == name]
    if len(found) > 1:
        raise table.error(row, f"two columns are named {name!r}. Keep one.")
    return found[0] if found else None


def _prefixed(table: Sheet, row: SheetRow, prefix: str) -> dict[str, int]:
    found: dict[str, int] = {}
    for column, cell in enumerate(row.cells):
        if cell[: len(prefix)].lower() == prefix:
            name = cell[len(prefix) :].strip()
            if found.setdefault(name, column) != column:
                raise table.error(row, f"two columns are named {quote(cell)}. Keep one.")
    return found
