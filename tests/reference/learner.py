"""The episode loop of the reference. A cell sees a reward only when it arrives.

Steps, states, agents and actions count from 0, and visit numbers from 1. A reward earned in
episode k with delay d is handed over after episode k + d, and never if d is infinite. Rewards
that arrive together are handed over in happening order.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from damavl_jax.games.game import Game
from tests.reference.cell import ALGORITHMS, Cell, Settings


@dataclass(frozen=True)
class Run:
    """A whole run. From `used` on, the arrays describe the visited cell after its update."""

    game: Game
    algorithm: str
    states: np.ndarray  # [K, H]
    actions: np.ndarray  # [K, H, M]
    delays: np.ndarray  # [K, H, M]
    policies: np.ndarray  # [K, H, M, A], zero for illegal and missing actions
    used: np.ndarray  # [K, H, M]: visits used so far, the skipped among them included
    skipped: np.ndarray  # [K, H, M]: visits skipped so far, whether or not their reward came later
    unreceived: np.ndarray  # [K, H, M]: earlier visits whose reward has not come, skipped or not
    holding: np.ndarray  # [K, H, M]: T
    upper: np.ndarray  # [K, H, M], in learning units
    lower: np.ndarray  # [K, H, M], in learning units
    order_of_use: dict  # (step, state, agent) -> visit numbers, for the cells that were visited


def learning_rewards(game):
    """The rewards that the learners see.

    An agent with a reward outside [0, 1] has its range, over the legal joint actions of all
    steps and states, mapped onto [0, 1]. If that range is one point, it is mapped to 0.
    """
    playable = np.ones(game.rewards.shape[:-1], bool)
    for joint in np.ndindex(*game.actions):
        for agent, action in enumerate(joint):
            playable[:, :, *joint] &= game.legal[:, :, agent, action]
    rewards = np.array(game.rewards)
    for agent in range(game.agents):
        own = rewards[..., agent]
        low, high = own[playable].min(), own[playable].max()
        if low < 0 or high > 1:
            rewards[..., agent] = (own - low) / (high - low) if high > low else 0.0
    return rewards


def replay(game, algorithm, states, actions, delays, **settings):
    """The run that has these `states[K, H]`, `actions[K, H, M]` and `delays[K, H, M]`.

    `settings` are `d_max` and `c`, and optionally `delta`, `iota` and `bonus_scale`.
    """
    states, actions, delays = np.asarray(states), np.asarray(actions), np.asarray(delays)
    return _run(
        game,
        algorithm,
        len(states),
        lambda k, h, previous: int(states[k, h]),
        lambda k, h, m, policy: int(actions[k, h, m]),
        lambda k, h, m, state, visit: float(delays[k, h, m]),
        **settings,
    )


def play(game, algorithm, delay_fn, episodes, rng, **settings):
    """A run sampled with the NumPy generator `rng`, with `settings` as for `replay`.

    `delay_fn(agent, step, state, visit)` gives each reward's delay.
    """

    def draw(chances):
        cumulative = np.cumsum(chances)
        return int(np.searchsorted(cumulative / cumulative[-1], rng.random(), side="right"))

    def next_state(k, h, previous):
        if previous is None:
            return draw(game.initial)
        return int(game.successors[previous][draw(game.probabilities[previous])])

    return _run(
        game,
        algorithm,
        episodes,
        next_state,
        lambda k, h, m, policy: draw(policy),
        lambda k, h, m, state, visit: float(delay_fn(m, h, state, visit)),
        **settings,
    )


def _run(
    game,
    algorithm,
    episodes,
    state_of,
    action_of,
    delay_of,
    *,
    d_max,
    c,
    delta=0.01,
    iota=None,
    bonus_scale=1.0,
):
    assert algorithm in ALGORITHMS, algorithm
    horizon, agents, width = game.horizon, game.agents, max(game.actions)
    if iota is None:
        iota = math.log(4 * agents * horizon * game.states * width * episodes / delta)
    settings = Settings(algorithm, horizon, width, *map(float, (d_max, c, iota, bonus_scale)))
    rewards = learning_rewards(game)

    shape = (episodes, horizon, agents)
    states, policies = np.zeros(shape[:2], int), np.zeros((*shape, width))
    actions, used, skipped, unreceived, holding = np.zeros((5, *shape), int)
    delays, upper, lower = np.zeros((3, *shape))
    cells = {}
    in_flight = defaultdict(list)

    for k in range(episodes):
        previous = None
        for h in range(horizon):
            s = states[k, h] = state_of(k, h, previous)
            for m in range(agents):
                if (h, s, m) not in cells:
                    cells[h, s, m] = Cell(settings, h, game.legal[h, s, m])
                cell, at = cells[h, s, m], (k, h, m)
                policies[at] = cell.visit()
                actions[at] = action_of(k, h, m, policies[at])
                assert cell.legal[actions[at]], f"illegal action at (episode, step, agent) {at}"
                used[at], skipped[at] = len(cell.used), len(cell.skipped)
                unreceived[at], holding[at] = len(cell.unreceived), cell.holding[-1]
                upper[at], lower[at] = cell.upper, cell.lower
            previous = (h, s, *actions[k, h])

        for h, s in enumerate(states[k].tolist()):
            for m, action in enumerate(actions[k, h].tolist()):
                cell = cells[h, s, m]
                following = (upper[k, h + 1, m], lower[k, h + 1, m]) if h + 1 < horizon else (0, 0)
                number = cell.remember(action, policies[k, h, m, action], *following)
                delay = delays[k, h, m] = delay_of(k, h, m, s, number)
                assert delay == math.inf or (delay >= 0 and delay.is_integer()), delay
                in_flight[k + delay].append((cell, number, rewards[h, s, *actions[k, h], m]))

        for cell, number, reward in in_flight.pop(k, []):
            cell.receive(number, reward)

    trace = (states, actions, delays, policies, used, skipped, unreceived, holding, upper, lower)
    return Run(game, algorithm, *trace, {key: cell.used for key, cell in cells.items()})
