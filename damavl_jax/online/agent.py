"""A decentralised learner for environments outside JAX."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError, number, whole
from damavl_jax.games import checks
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning import algorithms
from damavl_jax.learning import settings as known
from damavl_jax.learning.algorithms import Algorithm
from damavl_jax.learning.cells import inspection
from damavl_jax.learning.status import explain_policy
from damavl_jax.online.cell import OnlineCell, Snapshot
from damavl_jax.online.kernels import Address, Kernels
from damavl_jax.online.queues import Unused
from damavl_jax.online.tickets import Ledger, Ticket

_LEAST_CHANCE = 1e-100
"""Keeps 1/(p + γ) finite for a given action whose p has underflowed, even with γ = 0."""


class OnlineAgent:
    """One agent that acts, hands back a ticket, and takes that ticket's reward when it comes.

    It sees only its own states, actions and rewards, and computes in float64 with the
    simulator's update code. A call that raises `InputError` changes nothing.

    Args:
        actions: A. Actions are numbered from 0.
        horizon: H, the most steps that an episode can have.
        algorithm, preset, settings: as for `simulate`. The setting `d_max` is 0 unless given.
        reward_range: the lowest and highest reward of one step.
        agents, states, episodes: M, S and K. They enter only the preset's constants, such as ι,
            so estimates will do. For a learner that reads `cell.state`, `states` must be right,
            and a state is a number below it.
        seed: of the agent's actions and of `cell.key`; fresh by default. Give each agent a
            different one.
        agent: what its learner reads as `cell.agent`.

    Example:
        >>> agent = OnlineAgent(actions=2, horizon=1, seed=0)
        >>> action, ticket = agent.act("start")
        >>> agent.end_episode()
        >>> agent.receive(ticket, 0.5)
    """

    def __init__(
        self,
        actions: int,
        horizon: int,
        algorithm: str | Algorithm = "damavl",
        *,
        preset: str = "paper",
        settings: Mapping[str, Any] | None = None,
        reward_range: tuple[float, float] = (0.0, 1.0),
        agents: int = 1,
        states: int = 1,
        episodes: int = 50_000,
        seed: int | None = None,
        agent: int = 0,
    ) -> None:
        chosen = algorithms.single(algorithm)
        sizes = Sizes(
            whole("agents", agents, 1),
            whole("horizon", horizon, 1, 10_000),
            whole("states", states, 1),
            whole("actions", actions, 1, 1_000_000),
        )
        given = algorithms.given(
            chosen, preset, known.check(settings, chosen.learner.settings), sizes.horizon
        )
        values = known.resolve(preset, given, sizes, whole("episodes", episodes, 1), 0)
        self._sizes = sizes._replace(agents=1)
        self._learner = Kernels.of(
            inspection.inspect(chosen, self._sizes, "float64", values), values
        )
        self._low, self._high = _checked_range(reward_range)
        self._random = np.random.default_rng(None if seed is None else whole("seed", seed))
        self._agent = whole("agent", agent, 0, 2**31 - 1)
        # A spawned generator leaves the draws of the actions as they are.
        self._seed = int(self._random.spawn(1)[0].integers(2**32))
        self._ledger = Ledger(sizes.horizon)
        self._cells: dict[tuple[int, Hashable], OnlineCell] = {}
        self._awaited: dict[Ticket, tuple[OnlineCell, Unused]] = {}  # whose reward would be used
        self._episode = 0  # how many have begun
        self._latest: Unused | None = None  # None between episodes

    def act(
        self, state: Hashable, legal: ArrayLike | None = None, *, action: int | None = None
    ) -> tuple[int, Ticket]:
        """Take the next step of the episode, or the first of a new one.

        Args:
            state: anything hashable.
            legal: a mask of A booleans. By default every action is legal.
            action: take this action, as when replaying a log, and do not draw one.

        Returns:
            The action, and the ticket for its reward.
        """
        previous, horizon = self._latest, self._sizes.horizon
        step = previous.ticket.step + 1 if previous else 0
        if step == horizon:
            raise InputError(f"an episode has {horizon} steps. Call end_episode() before the next.")
        key, mask = (step, _checked_state(state)), _checked_mask(legal, self._sizes.actions)
        if action is not None and not mask[action := whole("action", action, 0, len(mask) - 1)]:
            raise InputError(f"action {action} is not legal here. Give a legal one, or none.")

        episode = self._episode + (step == 0)
        if (cell := self._cells.get(key)) is None:
            place = Address(step, self._number(state), self._agent, len(self._cells), self._seed)
            cell = OnlineCell(self._learner, place, mask)
        self._forget(cell.release(episode))
        if flags := cell.decide(mask):
            name = self._learner.recipe.learner.algorithm.name
            where = f"step {step}, state {state!r:.60}, episode {episode:,}"
            raise InputError(f"algorithm {name!r}, {where}: {explain_policy(flags)}")
        now = cell.now
        if action is None:
            cumulative = np.cumsum(now.policy)
            action = int((cumulative / cumulative[-1] <= self._random.random()).sum())
        ticket = self._ledger.issue(episode, step)
        chance = max(float(now.policy[action]), _LEAST_CHANCE)
        policy = (
            now.policy.tolist()
            if "policy" in self._learner.recipe.learner.learned_from.names
            else None
        )
        values = policy, cell.value.tolist(), [0.0] * len(cell.value)
        visit = Unused(ticket, now.visits, now.holding, action, chance, *values)
        if visit.number < cell.queue.reach:
            cell.queue.hold(visit)
            self._awaited[ticket] = cell, visit
        if previous:
            previous.next_value = visit.value
        self._cells[key], self._episode, self._latest = cell, episode, visit
        return action, ticket

    def end_episode(self) -> None:
        """End the episode. Steps that it did not reach pay 0. Does nothing if none has begun."""
        if last := self._latest:
            missed = self._sizes.horizon - 1 - last.ticket.step
            if missed and not self._low <= 0 <= self._high:
                raise InputError(
                    "an episode that ends early pays 0 from then on, which is outside "
                    f"reward_range ({self._low:g}, {self._high:g}). Give a range that includes 0."
                )
            last.remainder = missed * self._rescaled(0)
            self._latest = None

    def receive(
        self,
        ticket: Ticket,
        reward: float,
        *,
        rewards: ArrayLike | None = None,
        expected_rewards: ArrayLike | None = None,
    ) -> None:
        """Take a ticket's reward, to be used from the next episode that begins.

        The reward of a skipped or abandoned visit is accepted and ignored.

        Args:
            rewards, expected_rewards: `[A]` each, for a learner that reads these fields of its
                feedback. They have the units of `reward`.
        """
        ticket = self._ledger.check(ticket)
        place = f"the reward for episode {ticket.episode}, step {ticket.step}"
        reward = number(place, reward)
        if not self._low <= reward <= self._high:
            raise InputError(
                f"{place} is {reward}, outside reward_range ({self._low}, {self._high}). "
                "Clip it, or make the agent with a wider range."
            )
        given = {"rewards": rewards, "expected_rewards": expected_rewards}
        vectors = [self._vector(name, given[name]) for name in self._learner.vectors]
        self._ledger.close(ticket)
        if ticket in self._awaited:
            cell, visit = self._awaited.pop(ticket)
            visit.vectors = vectors
            visit.reward, visit.usable_from = self._rescaled(reward), self._episode + 1
            cell.queue.arrive(visit)

    def abandon(self, ticket: Ticket) -> None:
        """Say that a reward is lost. That frees memory; the agent learns as if it still waited."""
        ticket = self._ledger.check(ticket)
        if ticket in self._awaited:
            cell, visit = self._awaited.pop(ticket)
            self._forget(cell.queue.abandon(visit))

    def inspect(self, step: int, state: Hashable) -> Snapshot | None:
        """A cell as of its latest visit, or None if it has had none. Steps count from 0."""
        step = whole("step", step, 0, self._sizes.horizon - 1)
        cell = self._cells.get((step, _checked_state(state)))
        return cell.now._replace(policy=cell.now.policy.copy()) if cell else None

    def _vector(self, name: str, given: ArrayLike | None) -> np.ndarray:
        if given is None:
            algorithm = self._learner.recipe.learner.algorithm.name
            raise InputError(
                f"algorithm {algorithm!r} reads feedback.{name}. Give {name}=[...] to receive, "
                "with a reward for each action."
            )
        vector = checks.numeric(name, given)
        checks.shape(name, vector, (self._sizes.actions,), "[A]")
        if not np.isfinite(vector).all():
            raise InputError(f"{name} must be finite numbers, not {given!r:.60}.")
        return self._rescaled(vector)

    def _number(self, state: Hashable) -> int:
        if not self._learner.recipe.learner.reads_state:
            return 0
        return whole(
            "the state of a learner that reads cell.state", state, 0, self._sizes.states - 1
        )

    def _forget(self, visits: list[Unused]) -> None:
        for visit in visits:
            self._awaited.pop(visit.ticket, None)

    def _rescaled(self, reward: Any) -> Any:
        return (reward - self._low) / (self._high - self._low)


def _checked_range(given: Any) -> tuple[float, float]:
    try:
        low, high = given
    except (TypeError, ValueError):
        raise InputError(f"reward_range must be (lowest, highest), not {given!r:.60}.") from None
    low, high = (number("each end of reward_range", end, -1e300, 1e300) for end in (low, high))
    if low >= high:
        raise InputError(f"reward_range is ({low:g}, {high:g}). Give a lowest below the highest.")
    return low, high


def _checked_state(state: Any) -> Hashable:
    try:
        hash(state)
    except TypeError:
        raise InputError(
            f"state must be hashable, and this {type(state).__name__} is not. "
            "Give a number, a string or a tuple, such as tuple(array.flat)."
        ) from None
    if any(part != part for part in (state if isinstance(state, tuple) else [state])):
        raise InputError(f"state {state!r:.60} holds NaN, so it equals no state. Replace the NaN.")
    return state


def _checked_mask(legal: ArrayLike | None, actions: int) -> np.ndarray:
    if legal is None:
        return np.ones(actions, bool)
    mask = checks.numeric("legal", legal)
    if mask.shape != (actions,) or not ((mask == 0) | (mask == 1)).all():
        raise InputError(f"legal must be a mask of {actions} booleans, not {legal!r:.60}.")
    if not mask.any():
        raise InputError("legal allows no action. Allow one, or end the episode.")
    return mask == 1
