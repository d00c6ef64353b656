"""Built-in games of many agents who share routes or facilities."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from damavl_jax.arrays.rows import Numbers
from damavl_jax.errors import number, whole
from damavl_jax.games.formulas import loads
from damavl_jax.games.formulas import rules as formulas
from damavl_jax.games.formulas.anonymous import Anonymous
from damavl_jax.games.formulas.game import MAX_AGENTS, FormulaGame
from damavl_jax.games.formulas.rules import ByAction, Outline, Rules
from damavl_jax.games.function import from_function
from damavl_jax.games.game import Game
from damavl_jax.games.tabulate import MAX_ENTRIES

_WEIGHTS = np.array([1, 2, 4, 6], np.int32)
_PENALTY = 100


def congestion(*, agents: int = 3, routes: int = 2, horizon: int = 2, jam: float = 0.5) -> Game:
    """A congestion game, in which the agents on a route share its worth equally.

    Route r, counted from 0, is worth 1 − r / (2 · routes). A route that more than half of the
    agents take is jammed during the next step. The state says which route is jammed, if any, and at
    the start none is. The game has exact expectations at every size.

    Args:
        agents: The number of agents, up to 1,000.
        routes: The number of routes, which are the actions.
        horizon: The number of steps in an episode.
        jam: The factor that multiplies the worth of a jammed route.
    """
    agents, routes = whole("agents", agents, 2, 1_000), whole("routes", routes, 2)
    jam = number("jam", jam, 0, 1)
    if (
        agents <= 16
        and routes <= 100
        and (routes + 1) * routes**agents * (agents + 1) <= MAX_ENTRIES
    ):
        return _congestion_table(agents, routes, horizon, jam)
    return congestion_by_formula(agents=agents, routes=routes, horizon=horizon, jam=jam)


def congestion_by_formula(*, agents: int, routes: int, horizon: int, jam: float) -> FormulaGame:
    """State 0 is `clear`, and state r + 1 has route r jammed."""
    agents, routes = whole("agents", agents, 2, 1_000), whole("routes", routes, 2, 10_000)
    jam = number("jam", jam, 0, 1)
    names = [f"route {route}" for route in range(routes)]
    return FormulaGame(
        Congestion(1 - np.arange(routes) / (2 * routes), np.float64(jam)),
        (routes,) * agents,
        routes + 1,
        horizon,
        (0, 1),
        recipe=f"congestion:agents={agents},routes={routes},jam={jam!r}",
        name="congestion",
        state_names=["clear", *(f"{name} jammed" for name in names)],
        action_names=[names] * agents,
    )


def _congestion_table(agents: int, routes: int, horizon: int, jam: float) -> Game:
    names = [f"route {route}" for route in range(routes)]
    jams = [f"{name} jammed" for name in names]

    def rule(step: int, state: str, taken: tuple[int, ...]) -> tuple[list[float], str]:
        worths = [(1 - r / (2 * routes)) * (jam if state == jams[r] else 1) for r in taken]
        rewards = [worth / taken.count(r) for worth, r in zip(worths, taken, strict=True)]
        busiest = max(taken, key=taken.count)
        return rewards, jams[busiest] if 2 * taken.count(busiest) > agents else "clear"

    return from_function(
        rule,
        actions=[routes] * agents,
        horizon=horizon,
        initial="clear",
        stationary=True,
        name="congestion",
        action_names=[names] * agents,
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Congestion(Rules):
    """A route's share and its jam depend on its own load alone, and no two routes jam at once."""

    values: Numbers  # [A]: of the routes when clear
    jam: Numbers

    @property
    def moves(self) -> bool:
        return True

    def play(self, step: Array, state: Array, actions: Array) -> tuple[Array, Array]:
        counts = formulas.one_hot(actions, len(self.values)).sum(0, dtype=np.int32)
        shares = self._values(state) / jnp.maximum(counts, 1).astype(self.values.dtype)
        jams = 2 * counts > len(actions)
        chances = jnp.concatenate([~jams.any(keepdims=True), jams]).astype(shares.dtype)
        return formulas.own(shares[None], actions), chances

    def deviate(self, step: Array, state: Array, actions: Array, worths: Array | None) -> ByAction:
        taken = formulas.one_hot(actions, len(self.values)).astype(self.values.dtype)
        outcomes = _of_load(taken.sum(0, keepdims=True) - taken, len(actions))
        return self._by_action(state, outcomes, worths)

    def expect(self, step: Array, state: Array, policies: Array, worths: Array | None) -> ByAction:
        loaded = np.arange(len(policies), dtype=policies.dtype)
        outcomes = _of_load(loaded, len(policies))[: 1 if worths is None else 3]
        expected = lax.map(functools.partial(loads.of_one_action, outcomes=outcomes), policies.T)
        return self._by_action(state, list(expected.transpose(1, 2, 0)), worths)

    def memory(self, game: Outline) -> int:
        return game.agents**2

    def work(self, game: Outline) -> int:
        return 3 * game.agents**2 * len(self.values)

    def _values(self, state: Array) -> Array:
        return self.values * jnp.where(formulas.one_hot(state - 1, len(self.values)), self.jam, 1)

    def _by_action(self, state: Array, outcomes: list, worths: Array | None) -> ByAction:
        """From `_of_load` for each agent and route, `[M, A]` each."""
        rewards = self._values(state)[None] * outcomes[0]
        if worths is None:
            return ByAction(rewards)
        clear, without, with_own = worths[..., :1], outcomes[1][None], outcomes[2][None]
        change = worths[..., 1:] - clear
        elsewhere = clear + (without * change).sum(-1, keepdims=True)
        return ByAction(rewards, elsewhere + (with_own - without) * change)


