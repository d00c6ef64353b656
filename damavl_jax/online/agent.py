"""A decentralised learner for environments outside JAX."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.errors import InputError, number, whole
from damavl_jax.games.dynamics import Sizes
from damavl_jax.learning import algorithms
from damavl_jax.learning import settings as known
from damavl_jax.learning.agents.agent import Agent
from damavl_jax.learning.algorithms import Algorithm
from damavl_jax.online import arguments
from damavl_jax.online.cell import Snapshot
from damavl_jax.online.cell_player import CellPlayer
from damavl_jax.online.memory_player import MemoryPlayer
from damavl_jax.online.player import Briefing, OnlinePlayer
from damavl_jax.online.tickets import Ledger, Ticket


class OnlineAgent:
    """One agent that acts, hands back a ticket, and takes that ticket's reward when it comes.

    It sees only its own states, actions and rewards, and computes in float64 with the
    simulator's update code. A call that is refused for its arguments changes nothing.

    Args:
        actions: A. Actions are numbered from 0.
        horizon: H, the most steps that an episode can have.
        algorithm, preset, settings: as for `simulate`. The setting `d_max` is 0 unless given.
        reward_range: the lowest and highest reward of one step. An `Agent` reads it as
            `me.bounds`.
        agents, states, episodes: M, S and K. They enter only the preset's constants, such as ι,
            so estimates will do. But for an `Agent`, and for a learner that reads `cell.state`,
            `states` must be right, and a state is a number below it. An `Agent` also reads M.
        seed: of the agent's actions and of `cell.key` or `me.key`; fresh by default. Give each
            agent a different one. An `Agent` draws as in `simulate` with this seed and `agent`,
            so those with different numbers may share a seed.
        agent: what its learner reads as `cell.agent` or `me.agent`.
        discount: makes the game continuing, for an `Agent`. An episode is then one period, so
            `horizon` is 1, and a move leads to the state of the next `act`.
        legal: its legal actions in all states, as booleans `[H, S, A]` or `[S, A]`. An `Agent`
            reads them as `me.legal`. By default that allows every action.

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
        algorithm: str | Algorithm | Agent = "damavl",
        *,
        preset: str = "paper",
        settings: Mapping[str, Any] | None = None,
        reward_range: tuple[float, float] = (0.0, 1.0),
        agents: int = 1,
        states: int = 1,
        episodes: int = 50_000,
        seed: int | None = None,
        agent: int = 0,
        discount: float | None = None,
        legal: ArrayLike | None = None,
    ) -> None:
        chosen = algorithms.single(algorithm)
        sizes = Sizes(
            whole("agents", agents, 1),
            whole("horizon", horizon, 1, 10_000),
            whole("states", states, 1),
            whole("actions", actions, 1, 1_000_000),
        )
        if discount is not None:
            chosen = algorithms.for_continuing(chosen)
            discount = arguments.discount(discount, sizes.horizon)
        given = algorithms.given(
            chosen, preset, known.check(settings, chosen.learner.settings), sizes.horizon
        )
        self._briefing = Briefing(
            algorithm=chosen,
            settings=known.resolve(preset, given, sizes, whole("episodes", episodes, 1), 0),
            sizes=sizes,
            bounds=arguments.reward_range(reward_range),
            discount=discount,
            legal=None if legal is None else arguments.legal_table(legal, sizes),
            agent=whole("agent", agent, 0, 2**31 - 1),
            seed=None if seed is None else whole("seed", seed),
        )
        kind = MemoryPlayer if isinstance(chosen.learner, Agent) else CellPlayer
        self._player: OnlinePlayer = kind(self._briefing)
        self._ledger = Ledger(sizes.horizon)
        self._episode = 0  # how many have begun
        self._steps = 0  # how many the episode has had, or 0 between episodes

    def act(
        self, state: Hashable, legal: ArrayLike | None = None, *, action: int | None = None
    ) -> tuple[int, Ticket]:
        """Take the next step of the episode, or the first of a new one.

        Args:
            state: anything hashable. For an `Agent` it is a number below `states`.
            legal: a mask of A booleans. By default every action is legal, or those of the
                agent's own `legal` table.
            action: take this action, as when replaying a log, and do not draw one.

        Returns:
            The action, and the ticket for its reward.
        """
        step = self._steps if self._briefing.discount is None else 0
        if step == self._briefing.sizes.horizon:
            raise InputError(f"an episode has {step} steps. Call end_episode() before the next.")
        state = arguments.state(state)
        mask = self._mask(step, state, legal)
        if action is not None and not mask[action := whole("action", action, 0, len(mask) - 1)]:
            raise InputError(f"action {action} is not legal here. Give a legal one, or none.")

        ticket = self._ledger.ticket(self._episode + (step == 0), step)
        action = self._player.act(ticket, state, mask, action)
        self._ledger.open(ticket)
        self._episode, self._steps = ticket.episode, step + 1
        return action, ticket

    def end_episode(
        self, *, restarted: bool = False, joint_actions: ArrayLike | None = None
    ) -> None:
        """End the episode. Steps that it did not reach pay 0. Does nothing if none has begun.

        With a discount, the next `act` ends the period if this has not been called.

        Args:
            restarted: with a discount, says that play has ended and starts afresh. The latest move
                then has a `discount` of 0.
            joint_actions: all agents' actions at each step of the episode, `[steps, M]`, for an
                `Agent` that reads `move.joint_actions`. For one step, `[M]` will do.
        """
        low, high = self._briefing.bounds
        if not isinstance(restarted, bool | np.bool_):
            raise InputError(f"restarted must be True or False, not {restarted!r:.60}.")
        if 0 < self._steps < self._briefing.sizes.horizon and not low <= 0 <= high:
            raise InputError(
                "an episode that ends early pays 0 from then on, which is outside "
                f"reward_range ({low:g}, {high:g}). Give a range that includes 0."
            )
        self._player.end_episode(bool(restarted), joint_actions)
        self._steps = 0

    def receive(
        self,
        ticket: Ticket,
        reward: float,
        *,
        rewards: ArrayLike | None = None,
        expected_rewards: ArrayLike | None = None,
        joint_rewards: ArrayLike | None = None,
    ) -> None:
        """Take a ticket's reward, to be used from the next episode that begins.

        The reward of a skipped or abandoned visit is accepted and ignored.

        Args:
            rewards, expected_rewards: `[A]` each, for a learner that reads these fields of its
                feedback. They have the units of `reward`.
            joint_rewards: `[M]`, for an `Agent` that reads `move.joint_rewards`.
        """
        ticket, (low, high) = self._ledger.check(ticket), self._briefing.bounds
        place = f"the reward for episode {ticket.episode}, step {ticket.step}"
        reward = number(place, reward)
        if not low <= reward <= high:
            raise InputError(
                f"{place} is {reward}, outside reward_range ({low}, {high}). "
                "Clip it, or make the agent with a wider range."
            )
        more = {
            "rewards": rewards,
            "expected_rewards": expected_rewards,
            "joint_rewards": joint_rewards,
        }
        self._player.receive(ticket, reward, more)
        self._ledger.close(ticket)

    def abandon(self, ticket: Ticket) -> None:
        """Say that a reward is lost. That frees memory; the agent learns as if it still waited."""
        self._player.abandon(self._ledger.check(ticket))

    def inspect(self, step: int, state: Hashable) -> Snapshot | None:
        """A cell as of its latest visit, or None if it has had none. Steps count from 0.

        An `Agent` has no cells, so only its `visits` and `policy` say anything.
        """
        step = whole("step", step, 0, self._briefing.sizes.horizon - 1)
        found = self._player.inspect(step, arguments.state(state))
        return found._replace(policy=found.policy.copy()) if found else None

    def _mask(self, step: int, state: Hashable, legal: ArrayLike | None) -> np.ndarray:
        table, sizes = self._briefing.legal, self._briefing.sizes
        mask = arguments.mask(legal, sizes.actions)
        if table is None:
            return mask
        place = whole("the state of an agent with a legal table", state, 0, sizes.states - 1)
        row = table[step if len(table) > 1 else 0, place]
        if legal is not None and (mask != row).any():
            raise InputError(
                f"legal is {mask.tolist()} at step {step}, state {place}, but the agent's table "
                f"has {row.tolist()} there. Give the same mask, or none."
            )
        return row
