"""How an online agent plays an `Agent`, which has one memory.

The simulator learns at the end of an episode. Here that waits for the first `act` of the next one.
Until then more rewards may arrive, and a continuing game has not shown its next state.
"""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from damavl_jax.engines import resources
from damavl_jax.errors import InputError, whole
from damavl_jax.games import checks
from damavl_jax.learning.agents import inspection
from damavl_jax.learning.agents.calls import Facts, InspectedAgent, OneAgent
from damavl_jax.learning.status import explain_policy
from damavl_jax.online import arguments
from damavl_jax.online.cell import Snapshot
from damavl_jax.online.inbox import Inbox, OnlineMove
from damavl_jax.online.memory import LiveMemory
from damavl_jax.online.player import LEAST_CHANCE, Briefing, OnlinePlayer, bad_policy
from damavl_jax.online.tickets import Ticket
from damavl_jax.simulation.preparing import MAX_SEED


class MemoryPlayer(OnlinePlayer):
    def __init__(self, briefing: Briefing) -> None:
        self._briefing, self._name = briefing, briefing.algorithm.name
        self._continuing = briefing.discount is not None
        inspected = inspection.inspect(
            briefing.algorithm, briefing.sizes, "float64", briefing.settings, self._continuing
        )
        self._reads = inspected.reads
        self._memory = LiveMemory(_introduced(inspected, briefing))
        self._inbox = Inbox(briefing.algorithm.release.keeps_order)
        self._moves: list[OnlineMove] = []  # of the episode that it has yet to learn from
        self._episode = 1  # the number of that episode
        self._ended = False  # whether that episode has ended
        self._visited: dict[tuple[int, Hashable], tuple[int, np.ndarray]] = {}  # visits, policy

    def act(self, ticket: Ticket, state: Hashable, legal: np.ndarray, action: int | None) -> int:
        states = self._briefing.sizes.states
        state = whole(f"the state of an Agent with states={states}", state, 0, states - 1)
        if "legal" in self._reads and self._briefing.legal is None and not legal.all():
            raise InputError(
                f"algorithm {self._name!r} reads me.legal, the legal actions of all steps and "
                "states, and one mask does not tell it those. Make the agent with legal=[H,S,A]."
            )
        if ticket.episode > self._episode:
            self._learn(state)

        flags, drawn, policy = self._memory.decide(ticket, state, legal)
        if flags:
            cause = explain_policy(flags, "me.legal[step, state]")
            raise bad_policy(self._briefing.algorithm, ticket, state, cause)
        action = drawn if action is None else action
        move = OnlineMove(ticket, state, action, max(float(policy[action]), LEAST_CHANCE))
        if self._moves:
            self._moves[-1].next_state = state
        self._moves.append(move)
        self._inbox.hold(move)
        earlier, _ = self._visited.get((ticket.step, state), (0, None))
        self._visited[ticket.step, state] = earlier + 1, policy
        return action

    def end_episode(self, restarted: bool, joint_actions: ArrayLike | None) -> None:
        if not self._moves:
            return
        early = len(self._moves) < self._briefing.sizes.horizon
        if early and "bounds" in self._reads and self._briefing.bounds[0] < 0:
            raise InputError(
                f"algorithm {self._name!r} reads me.bounds, so it may take an early end for the "
                "lowest reward at each missing step, and not for 0. Play those steps in a state "
                "of their own, with rewards of 0."
            )
        if "joint_actions" in self._reads and not self._ended:
            for move, row in zip(self._moves, self._joint_actions(joint_actions), strict=True):
                move.joint_actions = row
        self._moves[-1].last |= restarted or not self._continuing
        self._ended = True

    def receive(self, ticket: Ticket, reward: float, more: Mapping[str, ArrayLike | None]) -> None:
        joint = (
            self._joint_rewards(more["joint_rewards"]) if "joint_rewards" in self._reads else None
        )
        self._inbox.arrive(ticket, reward, self._episode - ticket.episode, joint)

    def abandon(self, ticket: Ticket) -> None:
        self._inbox.abandon(ticket)

    def inspect(self, step: int, state: Hashable) -> Snapshot | None:
        """As in a trace, every earlier visit counts as used."""
        if (step, state) not in self._visited:
            return None
        visits, policy = self._visited[step, state]
        return Snapshot(
            visits, visits - 1, skipped=0, holding=0, upper=math.nan, lower=math.nan, policy=policy
        )

    def _learn(self, state: int) -> None:
        """Learn from the latest episode, now that the next one begins in `state`."""
        self.end_episode(restarted=False, joint_actions=None)  # A period need not be ended.
        if self._continuing:
            self._moves[-1].next_state = state
        self._memory.learn(self._episode, self._moves, self._inbox.release())
        self._moves, self._episode, self._ended = [], self._episode + 1, False

    def _joint_actions(self, given: ArrayLike | None) -> np.ndarray:
        """`[steps, M]`. An episode of one step may leave out the first axis."""
        if given is None:
            raise InputError(
                f"algorithm {self._name!r} reads move.joint_actions, and it sees only its own "
                "actions. Give joint_actions=[...] to end_episode, with all agents' actions at "
                "each step."
            )
        sizes, agent = self._briefing.sizes, self._briefing.agent
        rows = np.atleast_2d(checks.numeric("joint_actions", given))
        rows = arguments.finite(
            "joint_actions", rows, (len(self._moves), sizes.agents), "[steps,M]"
        )
        for step, (move, row) in enumerate(zip(self._moves, rows.tolist(), strict=True)):
            for action in row:
                whole(f"each of joint_actions at step {step}", action, 0, sizes.actions - 1)
            if row[agent] != move.action:
                raise InputError(
                    f"joint_actions has {row[agent]:g} for agent {agent} at step {step}, but this "
                    f"agent took action {move.action}. Make each agent with its own number, as "
                    "in agent=1."
                )
        return rows

    def _joint_rewards(self, given: ArrayLike | None) -> np.ndarray:
        if given is None:
            raise InputError(
                f"algorithm {self._name!r} reads move.joint_rewards, and it sees only its own "
                "rewards. Give joint_rewards=[...] to receive, with a reward for each agent."
            )
        return arguments.finite("joint_rewards", given, (self._briefing.sizes.agents,), "[M]")


