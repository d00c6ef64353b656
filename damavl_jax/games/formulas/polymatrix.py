"""Games on a graph, in which an agent earns the sum of a two-player game on each of its edges."""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from damavl_jax.arrays.rows import Numbers
from damavl_jax.errors import InputError, whole
from damavl_jax.games import checks
from damavl_jax.games.dynamics import Units
from damavl_jax.games.formulas import rules as formulas
from damavl_jax.games.formulas.game import MAX_AGENTS, FormulaGame
from damavl_jax.games.formulas.rules import ByAction, Outline, Rules
from damavl_jax.games.game import Game
from damavl_jax.games.tabulate import MAX_ENTRIES


class PolymatrixGame(FormulaGame):
    edges: np.ndarray
    payoffs: np.ndarray


def polymatrix(
    edges: ArrayLike, payoffs: ArrayLike, horizon: int = 1, *, name: str = "polymatrix"
) -> Game:
    """Make a game on a graph, in which each agent plays a two-player game with each neighbour.

    An agent chooses one action for all its games, and earns the sum of their payoffs. The game has
    one state, and its expectations are exact at any size.

    Args:
        edges: The two agents at the ends of each edge, with the shape `[E, 2]`. Agents count from
            0, and the largest number here decides how many there are. List each edge once, in
            either direction. You get a warning if an edge is repeated, since its payoffs then add
            up, and if an agent is on no edge, since it always earns 0.
        payoffs: An array `[E, 2, A, A]`. `payoffs[e, i, a, b]` is what end i of edge e earns if the
            first end plays a and the second end plays b.
        horizon: How many times the game is repeated in one episode.
        name: The game's label in results and figures.

    Returns:
        A `Game`.

    Example:
        >>> import numpy as np, damavl_jax as dm
        >>> agree = np.eye(2)
        >>> dm.games.polymatrix([[0, 1], [1, 2]], [[agree, agree]] * 2)
        Game('polymatrix', agents=3, states=1, actions=2, horizon=1)
    """
    game = build(edges, payoffs, horizon, name)
    _warn_of_repeats(game.edges)
    _warn_of_agents_on_no_edge(game.edges)
    return game


def build(edges: ArrayLike, payoffs: ArrayLike, horizon: int, name: str) -> PolymatrixGame:
    """`polymatrix` without its warnings, for a graph that is known to be meant."""
    ends, table = _checked(edges, payoffs)
    agents, actions = int(ends.max()) + 1, table.shape[-1]
    links, which = _links(ends)
    matrices = np.zeros((len(links), actions, actions))
    np.add.at(matrices, which.ravel(), np.concatenate([table[:, 0], table[:, 1].swapaxes(1, 2)]))
    low, high = np.zeros((2, agents, actions))
    np.add.at(low, links[:, 0], matrices.min(-1))
    np.add.at(high, links[:, 0], matrices.max(-1))
    bounds = np.stack([low.min(-1), high.max(-1)])
    rules = Polymatrix(links[:, 1].astype(np.int32), matrices, _sums(links[:, 0], agents))
    game = PolymatrixGame(
        rules, (actions,) * agents, 1, horizon, bounds, units=Units.spanning(*bounds), name=name
    )
    game.edges, game.payoffs = ends, table
    return game


