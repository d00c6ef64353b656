"""The games and delays that the search tries: how they are drawn, and how they mutate.

All candidates of a `Space` have tables of one shape, so they share a compilation.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from damavl_jax.delays import patterns
from damavl_jax.delays.model import DelayModel
from damavl_jax.delays.patterns import Pattern
from damavl_jax.games.game import Game

GRID = 10
"""Rewards are multiples of 1/GRID, so that a game which is found can be written down."""

SLIP = 0.05
"""The chance of a uniform next state, which keeps every history tree the same size."""


class Space(NamedTuple):
    agents: int
    actions: int
    horizon: int
    states: int
    d_max: int

    @property
    def cycle(self) -> int:
        """The longest period, a power of two over twice `d_max`."""
        return 2 << self.d_max.bit_length()


class Candidate(NamedTuple):
    family: str  # of its first ancestor
    payoffs: np.ndarray  # [H, S, A, ..., A, M], whole numbers up to GRID
    targets: np.ndarray  # [H, S, A, ..., A]: the likely next state
    patterns: tuple[Pattern, ...]

    @property
    def key(self) -> tuple:
        return self.payoffs.tobytes(), self.targets.tobytes(), self.patterns


def _general(rng: Generator, joint: np.ndarray) -> np.ndarray:
    return rng.random(joint.shape)


def _cooperative(rng: Generator, joint: np.ndarray) -> np.ndarray:
    return np.broadcast_to(rng.random(joint.shape[1:]) ** 2, joint.shape)


def _zero_sum(rng: Generator, joint: np.ndarray) -> np.ndarray:
    return np.moveaxis(rng.dirichlet(np.full(len(joint), 0.5), joint.shape[1:]), -1, 0)


def _coordination(rng: Generator, joint: np.ndarray) -> np.ndarray:
    """Only agreement pays, and the agents differ on which one is best."""
    stakes = rng.uniform(0.3, 1, (len(joint), joint.shape[1]))
    return stakes[:, joint[0]] * (joint == joint[0]).all(0)


def _cyclic(rng: Generator, joint: np.ndarray) -> np.ndarray:
    """Each agent has one good reply to the next agent, as in Shapley's and Jordan's games."""
    agents, actions = map(int, joint.shape[:2])
    return np.stack(
        [
            rng.uniform(0.4, 1, actions)[own] * (own == rng.permutation(actions)[following])
            for own, following in zip(joint, joint[(np.arange(agents) + 1) % agents], strict=True)
        ]
    )


FAMILIES = {
    "general-sum": _general,
    "cooperative": _cooperative,
    "zero-sum": _zero_sum,
    "coordination": _coordination,
    "cyclic": _cyclic,
}
"""Each gives one state's rewards `[M, A, ..., A]`, from each agent's action in that shape."""


def draw(rng: Generator, space: Space) -> Candidate:
    family = str(rng.choice(list(FAMILIES)))
    joint = np.indices([space.actions] * space.agents)
    cells = (space.horizon, space.states, *joint.shape[1:])
    rewards = [np.moveaxis(FAMILIES[family](rng, joint), 0, -1) for _ in np.ndindex(cells[:2])]
    payoffs = np.rint(GRID * np.stack(rewards)).astype(int).reshape(*cells, -1)
    delays = tuple(_pattern(rng, space) for _ in range(space.agents))
    return Candidate(family, payoffs, rng.integers(space.states, size=cells), delays)


def _pattern(rng: Generator, space: Space) -> Pattern:
    form = str(rng.choice(list(patterns.FORMS)))
    longest = int(rng.choice([0, space.d_max, space.d_max, int(rng.integers(space.d_max + 1))]))
    if form == "constant" or longest == 0:
        return Pattern("constant", longest)
    period = 1 << int(rng.integers(1, space.cycle.bit_length()))
    return Pattern(form, longest, period, int(rng.integers(period)))


def mutate(rng: Generator, space: Space, parent: Candidate) -> Candidate:
    """Move a few rewards, and sometimes redirect a transition or redraw an agent's delays."""
    payoffs, targets, delays = parent.payoffs.copy(), parent.targets.copy(), list(parent.patterns)
    moved = rng.integers(payoffs.size, size=rng.integers(1, 2 + payoffs.size // 4))
    payoffs.flat[moved] += rng.choice([-4, -2, -1, 1, 2, 4], len(moved))
    if space.horizon > 1 and rng.random() < 0.3:
        targets.flat[rng.integers(targets[:-1].size)] = rng.integers(space.states)
    if rng.random() < 0.4:
        delays[rng.integers(space.agents)] = _pattern(rng, space)
    return Candidate(parent.family, payoffs.clip(0, GRID), targets, tuple(delays))


def build(space: Space, candidate: Candidate) -> tuple[Game, DelayModel]:
    rewards = candidate.payoffs / GRID
    # The history tree would drop a state that pays nothing, and change shape.
    cells = rewards.reshape(space.horizon * space.states, -1).copy()
    cells[~cells.any(1), 0] = 1 / GRID
    transitions = (1 - SLIP) * np.eye(space.states)[candidate.targets] + SLIP / space.states
    game = Game(cells.reshape(rewards.shape), transitions, name=candidate.family)
    return game, patterns.periodic(candidate.patterns, space.cycle)
