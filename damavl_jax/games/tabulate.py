"""Turn states that were discovered one at a time into the tables of a game."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.games.game import Game

MAX_ENTRIES = 10**7
END = -1
"""The number that stands for the absorbing state of an ended game. It becomes the last state."""


class Node(NamedTuple):
    """One state at one step. Rows follow `itertools.product(*legal)`."""

    legal: Sequence[Sequence[int]]
    rewards: np.ndarray  # [rows, M]
    successors: np.ndarray  # [rows, N]
    chances: np.ndarray  # [rows, N]


def pack(
    legal: Sequence[Sequence[int]],
    rewards: Sequence[Sequence[float]],
    outcomes: Sequence[Mapping[int, float]],
) -> Node:
    """A node from each legal joint action's rewards and distribution over state numbers."""
    width = max(map(len, outcomes))
    pairs = np.array([sorted(row.items()) + [(0, 0.0)] * (width - len(row)) for row in outcomes])
    return Node(legal, np.array(rewards), pairs[..., 0].astype(np.int32), pairs[..., 1].copy())


def check_size(steps: int, states: int, actions: Sequence[int], width: int, remedy: str) -> None:
    """Refuse tables of more than `MAX_ENTRIES` rewards and successors."""
    joint, each = math.prod(actions), len(actions) + width
    if steps * states * joint * each > MAX_ENTRIES:
        raise InputError(
            f"the game needs over {MAX_ENTRIES:,} table entries: at least {steps:,} × {states:,} × "
            f"{joint:,} × {each:,} for steps, states, joint actions and numbers in each. {remedy}"
        )


def assemble(
    layers: Sequence[Mapping[int, Node]],
    states: int,
    actions: Sequence[int],
    initial: Mapping[int, float],
    ends: bool,
    **options: Any,
) -> Game:
    """The game with these nodes at each step, and an absorbing last state if it `ends`.

    A state that a step cannot reach gets one legal action. Its reward copies a real one, so
    that it does not widen the range from which rewards are rescaled for learning.
    """
    states += ends
    nodes = [node for layer in layers for node in layer.values()]
    cells = (len(layers), states, *actions)
    rewards = np.tile(nodes[0].rewards[0], (*cells, 1))
    successors = np.zeros((*cells, max(node.chances.shape[1] for node in nodes)), np.int32)
    chances = np.zeros(successors.shape)
    chances[..., 0] = 1.0
    legal = np.zeros((len(layers), states, len(actions), max(actions)), bool)
    legal[..., 0] = True
    if ends:
        rewards[:, END] = 0.0
        successors.reshape(len(layers), states, -1)[:, END, 0] = states - 1
    for step, layer in enumerate(layers):
        for state, node in layer.items():
            rows = (step, state, *np.array(list(itertools.product(*node.legal))).T)
            columns = slice(node.chances.shape[1])
            rewards[rows] = node.rewards
            successors[*rows, columns] = node.successors % states
            chances[*rows, columns] = node.chances
            legal[step, state] = False
            for agent, allowed in enumerate(node.legal):
                legal[step, state, agent, allowed] = True
    first = np.zeros(states)
    first[list(initial)] = list(initial.values())
    return Game.from_successors(rewards, successors, chances, first, legal, **options)
