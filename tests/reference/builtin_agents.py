"""The five built-in agents, as functions for `agents.follow`. Each memory is a dict of arrays."""

import math

import numpy as np
from scipy import optimize


def uniform(legal):
    return legal / legal.sum(-1, keepdims=True)


def greedy(q, legal):
    """Ties share their chance equally."""
    return uniform(legal & (q == q[legal].max()))


def following(move, me):
    """The step and state after a move. After the last step, the move's discount is 0."""
    return (move.step + 1) % me.horizon, move.next_state


def in_learning_units(reward, me):
    low, high = me.bounds
    return reward if low >= 0 and high <= 1 else (reward - low) / (high - low)


def bonus(uses, me):
    return me.settings.bonus_scale * math.sqrt(me.horizon**3 * me.settings.iota / uses)


class Greedy:
    def learned(self, memory, step, state, me):
        return greedy(memory["q"][step, state], me.legal[step, state])

    act = learned


class EpsilonQ(Greedy):
    def init(self, me):
        if not me.settings.warm:
            return {"q": np.full(me.legal.shape, float(me.settings.start))}
        if me.discount < 1:
            return {"q": me.mean_rewards / (1 - me.discount)}
        return {"q": np.array([me.mean_rewards[h] * (me.horizon - h) for h in range(me.horizon)])}

    def update(self, memory, move, me):
        q, at, then = memory["q"], (move.step, move.state, move.action), following(move, me)
        target = move.reward + move.discount * q[then][me.legal[then]].max()
        q[at] += me.settings.rate * (target - q[at])
        return memory

    def act(self, memory, step, state, me):
        explore = me.settings.explore * math.exp(-me.settings.decay * (me.episode - 1))
        best = self.learned(memory, step, state, me)
        return explore * uniform(me.legal[step, state]) + (1 - explore) * best


class UcbQ(Greedy):
    def init(self, me):
        return {"q": np.full(me.legal.shape, float(me.horizon)), "uses": np.zeros(me.legal.shape)}

    def update(self, memory, move, me):
        q, at, then = memory["q"], (move.step, move.state, move.action), following(move, me)
        memory["uses"][at] += 1
        uses = memory["uses"][at]
        later = move.discount * min(me.horizon, q[then][me.legal[then]].max())
        target = in_learning_units(move.reward, me) + later + bonus(uses, me)
        q[at] += (me.horizon + 1) / (me.horizon + uses) * (target - q[at])
        return memory


class Ucbvi(Greedy):
    def init(self, me):
        memory = {name: np.zeros(me.legal.shape) for name in ("q", "counts", "totals", "planned")}
        return memory | {"moves": np.zeros((*me.legal.shape, me.states))}

    def update(self, memory, move, me):
        at = self.table(move.step, me), move.state, move.action
        memory["counts"][at] += 1
        memory["totals"][at] += in_learning_units(move.reward, me)
        if move.step < me.horizon - 1:
            memory["moves"][at][move.next_state] += 1
        return memory

    def table(self, step, me):
        return 0 if me.settings.pooled else step

    def plan(self, memory, me):
        counts = memory["counts"]
        doubled = ((counts > 0) & (counts >= 2 * memory["planned"])).any()
        if me.settings.lazy and me.episode > 0 and not doubled:
            return memory
        memory["planned"] = counts.copy()
        later = np.zeros(me.states)
        for h in reversed(range(me.horizon)):
            for s, a in np.ndindex(me.states, me.actions):
                memory["q"][h, s, a] = self.optimistic(memory, h, s, a, later, me)
            later = np.where(me.legal[h], memory["q"][h], -np.inf).max(-1)
        return memory

    def optimistic(self, memory, h, s, a, later, me):
        at, most = (self.table(h, me), s, a), me.horizon - h
        count, moves = memory["counts"][at], memory["moves"][at]
        if count == 0:
            return most
        expected = moves @ later / moves.sum() if moves.any() else most - 1
        return min(most, memory["totals"][at] / count + bonus(count, me) + expected)


def matrix_value(payoffs):
    """The most that the agent who chooses a row can make sure of."""
    rows, columns = payoffs.shape
    solved = optimize.linprog(
        c=[0] * rows + [-1],
        A_ub=np.column_stack([-payoffs.T, np.ones(columns)]),
        b_ub=np.zeros(columns),
        A_eq=[[1] * rows + [0]],
        b_eq=[1],
        bounds=[(0, None)] * rows + [(None, None)],
    )
    return -solved.fun


class MinimaxQ:
    """Its values only. An optimal strategy need not be unique, so a test checks that apart."""

    def init(self, me):
        shape, start = (*me.legal.shape, me.actions), float(me.settings.start)
        return {
            "joint_q": np.full(shape, start),
            "joint_uses": np.zeros(shape),
            "value": np.full(shape[:2], start),
        }

    def update(self, memory, move, me):
        at = move.step, move.state, move.action, move.joint_actions[1 - me.agent]
        memory["joint_uses"][at] += 1
        rate = me.settings.rate / memory["joint_uses"][at] ** me.settings.power
        target = move.reward + move.discount * memory["value"][following(move, me)]
        memory["joint_q"][at] += rate * (target - memory["joint_q"][at])
        memory["value"][at[:2]] = matrix_value(self.matrix(memory, *at[:2], me))
        return memory

    def matrix(self, memory, step, state, me):
        """The agent's legal actions, against those that the rival has been seen to play."""
        seen = memory["joint_uses"][step, state].any(0)
        return memory["joint_q"][step, state][me.legal[step, state]][:, seen]

    def act(self, memory, step, state, me):
        return np.full(me.actions, np.nan)


class NaturalPg:
    def init(self, me):
        return {"logits": np.zeros(me.legal.shape), "q": np.zeros(me.legal.shape)}

    def act(self, memory, step, state, me):
        logits = np.where(me.legal[step, state], memory["logits"][step, state], -np.inf)
        odds = np.exp(logits - logits.max())
        return odds / odds.sum()

    def value(self, memory, step, state, me):
        return self.act(memory, step, state, me) @ memory["q"][step, state]

    def update(self, memory, move, me):
        q, at = memory["q"], (move.step, move.state, move.action)
        target = move.reward + move.discount * self.value(memory, *following(move, me), me)
        q[at] += me.settings.rate * (target - q[at])
        return memory

    def plan(self, memory, me):
        if me.episode > 0 and me.episode % me.settings.period == 0:
            for h, s in np.ndindex(me.horizon, me.states):
                advantages = memory["q"][h, s] - self.value(memory, h, s, me)
                memory["logits"][h, s] += me.settings.step_size * advantages
        return memory
