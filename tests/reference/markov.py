"""Values, best responses and one agent's regret, for Markov policies in games with a table."""

import math

import numpy as np


def decision_problem(game, policy, agent):
    """Rewards `[H, S, A]` and transitions `[H, S, A, S]`, against `policy[H, S, M, A]`."""
    shape = game.horizon, game.states, max(game.actions)
    rewards, transitions = np.zeros(shape), np.zeros((*shape, game.states))
    for h, s, *joint in np.ndindex(game.horizon, game.states, *game.actions):
        if not all(game.legal[h, s, m, action] for m, action in enumerate(joint)):
            continue
        chance = math.prod(policy[h, s, m, a] for m, a in enumerate(joint) if m != agent)
        at = (h, s, *joint)
        rewards[h, s, joint[agent]] += chance * game.rewards[at][agent]
        for successor, odds in zip(game.successors[at], game.probabilities[at], strict=True):
            transitions[h, s, joint[agent], successor] += chance * odds
    return rewards, transitions


def action_values(game, problem, agent, own):
    """Q `[H, S, A]` of the agent's policy `own[H, S, A]` in its decision problem."""
    rewards, transitions = problem
    if game.discount is not None:
        discount = game.discount[agent]
        moves = np.einsum("sa,sat->st", own[0], transitions[0])
        earned = (own[0] * rewards[0]).sum(-1)
        value = np.linalg.solve(np.eye(game.states) - discount * moves, earned)
        return rewards + discount * transitions @ value
    q, later = np.zeros(rewards.shape), np.zeros(game.states)
    for h in reversed(range(game.horizon)):
        q[h] = rewards[h] + transitions[h] @ later
        later = (own[h] * q[h]).sum(-1)
    return q


def optimal_action_values(game, problem, agent):
    """Q* by policy iteration. It is -inf for illegal actions."""
    legal = game.legal[:, :, agent]
    own = np.eye(legal.shape[-1])[legal.argmax(-1)]
    while True:
        q = action_values(game, problem, agent, own)
        value, q = (own * q).sum(-1), np.where(legal, q, -np.inf)
        if (q.max(-1) - value).max() < 1e-12:
            return q
        own = np.eye(legal.shape[-1])[q.argmax(-1)]


def values_and_gains(game, policy):
    """Both are `[M]`, from the game's first state."""
    values, gains = np.zeros((2, game.agents))
    for m in range(game.agents):
        problem, own = decision_problem(game, policy, m), policy[:, :, m]
        values[m] = game.initial @ (own * action_values(game, problem, m, own))[0].sum(-1)
        gains[m] = game.initial @ optimal_action_values(game, problem, m)[0].max(-1) - values[m]
    return values, gains


def regret(game, states, actions):
    """`[K]`: the running sum of V*(s) - Q*(s, a), in a game of one agent."""
    q = optimal_action_values(game, decision_problem(game, None, 0), 0)
    lost = np.zeros(len(states))
    for k, h in np.ndindex(states.shape):
        lost[k] += q[h, states[k, h]].max() - q[h, states[k, h], actions[k, h, 0]]
    return lost.cumsum()
