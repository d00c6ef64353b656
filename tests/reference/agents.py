"""The loop of an agent with one memory. It sees a reward only when that arrives.

The loop follows a given play, so each agent can be followed alone. A reward earned in episode k
with delay d arrives at the end of episode k + d, and never if d is infinite.
"""

import copy
import dataclasses
from collections import defaultdict
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np


@dataclass(frozen=True)
class Play:
    """What happened in K episodes. Rewards are in the game's own units."""

    states: np.ndarray  # [K, H]
    next_states: np.ndarray  # [K, H]
    actions: np.ndarray  # [K, H, M]
    discounts: np.ndarray  # [K, H, M]: what the next state's value counts for
    paid: np.ndarray  # [K, H, M]: the rewards without noise
    observed: np.ndarray  # [K, H, M]
    delays: np.ndarray  # [K, H, M]


@dataclass(frozen=True)
class History:
    """One agent's run. All but `policies` describe the end of each episode, after `plan`."""

    policies: np.ndarray  # [K, H, A]: what it played
    memories: list
    learned: np.ndarray  # [K, H, S, A]
    pending: np.ndarray  # [K]: its moves that `update` has not been given


def episodic_play(states, actions, delays, paid):
    next_states, discounts = np.zeros_like(states), np.ones(actions.shape)
    next_states[:, :-1] = states[:, 1:]
    discounts[:, -1] = 0
    return Play(states, next_states, actions, discounts, paid, paid, delays)


def continuing_play(states, actions, delays, paid, discount, fresh_starts=()):
    """All periods but the last, which only tells where the one before it led.

    `fresh_starts` are the states that play reaches only by starting afresh.
    """
    next_states = states[1:]
    goes_on = ~np.isin(next_states, fresh_starts)
    discounts = goes_on[:, :, None] * np.asarray(discount)
    return Play(
        states[:-1], next_states, actions[:-1], discounts, paid[:-1], paid[:-1], delays[:-1]
    )


def summed(play):
    """The play as it is seen when the rewards of a step that arrive together are added up."""
    sums = np.zeros(play.observed.shape)
    for k, h, m in np.ndindex(sums.shape):
        arrival = k + play.delays[k, h, m]
        if arrival < len(sums):
            sums[int(arrival), h, m] += play.observed[k, h, m]
    return dataclasses.replace(play, observed=sums, delays=np.zeros(sums.shape))


def per_episode(delays):
    """The delays `[K, H, M]` when each agent's first step decides for all of its steps."""
    return np.repeat(delays[:, :1], delays.shape[1], axis=1)


def describe(game, agent, **settings):
    """The fields of `me` that never change, for a game with a table."""
    legal = game.legal[:, :, agent]
    totals, counts, rewards = np.zeros(legal.shape), np.zeros(legal.shape), []
    for h, s, *joint in np.ndindex(game.horizon, game.states, *game.actions):
        if all(game.legal[h, s, m, action] for m, action in enumerate(joint)):
            rewards.append(game.rewards[h, s, *joint, agent])
            totals[h, s, joint[agent]] += rewards[-1]
            counts[h, s, joint[agent]] += 1
    return SimpleNamespace(
        agent=agent,
        agents=game.agents,
        horizon=game.horizon,
        states=game.states,
        actions=max(game.actions),
        settings=SimpleNamespace(**settings),
        legal=legal,
        bounds=(min(rewards), max(rewards)),
        discount=1.0 if game.discount is None else game.discount[agent],
        mean_rewards=totals / np.maximum(counts, 1),
    )


def follow(functions, description, play, in_order=False):
    """The history of the agent that `description` describes.

    `functions` has `init`, `update` and `act`, and may have `observe`, `plan` and `learned`.
    They may change the memory in place, and must return it.
    """
    observe = getattr(functions, "observe", lambda memory, move, me: memory)
    plan = getattr(functions, "plan", lambda memory, me: memory)
    learned = getattr(functions, "learned", functions.act)
    me = SimpleNamespace(**vars(description), episode=0)
    memory = plan(functions.init(me), me)

    policies, memories, learned_policies, pending = [], [], [], []
    post = defaultdict(list)  # by the episode of arrival: the move's place, and its news
    unused, arrived = {}, set()  # by place, which is (episode, step)
    for k, states in enumerate(play.states):
        me.episode = k + 1
        policies.append([functions.act(memory, h, s, me) for h, s in enumerate(states)])
        for h, policy in enumerate(policies[-1]):
            move, news = _move(play, k, h, me.agent, policy)
            memory = observe(memory, SimpleNamespace(**move), me)
            unused[k, h] = move
            post[k + news["delay"]].append(((k, h), news))

        for place, news in post.pop(k, []):
            unused[place] |= news
            arrived.add(place)
        for place in sorted(unused):
            if place in arrived:
                memory = functions.update(memory, SimpleNamespace(**unused.pop(place)), me)
            elif in_order:
                break
        memory = plan(memory, me)

        memories.append(copy.deepcopy(memory))
        learned_policies.append(
            [[learned(memory, h, s, me) for s in range(me.states)] for h in range(me.horizon)]
        )
        pending.append(len(unused))
    return History(np.array(policies), memories, np.array(learned_policies), np.array(pending))


def _move(play, k, h, m, policy):
    """What is known of a move at once, and what comes later."""
    move = {
        "step": h,
        "state": play.states[k, h],
        "action": play.actions[k, h, m],
        "chance": policy[play.actions[k, h, m]],
        "next_state": play.next_states[k, h],
        "discount": play.discounts[k, h, m],
        "episode": k + 1,
        "joint_actions": play.actions[k, h],
    }
    news = {
        "reward": play.observed[k, h, m],
        "delay": play.delays[k, h, m],
        "joint_rewards": play.paid[k, h],
    }
    return move, news


def earlier_visits(states):
    """`[K, H]`: how often each step's state was visited before. The gaps count those as used."""
    return np.array([(states[:k] == states[k]).sum(0) for k in range(len(states))])


def means_between(values, record):
    """The means of `values[K, ...]` over the episodes since the record before."""
    starts = [0, *record[:-1]]
    return np.array([values[start:end].mean(0) for start, end in zip(starts, record, strict=True)])


def own_measure(function, play, policies, record):
    """A user's measure at each record. `policies` is `[K, H, M, A]`."""
    values = []
    for k, states in enumerate(play.states):
        steps = [
            SimpleNamespace(
                step=h,
                state=state,
                next_state=play.next_states[k, h],
                actions=play.actions[k, h],
                rewards=play.paid[k, h],
                policies=policies[k, h],
            )
            for h, state in enumerate(states)
        ]
        values.append(np.mean([function(step) for step in steps], axis=0))
    return means_between(np.array(values), record)