def _links(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The links `[L, 2]`, and the link of each first end and then of each second end.

    Each end of an edge becomes a link from its agent. Ends between the same agents share one.
    """
    return np.unique(np.concatenate([edges, edges[:, ::-1]]), axis=0, return_inverse=True)


def without_offsets(game: PolymatrixGame) -> Rules | None:
    """Its rules in learning units, with every term in [0, 1]. None if no term is large."""
    rules, owners = game.rules, _links(game.edges)[0][:, 0]
    assert isinstance(rules, Polymatrix)
    sizes = np.bincount(owners, np.abs(rules.matrices).max((1, 2)), game.agents)
    if (sizes <= formulas.LARGE_OFFSET * game.units.scale).all():
        return None
    # What an action earns for certain moves to the agent's first link, where offsets cancel.
    least = rules.matrices.min(-1, keepdims=True)
    agents, firsts = np.unique(owners, return_index=True)
    matrices = rules.matrices - least
    matrices[firsts] += np.add.reduceat(least, firsts) - game.units.offset[agents, None, None]
    return dataclasses.replace(rules, matrices=matrices / game.units.scale[owners, None, None])


def ring(*, agents: int = 8, actions: int = 2, horizon: int = 1, seed: int = 0) -> Game:
    """A random `polymatrix` game in which the agents form a cycle.

    Each agent plays with its two neighbours, however many agents there are. Each payoff is drawn
    uniformly from [0, ½], so the rewards lie in [0, 1].

    Args:
        agents: The number of agents.
        actions: The number of actions of each agent.
        horizon: How many times the game is repeated in one episode.
        seed: The seed from which the payoffs are drawn.
    """
    agents, actions = whole("agents", agents, 2, MAX_AGENTS), whole("actions", actions, 2)
    _check_size(agents, actions)
    payoffs = np.random.default_rng(whole("seed", seed)).random((agents, 2, actions, actions)) / 2
    edges = np.stack([np.arange(agents), np.roll(np.arange(agents), -1)], 1)
    return build(edges, payoffs, horizon, name="ring")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Polymatrix(Rules):
    """L links, in the order of the agents that earn from them."""

    others: Numbers  # [L]: the agent at the other end
    matrices: Numbers  # [L, A, A], by own action and the other's
    sums: list[Numbers]  # as from `_sums`

    def deviate(self, step: Array, state: Array, actions: Array, worths: Array | None) -> ByAction:
        played = formulas.one_hot(_take(actions, self.others), self.matrices.shape[-1])
        return self._total(jnp.where(played[:, None], self.matrices, 0).sum(-1))

    def expect(self, step: Array, state: Array, policies: Array, worths: Array | None) -> ByAction:
        return self._total((_take(policies, self.others)[:, None] * self.matrices).sum(-1))

    def work(self, game: Outline) -> int:
        return self.matrices.size

    def _total(self, terms: Array) -> ByAction:
        for parts in self.sums:
            terms = _take(jnp.concatenate([terms, jnp.zeros_like(terms[:1])]), parts).sum(0)
        return ByAction(terms)


def _take(array: Array, index: Array) -> Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _sums(owners: np.ndarray, agents: int) -> list[np.ndarray]:
    """Rounds `[W, sums]` that each add up to W terms, until every agent has one sum.

    `owners` has the agent of each term, ascending. A position past the last term stands for 0.
    One round as wide as the largest degree would be mostly padding for a star, and on a TPU a
    scatter makes the runs take turns.
    """
    degrees = np.bincount(owners, minlength=agents)
    width = max(1, min(int(degrees.max()), max(4, 2 * len(owners) // agents)))
    counts = np.maximum(1, -(-degrees // width))
    rank = np.arange(len(owners)) - np.searchsorted(owners, owners)
    parts = np.full((width, counts.sum()), len(owners), np.int32)
    parts[rank % width, (counts.cumsum() - counts)[owners] + rank // width] = np.arange(len(owners))
    return [parts, *([] if counts.max() == 1 else _sums(np.repeat(range(agents), counts), agents))]


def _checked(edges: ArrayLike, payoffs: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    ends, table = checks.numeric("edges", edges), checks.numeric("payoffs", payoffs)
    if ends.ndim != 2 or ends.shape[1] != 2 or not len(ends):
        raise InputError(f"edges has shape {ends.shape}, but it must be [E,2], with an edge.")
    if (bad := ~((ends >= 0) & (ends < MAX_AGENTS) & (ends == np.floor(ends)))).any():
        where, index = checks.first("edges", bad)
        raise InputError(f"{where} is {ends[index]:g}. Agents are 0 to at most {MAX_AGENTS - 1:,}.")
    if (loops := ends[:, 0] == ends[:, 1]).any():
        where, index = checks.first("edges", loops)
        raise InputError(f"{where} joins agent {ends[index][0]:g} to itself. It needs two agents.")
    actions = max(1, table.shape[-1] if table.ndim else 1)
    checks.shape("payoffs", table, (len(ends), 2, actions, actions), "[E,2,A,A]")
    _check_size(len(ends), actions)
    if (bad := ~(np.abs(table) < 1e30)).any():
        where, index = checks.first("payoffs", bad)
        raise InputError(f"{where} is {table[index]}. Payoffs must be finite, not NaN or huge.")
    return ends.astype(np.int32), table.copy()


def _warn_of_repeats(edges: np.ndarray) -> None:
    _, firsts, pairs = np.unique(np.sort(edges, 1), axis=0, return_index=True, return_inverse=True)
    earliest = firsts[pairs.ravel()]
    repeats = np.flatnonzero(earliest != np.arange(len(edges)))
    if not len(repeats):
        return
    later, earlier = repeats[0], earliest[repeats[0]]
    if (edges[later] == edges[earlier]).all():
        how, remedy = "repeats", "List each pair of agents once, with the sum if that is meant."
    else:
        how = "reverses"
        remedy = (
            "One edge already pays both of its ends, so list each pair of agents once. For an "
            "adjacency matrix, use np.argwhere(np.triu(matrix))."
        )
    warnings.warn(
        f"edges[{later}] is {edges[later].tolist()}, which {how} edges[{earlier}], so their "
        f"payoffs add up (repeated edges: {len(repeats):,} of {len(edges):,}). {remedy}",
        stacklevel=3,
    )


def _warn_of_agents_on_no_edge(edges: np.ndarray) -> None:
    agents = int(edges.max()) + 1
    alone = np.setdiff1d(np.arange(agents), edges)
    if len(alone):
        warnings.warn(
            f"agent {alone[0]} is on no edge, so it always earns 0 (agents on no edge: "
            f"{len(alone):,} of {agents:,}). Agents count from 0 to the largest number in edges. "
            "If yours count from 1 or skip numbers, renumber them.",
            stacklevel=3,
        )


def _check_size(edges: int, actions: int) -> None:
    if 2 * edges * actions**2 > MAX_ENTRIES:
        raise InputError(
            f"{edges:,} edges of {actions:,} actions have over {MAX_ENTRIES:,} payoffs. Use fewer."
        )