def _introduced(inspected: InspectedAgent, briefing: Briefing) -> OneAgent:
    """The agent with all that it is told of the game. Refuses one that cannot play from that."""
    name, agents = briefing.algorithm.name, briefing.sizes.agents
    switch = getattr(inspected.agent, "means_if", None)
    if "mean_rewards" in inspected.reads and (switch is None or briefing.settings[switch] != 0):
        remedy = f"Set {switch}=0" if switch else "Do without it"
        raise InputError(
            f"algorithm {name!r} reads me.mean_rewards, which come from a game's table, and an "
            f"OnlineAgent has no game. {remedy}, or use dm.simulate."
        )
    size = sum(leaf.nbytes for leaf in jax.tree.leaves(inspected.blank_memory))
    resources.require_host_memory(size, f"the memory of {name!r}", "Give it fewer states.")

    agent = whole(f"agent, with agents={agents},", briefing.agent, 0, agents - 1)
    fresh = np.random.default_rng().integers(MAX_SEED + 1)
    seed: Any = np.uint32(
        whole("seed", fresh if briefing.seed is None else briefing.seed, 0, MAX_SEED)
    )
    facts = Facts(
        agent=np.array(agent, np.int32),
        bounds=np.array(briefing.bounds),
        # An episode can end at any step here. So it is played as with a discount of 1, and its last
        # move is marked as one after which play starts afresh.
        discount=np.array(1.0 if briefing.discount is None else briefing.discount),
        legal=briefing.legal,
        mean_rewards=None,
    )
    settings = jax.tree.map(np.float64, briefing.settings)
    return OneAgent(inspected=inspected, settings=settings, facts=facts, seed=seed)
