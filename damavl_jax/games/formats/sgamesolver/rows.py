"""The rows of a game table, parsed and checked one by one."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from damavl_jax.files.numerals import decimal_mark, parse_number
from damavl_jax.files.table import Sheet, SheetRow, check_not_summary, check_widths
from damavl_jax.files.text import quote
from damavl_jax.games.formats.sgamesolver.columns import Columns, finder

_ROUNDING = 1e-5
"""Chances that sum this close to 1, such as three times 0.333333, are meant to sum to 1."""

# One `label: chance` of a `to_state` cell. The chance may have a decimal comma.
_PAIR = re.compile(
    r"""\s*+("[^"]*+"|'[^']*+'|[^:]++)\s*+:\s*+([^,;\s]++(?:,\d++)?)\s*+(?:[,;]\s*+|$)"""
)


class TableLine(NamedTuple):
    """One joint action in one state. The successor after the last state ends the game."""

    row: SheetRow
    state: int
    actions: tuple[str, ...]
    payoffs: list[float]
    successors: dict[int, float]


class ParsedRows(NamedTuple):
    states: list[str]
    moves: list[TableLine]
    discounts: list[float] | None


def parse_rows(table: Sheet, columns: Columns) -> ParsedRows:
    """The states in order of first appearance, the moves, and the discount factors if given."""
    body = [row for row in table.rows if row.line > columns.header.line and any(row.cells)]
    check_widths(table, columns.header, body)
    deltas = [row for row in body if _is_delta(row, columns)]
    rows = [row for row in body if not _is_delta(row, columns)]
    if len(deltas) > 1:
        raise table.error(deltas[1], f"a second delta row, after line {deltas[0].line}. Keep one.")
    if not rows:
        raise table.error(columns.header, "no rows follow. Add one per state and joint action.")
    for row in rows:
        if not row.cell(columns.state):
            raise table.error(row, "the state is empty. Fill it in, or delete the row.")
    states = list(dict.fromkeys(row.cell(columns.state) for row in rows))
    find_state = finder(states)
    if not any(map(rows[-1].cell, columns.actions)) and not _is_target(rows, columns):
        check_not_summary(table, rows[-1], rows[-1].cell(columns.state))
    if columns.to_state is None:
        chances = _phi_chances(table, columns, rows, states)
    else:
        chances = [_listed_chances(table, row, columns.to_state, find_state) for row in rows]
    mark = decimal_mark(table, ((row, row.cell(c)) for row in body for c in columns.payoffs))

    def payoffs(row: SheetRow) -> list[float]:
        names = columns.header.cells
        return [_number(table, row, row.cell(c), mark, quote(names[c])) for c in columns.payoffs]

    index = {label: state for state, label in enumerate(states)}
    moves = [
        TableLine(
            row,
            index[row.cell(columns.state)],
            tuple(map(row.cell, columns.actions)),
            payoffs(row),
            _successors(table, row, pairs, states),
        )
        for row, pairs in zip(rows, chances, strict=True)
    ]
    discounts = payoffs(deltas[0]) if deltas else None
    if discounts and not all(0 <= factor <= 1 for factor in discounts):
        raise table.error(deltas[0], f"discount factors must lie in [0, 1], not {discounts}.")
    return ParsedRows(states, moves, discounts)


def unify_case(table: Sheet, columns: Columns) -> Sheet:
    """`table` with each state and action in the letter case in which it first appears."""
    spellings: dict[tuple[int, str], str] = {}
    labelled = {columns.state, *columns.actions}

    def respell(row: SheetRow) -> SheetRow:
        cells = (
            spellings.setdefault((column, cell.casefold()), cell) if column in labelled else cell
            for column, cell in enumerate(row.cells)
        )
        return SheetRow(row.line, tuple(cells))

    return replace(table, rows=[respell(r) for r in table.rows if r.line > columns.header.line])


