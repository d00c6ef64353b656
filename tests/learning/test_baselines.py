"""`q-learning` and `swap`, against plain loops that see a reward only once it has arrived."""

import collections
import math

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.games import steps
from tests.runs import uneven_game

Visit = collections.namedtuple("Visit", "number arrival action policy reward later note")
IOTA, D_MAX = 3.0, 9


class QLearning:
    def __init__(self, horizon, step, legal, bonus_scale):
        self.horizon, self.legal, self.scale = horizon, legal, bonus_scale
        self.q, self.uses = np.full(len(legal), float(horizon)), np.zeros(len(legal))
        self.pending, self.visits = [], 0

    def visit(self, episode):
        """The policy, the value, and what to keep of this visit."""
        horizon = self.horizon
        arrived = [x for x in self.pending if x.arrival <= episode]
        self.pending = [x for x in self.pending if x.arrival > episode]
        for x in sorted(arrived, key=lambda x: (x.arrival, x.number)):
            self.uses[x.action] += 1
            t = self.uses[x.action]
            target = x.reward + x.later + self.scale * math.sqrt(horizon**3 * IOTA / t)
            self.q[x.action] += (horizon + 1) / (horizon + t) * (target - self.q[x.action])
        top = self.q[self.legal].max()
        greedy = self.legal & (self.q == top)
        return greedy / greedy.sum(), min(horizon, top), None


class Swap:
    def __init__(self, horizon, step, legal, bonus_scale, tuned=None):
        self.horizon, self.legal, self.scale, self.tuned = horizon, legal, bonus_scale, tuned
        self.losses = np.zeros((len(legal), len(legal)))  # a row for each expert
        self.pending, self.visits, self.used, self.holding = [], 0, 0, [0]
        self.mean, self.upper = 0.0, float(horizon - step)
        self.ceiling = self.upper

    def visit(self, episode):
        horizon, actions, n = self.horizon, len(self.legal), self.visits
        while self.pending and self.pending[0].arrival <= episode:
            x = self.pending.pop(0)
            self.used += 1
            self.mean += (horizon + 1) / (horizon + self.used) * (x.reward + x.later - self.mean)
            gamma, centre = x.note
            loss = (centre - x.reward - x.later) / horizon / (x.policy[x.action] + gamma)
            self.losses[:, x.action] += x.policy * self.weight(self.used) * loss
        self.holding.append(self.holding[-1] + len(self.pending))
        if u := self.used:
            bonus = 12 * math.sqrt((u * actions + self.holding[u]) * IOTA) + 4 * D_MAX * IOTA
            bonus *= self.scale * math.sqrt(actions) * horizon**2 / u
            self.upper = min(self.ceiling if self.tuned else self.upper, self.mean + bonus)
        numerators = self.tuned or (math.sqrt(IOTA), math.sqrt(IOTA))
        eta, gamma = np.array(numerators) / math.sqrt(n * actions + self.holding[-1])
        logits = -eta * self.losses[np.ix_(self.legal, self.legal)] / self.weight(n)
        experts = np.exp(logits - logits.max(1, keepdims=True))
        experts /= experts.sum(1, keepdims=True)
        for _ in range(60):  # Every row of a high power is the stationary distribution.
            experts = experts @ experts
            experts /= experts.sum(1, keepdims=True)
        policy = np.zeros(actions)
        policy[self.legal] = experts[0]
        return policy, self.upper, (gamma, self.upper if self.tuned else horizon)

    def weight(self, n):
        return math.comb(self.horizon + n - 1, self.horizon)


def policies(game, trace, learner, **settings):
    """What `learner` plays along a trace. Its losses take the trace's own probabilities."""
    horizon, units = game.horizon, steps.units(game)
    states, actions, delays, logged = (
        trace[name].values for name in ("states", "actions", "delays", "policies")
    )
    cells = {
        (h, s, m): learner(horizon, h, game.legal[h, s, m], **settings)
        for h, s, m in np.ndindex(game.legal.shape[:3])
    }
    played = np.zeros(logged.shape)
    for k, m in np.ndindex(len(states), game.agents):
        later = 0.0
        for h in reversed(range(horizon)):
            cell = cells[h, states[k, h], m]
            cell.visits += 1
            played[k, h, m], value, note = cell.visit(k)
            paid = game.rewards[h, states[k, h], *actions[k, h], m]
            reward, arrival = (paid - units.offset[m]) / units.scale[m], k + delays[k, h, m] + 1
            cell.pending.append(
                Visit(cell.visits, arrival, actions[k, h, m], logged[k, h, m], reward, later, note)
            )
            later = value
    return played


@pytest.mark.parametrize(
    ("algorithm", "preset", "given", "learner", "settings"),
    [
        ("q-learning", "paper", {}, QLearning, {"bonus_scale": 1}),
        ("q-learning", "tuned", {}, QLearning, {"bonus_scale": 0.1}),
        ("swap", "paper", {}, Swap, {"bonus_scale": 1}),
        ("swap", "paper", {"bonus_scale": 0.002}, Swap, {"bonus_scale": 0.002}),
        ("swap", "tuned", {}, Swap, {"bonus_scale": 0, "tuned": (6 * 3**2, 0.5)}),
    ],
)
def test_it_plays_as_a_plain_loop_does(algorithm, preset, given, learner, settings, engine):
    game, delays = uneven_game(2, (3, 4)), dm.delays.uniform(0, D_MAX, loss=0.002)
    options = {"preset": preset, "settings": given | {"iota": IOTA}, "precision": "float64"}
    trace = dm.trace(game, delays, algorithm, 300, 1, engine=engine, **options)
    assert np.isinf(trace.delays.values).any()
    wanted = policies(game, trace, learner, **settings)
    np.testing.assert_allclose(trace.policies, wanted, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_swap_reaches_a_correlated_equilibrium_of_shapleys_game_and_damavl_does_not():
    swap, damavl = (
        dm.simulate(
            "shapley", "constant:delay=4", name, 200_000, 8, preset="tuned", measure="ce_gap"
        ).ce_gap.isel(episode=-1)
        for name in ("swap", "damavl")
    )
    assert swap.max() < 0.02 < damavl.mean()
