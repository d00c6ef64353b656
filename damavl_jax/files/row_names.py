"""Tables whose header is one cell short: R's row names, or a unit split off its number."""

import warnings
from itertools import pairwise

from damavl_jax.errors import InputError
from damavl_jax.files.times import unit_named


def complete_header(
    rows: list[tuple[int, list[str]]], delimiter: str, quoted: bool, place: str
) -> None:
    """Add the missing cell, if the other rows show where. `quoted` is about their first cells."""
    filled = [(line, cells) for line, cells in rows if any(cells) and cells[0][:1] != "#"]
    if len(filled) < 2:
        return
    (line, header), body = filled[0], [cells for _, cells in filled[1:]]
    width = max(index for index, cell in enumerate(header) if cell) + 1
    named = any(character.isalpha() for character in header[0])
    if not named or not all(len(cells) > width and not any(cells[width + 1 :]) for cells in body):
        return
    names, last = [cells[0] for cells in body], [cells[width] for cells in body]
    if len(header) > width + (delimiter == " ") or not any(last):
        return
    if delimiter == " " and all(map(unit_named, last)):
        header[width:] = [""]
    elif quoted and len(set(names)) == len(names):
        header.insert(0, "")
    elif delimiter != "," and _ascend(names):
        warnings.warn(
            f"{place}: line {line} is one cell short, so the first column is taken as row names, "
            "as in R. Give every column a heading to be sure.",
            stacklevel=2,
        )
        header.insert(0, "")


def check_not_row_names(lines: list[str], place: str) -> None:
    """Refuse `1 250`, `2 310`, `3 180`, which are numbered rows as well as grouped thousands."""
    numbered = all(line.startswith(f"{count} ") for count, line in enumerate(lines, 1))
    if numbered and len(lines) > 2:
        raise InputError(
            f"{place}: {lines[0]!r} could be a row's number and its value, or one number with "
            "grouped thousands. Give each column a heading, or remove the spaces."
        )


def _ascend(names: list[str]) -> bool:
    whole = all(name.isdecimal() and len(name) < 30 for name in names)
    return whole and all(int(a) < int(b) for a, b in pairwise(names))
