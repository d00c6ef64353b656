"""Small games of each kind, and their joint tables from plain loops."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

import damavl_jax as dm
from damavl_jax.games.builtin import crowds

WEIGHTS = np.random.default_rng(0).random((3, 3, 3, 3))  # by state, agent, other agent and action
EDGES = [[0, 1], [2, 1], [1, 0], [0, 2], [0, 3]]
PAYOFFS = np.random.default_rng(1).normal(size=(5, 2, 2, 2))


def real(x):
    return jnp.asarray(x).astype(float)


def mixed_reward(step, state, actions):
    """Linear in each other agent's action, so `mixed_expect` is exact."""
    played = real(actions[:, None] == np.arange(3, dtype=np.int32)[None])
    return (mixed_expect(step, state, played)[0] * played).sum(-1)


def mixed_transition(step, state, actions):
    return real((actions[0] + state + step) % 3 == np.arange(3, dtype=np.int32)) * 0.7 + 0.1


def mixed_expect(step, state, policies):
    others = real(WEIGHTS)[state] * real(1 - np.eye(3))[..., None]
    rewards = (others * policies[None]).sum((1, 2))[:, None] * real([[1, 2, -1]]) + real(step) / 4
    own = jnp.stack([mixed_transition(step, state, np.int32([a])) for a in range(3)])
    theirs = jnp.broadcast_to((policies[0][:, None] * own).sum(0), (2, 3, 3))
    return rewards, jnp.concatenate([own[None], theirs])


def compact(horizon, expect=mixed_expect):
    legal = np.ones((horizon, 3, 3, 3), bool)
    legal[-1, 2, 1, 0] = False
    return dm.games.compact(
        mixed_reward, mixed_transition, agents=3, actions=[3, 3, 2], states=3, horizon=horizon,
        bounds=(-2, 5), initial=[0, 0.4, 0.6], legal=legal, expect=expect,
    )  # fmt: skip


def crowd_reward(step, state, counts):
    """It is infinite for an action that nobody takes."""
    return (1 + real(state)) / real(counts) + real(counts[::-1] == step) / 2


def crowd_transition(step, state, counts):
    share = real(counts[0]) / real(counts.sum())
    return jnp.stack([share**2, 1 - share**2])


def anonymous(horizon, actions=3, transition=crowd_transition):
    return dm.games.anonymous(
        crowd_reward, transition, agents=4, actions=actions, states=2, horizon=horizon,
        bounds=(0, 3), initial=1,
    )  # fmt: skip


def _of_functions(reward, transition):
    def rule(step, state, joint):
        given = np.int32(step), np.int32(state), np.int32(joint)
        return reward(*given), transition(*given)

    return rule


def _of_counts(actions, moves=True):
    def rule(step, state, joint):
        counts = np.bincount(joint, minlength=actions)
        share = counts[0] / len(joint)
        rewards = [(1 + state) / counts[a] + (counts[-1 - a] == step) / 2 for a in joint]
        return rewards, [share**2, 1 - share**2] if moves else np.eye(2)[state]

    return rule


def _of_edges(step, state, joint):
    rewards = np.zeros(4)
    for (first, second), table in zip(EDGES, PAYOFFS, strict=True):
        rewards[[first, second]] += table[:, joint[first], joint[second]]
    return rewards, [1]


def congestion_rule(state, counts, jam=0.5):
    routes = np.arange(len(counts))
    values = (1 - routes / (2 * len(counts))) * np.where(routes + 1 == state, jam, 1)
    return values / np.maximum(counts, 1), (counts.argmax() + 1) * (2 * counts.max() > counts.sum())


def _of_routes(step, state, joint):
    rewards, following = congestion_rule(state, np.bincount(joint, minlength=3), 0.3)
    return rewards[list(joint)], np.eye(4)[following]


def _of_paths(step, state, joint):
    first, last = (1 + sum(a != other for a in joint) / len(joint) for other in (1, 0))
    return [-[first + 2, 2 + last, first + last + 0.25][a] for a in joint], [1]


def _of_facilities(step, state, joint):
    counts = np.bincount(joint, minlength=4)
    spreads = counts.max() > len(joint) / (4 if state else 2)
    return [[1, 2, 4, 6][a] * counts[a] - 100 * state for a in joint], [not spreads, spreads]


KINDS = {
    "compact": (compact, _of_functions(mixed_reward, mixed_transition)),
    "anonymous": (anonymous, _of_counts(3)),
    "coins": (lambda horizon: anonymous(horizon, 2), _of_counts(2)),
    "staying": (lambda horizon: anonymous(horizon, 2, None), _of_counts(2, moves=False)),
    "polymatrix": (lambda horizon: dm.games.polymatrix(EDGES, PAYOFFS, horizon), _of_edges),
    "congestion": (
        lambda horizon: crowds.congestion_by_formula(agents=4, routes=3, horizon=horizon, jam=0.3),
        _of_routes,
    ),
    "braess": (lambda horizon: dm.games.braess(agents=3, horizon=horizon), _of_paths),
    "distancing": (lambda horizon: dm.games.distancing(agents=4, horizon=horizon), _of_facilities),
}


def with_table(kind, horizon):
    """The game, and the same one as a table."""
    build, rule = KINDS[kind]
    game = build(horizon)
    cells = (horizon, game.states, *game.actions)
    rewards, transitions = np.zeros((*cells, game.agents)), np.zeros((*cells, game.states))
    with jax.enable_x64(True):
        for step, state, *joint in itertools.product(*map(range, cells)):
            rewards[step, state, *joint], transitions[step, state, *joint] = rule(
                step, state, joint
            )
    return game, dm.Game(rewards, transitions, game.initial, game.legal)