def _is_delta(row: SheetRow, columns: Columns) -> bool:
    """A state may be called Delta, so in other letter cases the actions must be blank."""
    label = row.cell(columns.state)
    blank = not any(map(row.cell, columns.actions))
    return label == "delta" or (label.lower() == "delta" and blank)


def _is_target(rows: list[SheetRow], columns: Columns) -> bool:
    """Whether the transitions mention the state of the last row."""
    label = rows[-1].cell(columns.state).casefold()
    if columns.to_state is None:
        return label in map(str.casefold, columns.phi)
    return any(label in row.cell(columns.to_state).casefold() for row in rows[:-1])


def _phi_chances(
    table: Sheet, columns: Columns, rows: list[SheetRow], states: list[str]
) -> list[list[tuple[int, str]]]:
    """Each row's next states and the text of their chances, from the `phi_` columns."""
    find_state = finder(states)
    sources: dict[int, int] = {}
    for label, column in columns.phi.items():
        state = find_state(label)
        if state is None or sources.setdefault(state, column) != column:
            cause = "names no state that has rows" if state is None else "repeats a state"
            raise table.error(columns.header, f"{quote('phi_' + label)} {cause}. Remove it.")
    needed = max(sources.values()) + 1
    for row in rows:
        label = row.cell(columns.state)
        if find_state(label) not in sources:
            raise table.error(
                row, f"this state has no column {quote('phi_' + label)}. Add it, or fix the name."
            )
        if len(row.cells) < needed:
            raise table.error(row, f"only {len(row.cells)} cells. Give one for every column.")
    ordered = sorted(sources.items())
    return [[(state, row.cells[c]) for state, c in ordered if row.cells[c]] for row in rows]


def _listed_chances(
    table: Sheet, row: SheetRow, column: int, find_state: Callable[[str], int | None]
) -> list[tuple[int, str]]:
    """A row's next states and the text of their chances, from its `to_state` cell."""
    cell = row.cell(column)
    if (state := find_state(cell)) is not None:
        return [(state, "1")]
    text = cell.removeprefix("{").removesuffix("}").strip()
    pairs = [(text, "1")] if text and ":" not in text else []
    position = len(text) if pairs else 0
    while position < len(text):
        match = _PAIR.match(text, position)
        if not match:
            raise table.error(row, f"cannot read to_state {quote(cell)}. Write A: 0.4, B: 0.6.")
        pairs.append((match[1].strip(), match[2]))
        position = match.end()
    chances: dict[int, str] = {}
    for label, chance in pairs:
        state = find_state(label.strip("'\""))
        if state is None:
            raise table.error(
                row,
                f"to_state names {quote(label)}, which has no rows. "
                "Fix the name, or leave the cell empty to end the game.",
            )
        if state in chances:
            raise table.error(row, f"to_state names {quote(label)} twice. Keep one.")
        chances[state] = chance
    return sorted(chances.items())


def _successors(
    table: Sheet, row: SheetRow, pairs: list[tuple[int, str]], states: list[str]
) -> dict[int, float]:
    """The positive chances, with what they lack of 1 going to the state after the last."""
    # A chance has no thousands, so either decimal mark is safe, whatever the payoffs use.
    chances = {
        state: _number(table, row, text, "comma" if "," in text else "point", "a transition chance")
        for state, text in pairs
    }
    total = sum(chances.values())
    if min(chances.values(), default=0) < 0:
        raise table.error(row, "a transition chance is negative. Use numbers in [0, 1].")
    if total > 1 + _ROUNDING:
        raise table.error(row, f"the transition chances sum to {total:.9g}. Keep it at most 1.")
    if total < 1 - _ROUNDING:
        chances[len(states)] = 1 - total
    elif abs(total - 1) > 1e-12:
        chances = {state: chance / total for state, chance in chances.items()}
    return {state: chance for state, chance in chances.items() if chance > 0}


def _number(table: Sheet, row: SheetRow, text: str, mark: str, what: str) -> float:
    value = parse_number(text, mark)
    if value is None:
        found = quote(text) if text else "empty"
        raise table.error(row, f"{what} is {found}. Write a finite number.")
    return value
