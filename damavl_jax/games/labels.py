"""Names as the labels of an axis."""

from collections.abc import Iterable


def distinct(names: Iterable[str]) -> list[str]:
    """`names` as an index: a repeat gets a number."""
    result: list[str] = []
    for name in names:
        label, count = name, 1
        while label in result:
            count += 1
            label = f"{name} ({count})"
        result.append(label)
    return result
