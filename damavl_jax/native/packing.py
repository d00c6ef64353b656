"""Which elements of a small array share a vector.

The choice changes the speed and never a result. It follows the way in which the operands
already lie, so that few shuffles are needed.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SOURCE = 32
"""An element's id is its source, shifted by this much, plus its place there."""

IN_MEMORY = 1 << 62
"""This bit of an id is set if its source is memory."""

PLACE = (1 << SOURCE) - 1
_ELSEWHERE = PLACE
_LONG_ROW = 6
_MASK_SHUFFLE = 8  # its cost, in other shuffles


class Packing(NamedTuple):
    order: tuple[int, ...]  # the axes, innermost first
    depth: int  # how many of them lie, in whole or in part, along the lanes
    groups: list[np.ndarray]  # the flat positions in each vector


class Packings:
    """The choices made for one program. Shared ones would make its code depend on earlier ones."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        self._chosen: dict[tuple, Packing] = {}

    def choose(
        self, operands: Sequence[np.ndarray], effort: int = 2, masked: bool = False
    ) -> Packing:
        """For ids of one shape.

        Args:
            effort: the cost of each vector, counted in shuffles.
            masked: whether the first operand is a mask, whose lanes are costly to move.
        """
        shape, lanes = operands[0].shape, self._lanes
        if (size := operands[0].size) <= 1:
            return _pack(shape, (), 0, lanes)
        habits = tuple(_habit(ids) for ids in operands)
        pairs = zip(habits, operands, strict=True)
        stored = tuple(habit for habit, ids in pairs if ids.item(0) >= IN_MEMORY)
        # One that is repeated along an axis has less to move than one that spans them all.
        stored = tuple(habit for habit in stored if 0 not in habit) or stored
        if (key := (shape, habits, stored, effort, masked)) not in self._chosen:
            orders = [order for habit in stored if lanes < 16 for order in _columns(shape, habit)]
            orders = orders or [order for habit in habits for order in _orders(habit)]
            options = [
                _pack(shape, order, depth, lanes)
                for order in dict.fromkeys(orders)
                for depth in range(1, len(order) + 1)
                if depth == 1 or 2 * math.prod(shape[axis] for axis in order[: depth - 1]) <= lanes
            ]
            flat = [ids.reshape(size) for ids in operands]
            flat += flat[:1] * (_MASK_SHUFFLE - 1) * masked
            self._chosen[key] = min(
                options, key=lambda p: effort * len(p.groups) + sum(_shuffles(x, p) for x in flat)
            )
        return self._chosen[key]


def _habit(ids: np.ndarray) -> tuple[int | None, ...]:
    """For each axis, how far a step along it moves within a source. None if its length is 1."""
    first, steps, stride = ids.item(0), [], 1
    for size in reversed(ids.shape):
        other = ids.item(stride) if size > 1 else first
        near = abs(other - first) if other >> SOURCE == first >> SOURCE else _ELSEWHERE
        steps.append(None if size == 1 else 0 if first < 0 else near)
        stride *= size
    return tuple(steps[::-1])


def _columns(shape: tuple[int, ...], habit: tuple) -> list[tuple[int, ...]]:
    """Short rows that were looked up in fours are best turned into columns at once."""
    axes = sorted((a for a, step in enumerate(habit) if step is not None), key=lambda a: -habit[a])
    row = 1
    for axis in reversed(axes):
        row *= shape[axis] if habit[axis] == row else 1
    in_fours = habit[axes[0]] == _ELSEWHERE and shape[axes[0]] % 4 == 0
    return [tuple(axes)] if in_fours and row < _LONG_ROW else []


def _orders(habit: tuple) -> list[tuple[int, ...]]:
    """The operand's own lane axes first, then either those that it spans or those it repeats."""
    axes = [axis for axis in reversed(range(len(habit))) if habit[axis] is not None]
    return [
        tuple(sorted(axes, key=lambda axis: habit[axis] or repeated))
        for repeated in (_ELSEWHERE + 1, _ELSEWHERE - 1)
    ]


@functools.lru_cache(maxsize=4096)
def _pack(shape: tuple[int, ...], order: tuple[int, ...], depth: int, lanes: int) -> Packing:
    rest = [axis for axis in range(len(shape)) if axis not in order]
    places = np.arange(math.prod(shape)).reshape(shape).transpose([*rest, *order[::-1]])
    inner = math.prod(shape[axis] for axis in order[: max(depth - 1, 0)])
    rows = places.reshape(-1, math.prod(shape[axis] for axis in order[:depth]))
    width = lanes // inner * inner
    groups = [row[start : start + width] for row in rows for start in range(0, len(row), width)]
    return Packing(order, depth, groups)


def _shuffles(ids: np.ndarray, packing: Packing) -> float:
    cost = 0.0
    for group in {tuple(ids[group].tolist()) for group in packing.groups}:
        if group[0] >= 0 and group != tuple(range(group[0], group[0] + len(group))):
            windows = {element >> 4 for element in group}
            cost += 0.5 if len(set(group)) == 1 else max(1, len(windows) - 1)
    return cost