def _of_load(others: Numbers, agents: int) -> list[Numbers]:
    """An agent's share of a route, and whether it jams without that agent and with it."""
    jams = (2 * (others + own) > agents for own in (0, 1))
    return [1 / (others + 1), *(x.astype(others.dtype) for x in jams)]


def distancing(*, agents: int = 8, horizon: int = 20) -> Game:
    """The distancing game of Leonardos, Overman, Panageas and Piliouras (2022).

    Each agent chooses one of four facilities, with the weights 1, 2, 4 and 6. It earns the weight
    times the number of agents there. In the state `spreading`, every agent also loses 100.

    The state changes from `safe` to `spreading` if more than half of the agents choose one
    facility. It changes back if no facility has more than a quarter of them. An episode starts in
    either state with equal probability.

    Args:
        agents: The number of agents.
        horizon: The number of steps in an episode.
    """
    agents = whole("agents", agents, 2, MAX_AGENTS)
    return FormulaGame(
        Anonymous.of(_distancing_reward, _distancing_transition, len(_WEIGHTS), 2),
        (len(_WEIGHTS),) * agents,
        2,
        horizon,
        (1 - _PENALTY, _WEIGHTS[-1] * agents),
        [0.5, 0.5],
        recipe=f"distancing:agents={agents}",
        name="distancing",
        state_names=["safe", "spreading"],
        action_names=[[f"weight {weight}" for weight in _WEIGHTS]] * agents,
    )


def _distancing_reward(step: Array, state: Array, counts: Array) -> Array:
    return counts * _WEIGHTS - _PENALTY * state


def _distancing_transition(step: Array, state: Array, counts: Array) -> Array:
    spreads = jnp.where(state == 0, 2, 4) * counts.max() > counts.sum(dtype=np.int32)
    return jnp.stack([~spreads, spreads])


def braess(*, agents: int = 8, horizon: int = 1) -> Game:
    """Braess's paradox, a routing game in which a short cut makes everyone slower.

    Each agent takes the upper, the lower or the crossing path, and its reward is minus the cost.
    The upper and the lower path each have a fixed link, which costs 2, and a congestible link,
    which costs 1 plus the share of all agents that use it. The crossing path uses both congestible
    links, and a short cut between them that costs ¼.

    Args:
        agents: The number of agents.
        horizon: How many times the game is repeated in one episode.
    """
    agents = whole("agents", agents, 2, MAX_AGENTS)
    return FormulaGame(
        Braess(),
        (3,) * agents,
        1,
        horizon,
        (-4.25, -3 - 1 / agents),
        recipe=f"braess:agents={agents}",
        name="braess",
        action_names=[["upper", "lower", "crossing"]] * agents,
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Braess(Rules):
    """Costs are linear in the loads, so expected loads give expected costs."""

    def deviate(self, step: Array, state: Array, actions: Array, worths: Array | None) -> ByAction:
        return self.expect(step, state, formulas.real(formulas.one_hot(actions, 3)), worths)

    def expect(self, step: Array, state: Array, policies: Array, worths: Array | None) -> ByAction:
        upper, lower, crossing = (policies.sum(0, keepdims=True) - policies).T
        first, last = (1 + (1 + others + crossing) / len(policies) for others in (upper, lower))
        return ByAction(-jnp.stack([first + 2, 2 + last, first + 0.25 + last], -1))

    def work(self, game: Outline) -> int:
        return 3 * game.agents
