"""Each agent's gain from its best deviation, according to OpenSpiel's `cce_dist`.

A two-step game becomes an extensive-form game in which the agents see past states and joint
actions. The episode policy with shared draws becomes a correlation device. For a `naive` run
that is the policy of `shared=True`. Nothing here uses the reference's own evaluators.

    run = replay(game, "damavl", states, actions, delays, d_max=20, c=20)
    cce_gains(run, k)                  # [M], equal to best_exact - value

    problem = cce_problem(run, k)      # to time the solver alone
    solve(problem)

The device has about k² / 2 joint policies, and each costs milliseconds, so keep k to tens.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pyspiel


class Problem(NamedTuple):
    """The arguments of `pyspiel.cce_dist`."""

    game: pyspiel.Game
    device: list


def cce_gains(run, k=None):
    """The unclipped gains `[M]` against the episode policy at `k`, by default the last."""
    return solve(cce_problem(run, k))


def solve(problem):
    """The gains `[M]`, from one call of `cce_dist`, whose own total clips them at 0."""
    info = pyspiel.cce_dist(problem.game, problem.device)
    return np.array(info.best_response_values) - np.array(info.on_policy_values)


def cce_problem(run, k=None):
    """The extensive-form game, and the device of the episode policy at `k`."""
    game, k = run.game, len(run.states) if k is None else k
    assert game.horizon == 2, "the device is built for two-step games"
    text, decisions = _extensive_form(game)
    efg = pyspiel.load_efg_game(text)
    infostates = _infostates(efg.new_initial_state(), decisions)
    firsts = sorted({path for path, _ in decisions if len(path) == 1})
    seconds = sorted({path for path, _ in decisions if len(path) == 2})

    device = []
    for p, early in _couple({path: _draw(run, 0, path[0], k) for path in firsts}):
        later = {path: _draw(run, 1, path[1], early[path[:1]]) for path in seconds}
        for q, late in _couple(later):
            episodes, table = early | late, {}
            for infostate, (path, agent, ids) in infostates.items():
                step, episode = len(path) - 1, episodes[path]
                legal = game.legal[step, path[-1], agent]
                policy = run.policies[episode - 1, step, agent] if episode else legal / legal.sum()
                table[infostate] = [(ids[a], policy[a]) for a in ids]
            device.append((p * q, pyspiel.TabularPolicy(table)))
    return Problem(efg, device)


def _draw(run, step, state, k):
    """The episodes that may be drawn from index `k`, and their weights. 0 is uniform play."""
    visits = np.flatnonzero(run.states[:k, step] == state)
    n = run.used[visits[-1], step].max() if len(visits) else 0
    if n == 0:
        return [0], [1]
    return visits[:n] + 1, [math.comb(i + 2, 2) for i in range(n)]


def _couple(draws):
    """Make all `draws` from one uniform number, as (probability, outcome of each).

    A play meets only one of them, so their dependence is harmless, and it keeps the device small.
    """
    edges = {path: np.cumsum(weights) / np.sum(weights) for path, (_, weights) in draws.items()}
    for low, high in itertools.pairwise(np.unique(np.concatenate([[0], *edges.values()]))):
        yield high - low, {p: draws[p][0][np.searchsorted(edges[p], high)] for p in draws}


def _extensive_form(game):
    """The game in Gambit's format, and each information set's (states so far, agent)."""
    players = " ".join(f'"{m}"' for m in range(game.agents))
    lines = [f'EFG 2 R "game" {{ {players} }}']
    decisions, numbers = [], itertools.count(1)

    def chance(path, states, chances, earned):
        possible = [(int(s), p) for s, p in zip(states, chances, strict=True) if p > 0]
        branches = " ".join(f'"c{i}" {p:.20f}' for i, (_, p) in enumerate(possible))
        lines.append(f'c "" {next(numbers)} "" {{ {branches} }} 0')
        for state, _ in possible:
            first = len(decisions)
            decisions.extend(((*path, state), m) for m in range(game.agents))
            move((*path, state), first, (), earned)

    def move(path, first, joint, earned):
        at, agent = (len(path) - 1, path[-1], *joint), len(joint)
        if agent < game.agents:
            legal = np.flatnonzero(game.legal[*at[:2], agent])
            names, index = " ".join(f'"{a}"' for a in legal), first + agent
            lines.append(f'p "" {agent + 1} {index // game.agents + 1} "{index}" {{ {names} }} 0')
            for action in legal:
                move(path, first, (*joint, action), earned)
        elif len(path) < game.horizon:
            chance(path, game.successors[at], game.probabilities[at], earned + game.rewards[at])
        else:
            payoffs = " ".join(f"{total:.20f}" for total in earned + game.rewards[at])
            lines.append(f't "" {next(numbers)} "" {{ {payoffs} }}')

    chance((), range(game.states), game.initial, 0.0)
    return "\n".join(lines), decisions


def _infostates(node, decisions):
    """OpenSpiel's name of each information set, to (states so far, agent, its action ids)."""
    found = {}
    if node.is_player_node():
        name = node.information_state_string()
        ids = {int(node.action_to_string(action)): action for action in node.legal_actions()}
        found[name] = (*decisions[int(name.rpartition("-")[2])], ids)
    for action in node.legal_actions():
        found |= _infostates(node.child(action), decisions)
    return found
