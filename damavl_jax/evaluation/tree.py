"""The history tree of a game, and the suffix sequences whose probabilities the exact gap needs.

A *sequence* from a state lists some agents' actions and the states between them, and ends with
an action. With shared draws, agent m's sequences hold the actions of all other agents. With
independent draws they hold its own. States from which no reward can follow are left out.
"""

from typing import Any, NamedTuple

import numpy as np

from damavl_jax.evaluation import opponents
from damavl_jax.games.steps import Step, uniform_policy

DEFAULT_BUDGET = 20_000
"""The largest history tree, in pairs of a history and a joint action, evaluated by default."""

MAX_HORIZON = 16
"""The exact evaluator compiles each step on its own."""


class Links(NamedTuple):
    """How a step's sequences begin and go on. The first entries of a state are single actions."""

    action: Any  # [S, N, M]: the first action of each longer sequence
    rest: Any  # [S, N, M]: the rest of it, as (next state · its entries + entry) · M + agent


class Level(NamedTuple):
    """The histories that end at one step."""

    entries: Any  # [nodes, J, M]: the root's sequence that agent m keeps for this history
    rewards: Any  # [nodes, J, M]
    legal: Any  # [nodes, A, M]
    children: Any  # [N, nodes, J]
    chances: Any  # [N, nodes, J]


class Tree(NamedTuple):
    links: list[Links]
    uniform: list[np.ndarray]  # [S, entries, M] for each step: probabilities under uniform play
    levels: list[Level]


def _edges(steps: list[Step]) -> list[np.ndarray]:
    """For each step, `[S, J, N]`: which transitions can lead to a reward."""
    edges = [np.zeros(steps[-1].chances.shape, bool)]
    for step, later in zip(steps[-2::-1], steps[:0:-1], strict=True):
        live = np.any(later.rewards, (1, 2)) | np.any(edges[-1], (1, 2))
        edges.append((step.chances > 0) & live[step.successors])
    return edges[::-1]


def size(steps: list[Step]) -> float:
    """The number of pairs of a history and a joint action."""
    below = np.zeros(0)
    for step, edges in zip(steps[::-1], _edges(steps)[::-1], strict=True):
        deeper = np.where(edges, below[step.successors], 0).sum((1, 2)) if len(below) else 0
        below = np.minimum(np.full(len(edges), float(edges.shape[1])) + deeper, 1e300)
    return float(below.sum())


def build(steps: list[Step], actions: tuple[int, ...], shared: bool) -> Tree:
    view, edges = opponents.views(actions), _edges(steps)
    seen = view.others if shared else view.own
    links: list[Links] = []
    uniform: list[np.ndarray] = []
    offsets: list[np.ndarray] = []
    lengths = np.zeros((0, len(actions)), int)
    for step, live in zip(steps[::-1], edges[::-1], strict=True):
        single = uniform_policy(step)
        single = opponents.host_chances(single, actions) if shared else single
        stride = uniform[0].shape[1] if uniform else 0
        link, offset, lengths = _link(step, live, seen, single.shape[1], lengths, stride)
        longer = np.take_along_axis(single, link.action, 1)
        longer = longer * uniform[0].reshape(-1)[link.rest] if uniform else longer
        links.insert(0, link)
        uniform.insert(0, np.concatenate([single, longer], 1))
        offsets.insert(0, offset)
    return Tree(links, uniform, _levels(steps, edges, offsets, seen, uniform[0].shape[1]))


def _link(
    step: Step, live: np.ndarray, seen: np.ndarray, singles: int, later: np.ndarray, stride: int
) -> tuple[Links, np.ndarray, np.ndarray]:
    """A step's links, where each transition's sequences start, and how many each state has."""
    states, agents = len(live), seen.shape[1]
    offsets = np.zeros((*live.shape, agents), int)
    lengths = np.full((states, agents), singles)
    blocks = {}
    for state, agent in np.ndindex(states, agents):
        joint, branch = np.nonzero(live[state])
        if len(joint):
            keys = seen[joint, agent] * len(later) + step.successors[state, joint, branch]
            distinct, which = np.unique(keys, return_inverse=True)
            action, target = np.divmod(distinct, len(later))
            sizes = later[target, agent]
            starts = np.cumsum(sizes) - sizes
            offsets[state, joint, branch, agent] = singles + starts[which]
            lengths[state, agent] += sizes.sum()
            entry = np.arange(sizes.sum()) + np.repeat(target * stride - starts, sizes)
            blocks[state, agent] = np.repeat(action, sizes), entry * agents + agent
    first, rest = np.zeros((2, states, lengths.max() - singles, agents), np.int32)
    for (state, agent), block in blocks.items():
        first[state, : len(block[0]), agent], rest[state, : len(block[0]), agent] = block
    return Links(first, rest), offsets, lengths


def _levels(
    steps: list[Step],
    edges: list[np.ndarray],
    offsets: list[np.ndarray],
    seen: np.ndarray,
    root_entries: int,
) -> list[Level]:
    states = np.arange(len(steps[0].states))
    base = np.repeat(states[:, None] * root_entries, seen.shape[1], 1)
    levels = []
    for step, live, offset in zip(steps, edges, offsets, strict=True):
        taken = live[states]
        children = np.where(taken, np.cumsum(taken).reshape(taken.shape) - 1, 0)
        levels.append(
            Level(
                (base[:, None] + seen).astype(np.int32),
                step.rewards[states],
                step.legal[states].swapaxes(1, 2),
                np.moveaxis(children, -1, 0).astype(np.int32),
                np.moveaxis(step.chances[states] * taken, -1, 0),
            )
        )
        if not taken.any():
            break
        base = (base[:, None, None] + offset[states])[taken]
        states = step.successors[states][taken]
    return levels
