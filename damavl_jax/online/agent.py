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
    """One learning agent for an environment outside JAX, which you drive step by step.

    `act` returns an action and a *ticket*. When the reward for that action comes, however late,
    give it to `receive` with the ticket. Call `end_episode` after each episode.

    The agent learns with the same code as in `simulate`, in float64. A call that is refused because
    of its arguments leaves the agent unchanged.

    Args:
        actions: The number of actions. They are numbered from 0.
        horizon: The most steps that an episode can have.
        algorithm: As for `simulate`, except that it cannot be a team.
        preset, settings: As for `simulate`. The agent cannot know the longest delay, so the setting
            `d_max` is 0 unless you give it.
        reward_range: The lowest and the highest reward of one step. A reward outside this range is
            refused. An `Agent` reads the range as `me.bounds`.
        agents: The number of agents in the environment. An `Agent` reads it as `me.agents`.
            Otherwise it enters only the learner's constants, so an estimate will do.
        states: The number of states. For an `Agent`, and for a `Learner` that reads `cell.state`,
            it must be right, and each state must be a whole number below it. Otherwise an estimate
            will do.
        episodes: The number of episodes that you plan to play. It enters only the learner's
            constants, so an estimate will do.
        seed: The seed of the agent's actions and random keys. By default it is different each time.
            Give each agent a different seed. Only `Agent`s that differ in the argument `agent` may
            share one, and they then make the draws that they would in `simulate`.
        agent: This agent's number, which its learner reads as `cell.agent` or `me.agent`.
        discount: The discount factor of an environment that never ends. Each step then counts as an
            episode, so `horizon` must be 1. The algorithm must be an `Agent` that needs no horizon,
            such as `epsilon-q`, or a policy from `dm.learners.fixed`.
        legal: The agent's legal actions in all states, as booleans `[H, S, A]` or `[S, A]`. An
            `Agent` reads them as `me.legal`. By default every action is legal.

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
        """Choose the action for the next step. After `end_episode`, this begins a new episode.

        Args:
            state: The current state, as any hashable value. It must be a whole number below
                `states` if the algorithm is an `Agent`, reads `cell.state`, or was given a `legal`
                table.
            legal: One boolean for each action, true if it may be played now. The default comes from
                the agent's `legal` table, and without one every action is legal.
            action: An action to take instead of drawing one, as when you replay a log.

        Returns:
            The action, and the ticket with which to deliver its reward. The ticket has the fields
            `episode`, counted from 1, and `step`, counted from 0.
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
        """End the current episode. If none has begun, this does nothing.

        An episode may end early, and the steps that it did not reach then count as paying 0. With a
        `discount`, you need this call only to give one of its arguments, because the next `act`
        ends the previous step.

        Args:
            restarted: With a `discount`, set this if play has ended and will start afresh. The
                agent then counts no future value after its latest move.
            joint_actions: The actions of all M agents at each step of the episode, `[steps, M]`.
                For one step, `[M]` will do. They are needed only by an `Agent` that reads
                `move.joint_actions`, such as `minimax-q`.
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
        """Deliver the reward for an earlier action. It can be used once the next episode begins.

        If the agent has already skipped that action, or you have abandoned its ticket, the reward
        is accepted and ignored.

        Args:
            ticket: The ticket that `act` returned with the action. It can be used only once.
            reward: The reward, which must lie within `reward_range`.
            rewards, expected_rewards: One number for each action, in the units of `reward`. They
                are needed only by a `Learner` that reads these fields of its `feedback`.
            joint_rewards: One reward for each agent. They are needed only by an `Agent` that reads
                `move.joint_rewards`.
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
        """Tell the agent that a reward will never come, so that it can free memory.

        This does not change what it learns. It behaves as if it were still waiting.

        Args:
            ticket: The ticket of the lost reward.
        """
        self._player.abandon(self._ledger.check(ticket))

    def inspect(self, step: int, state: Hashable) -> Snapshot | None:
        """Look at the agent's counts and policy at one step and state, as of its latest visit.

        Args:
            step: The step, counted from 0.
            state: The state, as it was given to `act`.

        Returns:
            None if the agent has never been there. Otherwise a named tuple with the number of
            `visits`, the `policy` at the latest one, and the fields `used`, `skipped`, `holding`,
            `upper` and `lower`, which `dm.trace` describes. For an `Agent`, only `visits` and
            `policy` are meaningful.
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
