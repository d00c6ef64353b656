"""The faults of versions before 0.3, and which configurations they can have reached."""

import collections
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from damavl_jax.delays.dependent import ActionSampler, OutcomeSampler
from damavl_jax.games import steps
from damavl_jax.games.formulas.game import FormulaGame
from damavl_jax.games.formulas.rules import has_large_offset
from damavl_jax.games.game import Game
from damavl_jax.learning import algorithms
from damavl_jax.learning.cells.baselines import thompson
from damavl_jax.sweeps import growth, held_arrays
from damavl_jax.sweeps.matching import Side

Faults = dict[str, list[int]]
"""By the name of a fault, the combinations whose stored runs may have it."""

CAUSES = {
    "arrays": "a function that reads a NumPy array could miss an edit of it in place",
    "payoffs": "noise and from_outcome functions got rounded rewards in a rescaled game",
    "overflow": "integers could overflow unnoticed in the functions of a compact or anonymous game",
    "expect": "expect was checked for only a few agents, and an edit of it went unnoticed",
    "offset": "a game without a table lost digits if its rewards were far from 0",
    "swapped": "assume_unchanged could give one function the results of another",
    "prior": "thompson with a prior of 0 kept playing its first action",
    "draw": "the policy and nash_gap of thompson described one draw, and not its chances",
}
"""Manifests hold these names."""


def note(names: Sequence[str]) -> str:
    """For a combination whose runs may have these faults."""
    if not names:
        return ""
    causes = "; ".join(cause for name, cause in CAUSES.items() if name in names)
    return f"Runs that a version before 0.3 began may be wrong, because there {causes}."


def find(arguments: dict[int, dict[str, Any]], today: Side) -> Faults:
    """Those of the combinations that were prepared from these `arguments`."""
    found = collections.defaultdict(list)
    memo: dict[tuple[Callable, int], bool] = {}

    def once(test: Callable[[Any], bool], subject: object) -> bool:
        """Many combinations share a game or a function."""
        if (test, id(subject)) not in memo:
            memo[test, id(subject)] = test(subject)
        return memo[test, id(subject)]

    for combination, given in arguments.items():
        game, facts = given["game"], today.descriptions[combination]
        code = game.rules.code if facts["game"] in today.frames else None
        sampler = given["delays"] and given["delays"].sampler
        functions = code, sampler, given["noise"], given["algorithm"], *given["settings"].values()
        reads_payoff = callable(given["noise"]) or _is_from_outcome(sampler)
        # A user's function may divide integers in float32 even in a float64 run.
        rounds = facts["precision"] == "float32" or code is not None
        members = algorithms.members_of(given["algorithm"])
        has_thompson = any(member.learner is thompson.LEARNER for member in members)
        settings = [facts, *json.loads(facts.get("agent_settings", "[]"))]
        possible = {
            "arrays": any(once(held_arrays.any_in, function) for function in functions),
            "payoffs": reads_payoff and once(_is_rescaled, game),
            "overflow": code is not None,
            "expect": code is not None and code.expect is not None,
            "offset": rounds and _is_far_from_0(game),
            "prior": has_thompson and any(own.get("prior", 1) <= 0 for own in settings),
            "draw": has_thompson and bool({"policy", "nash_gap"} & {*facts.get("measure", ())}),
        }
        for name in filter(possible.get, possible):
            found[name].append(combination)
    return dict(found)


def swappable(today: Side, combinations: Sequence[int]) -> list[int]:
    """Those that differ from another of them in nothing but their functions' hashes."""
    outlines, alike = today.outlines(), collections.defaultdict(set)
    keys = {x: (growth.key(outlines[x]), today.descriptions[x]["game"]) for x in combinations}
    for combination, key in keys.items():
        alike[key].add(growth.key(today.descriptions[combination]))
    return [combination for combination, key in keys.items() if len(alike[key]) > 1]


def _is_from_outcome(sampler: object) -> bool:
    if isinstance(sampler, ActionSampler):
        return any(_is_from_outcome(member) for member, _ in sampler.kinds)
    return isinstance(sampler, OutcomeSampler)


def _is_rescaled(game: Game) -> bool:
    units = steps.units(game)
    return bool(np.any(units.offset != 0) or np.any(units.scale != 1))


def _is_far_from_0(game: Game) -> bool:
    return isinstance(game, FormulaGame) and has_large_offset(game.bounds)
