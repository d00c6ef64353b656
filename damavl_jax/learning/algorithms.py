"""Algorithms and teams: a learner, a release rule and a way to draw the output policy."""

import collections
import dataclasses
import operator
import os
import re
from typing import Any, TypeVar

from damavl_jax import specs
from damavl_jax.errors import InputError, one_of
from damavl_jax.learning import settings as known
from damavl_jax.learning.agents.agent import Agent
from damavl_jax.learning.agents.builtin import epsilon_q, minimax_q, natural_pg, ucb_q, ucbvi
from damavl_jax.learning.cells.baselines import (
    exp3,
    optimistic_hedge,
    q_learning,
    swap,
    thompson,
    tsallis,
)
from damavl_jax.learning.cells.learner import Learner
from damavl_jax.learning.cells.rules.contract import Rule
from damavl_jax.learning.cells.rules.in_order import InOrder
from damavl_jax.learning.cells.rules.on_arrival import OnArrival
from damavl_jax.learning.cells.rules.skipping import ByAge, ByVisitsHeldUp
from damavl_jax.learning.cells.v_learning import v_learning
from damavl_jax.learning.settings import Given
from damavl_jax.user_code import imports, tracing

Found = TypeVar("Found")


@dataclasses.dataclass(frozen=True, eq=False)
class Algorithm:
    """A complete algorithm: a learner, and a rule for when it may use each late reward.

    Give it to `simulate` or `sweep` as the `algorithm`. Every agent then runs its own copy.

    Args:
        name: The label in results and figures. But if you list it in a sweep as `module:NAME`, that
            text is its label there.
        learner: A `Learner`, such as one from `dm.learners`, or an `Agent`.
        release: A rule from `dm.release`, such as `dm.release.in_order()`.
        shared_draws: Whether the agents share the random draws of the `OutputPolicy`, which
            correlates their actions. If false, each agent draws alone. This changes the gaps but
            not the training. It must be true for an `Agent`.
        settings: Settings that are fixed for this algorithm. They override the preset and the
            `settings` of the run.
    """

    name: str
    learner: Learner | Agent
    release: Rule
    shared_draws: bool = True
    settings: Given = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"an algorithm's name must be some text, not {self.name!r:.60}.")
        if not isinstance(self.learner, Learner | Agent):
            raise InputError(
                f"{self.name}: learner must be a dm.Learner or a dm.Agent, not "
                f"{self.learner!r:.60}."
            )
        if not isinstance(self.release, Rule):
            raise InputError(
                f"{self.name}: release must be a rule such as dm.release.in_order(), with its "
                f"brackets, not {self.release!r:.60}."
            )
        if not isinstance(self.shared_draws, bool):
            raise InputError(f"{self.name}: shared_draws must be True or False.")
        if isinstance(self.learner, Agent):
            self._check_for_agent()
        object.__setattr__(self, "settings", known.check(self.settings, self.learner.settings))

    def _check_for_agent(self) -> None:
        if self.release.skips:
            raise InputError(
                f"{self.name}: an Agent cannot use skipping. That rule gives up on a reward by the "
                "counts of its own step and state, and an Agent keeps none. Use "
                "dm.release.on_arrival(), under which a lost reward holds up nothing."
            )
        if not self.shared_draws:
            raise InputError(
                f"{self.name}: an Agent cannot draw its output policy alone, since it keeps no "
                "order of use for each step and state. Leave shared_draws as True."
            )

    def __repr__(self) -> str:
        values = {k: getattr(x, "__name__", x) for k, x in self.settings.items()}
        more = "" if self.shared_draws else ", shared_draws=False"
        if values:
            more += f", settings={values}"
        return f"Algorithm({self.name!r}, release={self.release!r}{more})"


@dataclasses.dataclass(frozen=True, eq=False)
class Team:
    """An algorithm for each agent. Build one with `team`."""

    members: tuple[Algorithm, ...]

    @property
    def name(self) -> str:
        """Its members' names in order, or for a large team how many have each."""
        names = [member.name for member in self.members]
        if len(names) > 24:
            names = [f"{name} × {count}" for name, count in collections.Counter(names).items()]
        return "+".join(names)

    @property
    def shared_draws(self) -> bool:
        return any(member.shared_draws for member in self.members)

    def __repr__(self) -> str:
        return f"Team({self.name!r}, agents={len(self.members)})"


AlgorithmSpec = str | Algorithm | Team | Agent
Single = str | Algorithm | Learner | Agent

_DELAY, _SKIPPING = v_learning(), v_learning(bonus="skip")
ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        Algorithm("damavl", _DELAY, InOrder()),
        Algorithm("naive", _DELAY, OnArrival(), shared_draws=False),
        Algorithm("naive-shared", _DELAY, OnArrival()),
        Algorithm("skip", _SKIPPING, ByVisitsHeldUp()),
        Algorithm("skip-age", _SKIPPING, ByAge()),
        Algorithm("q-learning", q_learning.LEARNER, OnArrival(), shared_draws=False),
        Algorithm("swap", swap.LEARNER, InOrder()),
        Algorithm("exp3", exp3.LEARNER, OnArrival()),
        Algorithm("tsallis", tsallis.LEARNER, OnArrival()),
        Algorithm("optimistic-hedge", optimistic_hedge.LEARNER, OnArrival()),
        Algorithm("thompson", thompson.LEARNER, OnArrival()),
        Algorithm("epsilon-q", epsilon_q.AGENT, OnArrival()),
        Algorithm("ucb-q", ucb_q.AGENT, OnArrival()),
        Algorithm("ucbvi", ucbvi.AGENT, OnArrival()),
        Algorithm("minimax-q", minimax_q.AGENT, OnArrival()),
        Algorithm("natural-pg", natural_pg.AGENT, OnArrival()),
    )
}


def is_built_in(learner: Learner | Agent) -> bool:
    return any(learner is algorithm.learner for algorithm in ALGORITHMS.values())


def with_identity(inspected: Found, algorithm: Algorithm) -> Found:
    """What was found of a learner, as a `players.Inspected` of the whole algorithm."""
    found: Any = inspected
    with tracing.in_precision(found.dtype):
        rule = tracing.remembered(
            algorithm.release, found.dtype, lambda: algorithm.release.identity(found.dtype)
        )
    # A built-in learner goes by its name, so that its code is free to change.
    built_in = (name for name, each in ALGORITHMS.items() if each.learner is algorithm.learner)
    identity = f"{next(built_in, found.identity)} {rule.lasting}"
    digest = f"{found.digest} {rule}"
    return dataclasses.replace(found, algorithm=algorithm, digest=digest, identity=identity)


def built_in_name(algorithm: Algorithm) -> str | None:
    """The built-in algorithm that it is but for its name and settings, if any."""
    recipe = operator.attrgetter("learner", "release", "shared_draws")
    return next((k for k, x in ALGORITHMS.items() if recipe(x) == recipe(algorithm)), None)


def team(*members: Single | tuple[Single, Given]) -> Team:
    """Give each agent an algorithm of its own.

    In a spec, join the members with `+`, as in `"skip+damavl:eta_scale=2"`. The agents share the
    draws of the output policy unless every member has `shared_draws=False`.

    Args:
        members: One member for each agent, in the game's order. A member is a built-in name, an
            `Algorithm`, a `Learner` or an `Agent`. To give it settings of its own, write the pair
            `(member, settings)`. A bare `Learner` uses its rewards in the order in which they were
            earned, and a bare `Agent` uses them as they arrive.

    Returns:
        A team, to give to `simulate` or `sweep` as the `algorithm`.

    Example:
        >>> import damavl_jax as dm
        >>> dm.team("skip", ("damavl", {"eta_scale": 2}), "q-learning").name
        'skip+damavl:eta_scale=2+q-learning'
    """
    if not members or isinstance(members[0], list):
        raise InputError("give a team one argument for each agent, as in dm.team(*members).")
    pairs = (
        member if isinstance(member, tuple) and len(member) == 2 else (member, {})
        for member in members
    )
    return Team(tuple(_with_settings(single(spec), settings) for spec, settings in pairs))


def load(spec: AlgorithmSpec, folder: str | os.PathLike = "") -> Algorithm | Team:
    """What `damavl`, `skip:c=6`, `skip+naive` or `my_module:NAME` stands for.

    A module is looked for on Python's path, then in `folder`, which is the current one by default.
    """
    if isinstance(spec, Algorithm | Team):
        return spec
    if isinstance(spec, Agent):
        return Algorithm(spec.name, spec, OnArrival())
    if not isinstance(spec, str):
        hint = " Wrap it: dm.Algorithm(name, learner, dm.release.in_order())."
        raise InputError(
            f"algorithm must be a name, a dm.Algorithm, a dm.Agent or a dm.team, not {spec!r:.60}."
            + hint * isinstance(spec, Learner)
        )
    if len(parts := re.split(r"(?<![\d.][eE])\+|\+(?!\d)", spec)) > 1:
        return Team(tuple(single(load(part, folder)) for part in parts))
    name, _, rest = (part.strip() for part in spec.partition(":"))
    if rest and "=" not in rest.partition(":")[0]:
        attribute, _, rest = rest.partition(":")
        found = imports.find("algorithm", f"{name}:{attribute}", folder)
        if not isinstance(found, Algorithm | Team | Agent):
            raise InputError(
                f"algorithm {name}:{attribute} is a {type(found).__name__}, not a dm.Algorithm, a "
                "dm.Agent or a dm.team."
            )
        found = load(found)
    else:
        found = ALGORITHMS[one_of("algorithm", name, ALGORITHMS)]
    options = specs.parse_options(rest, f"algorithm {spec!r}")
    return _with_settings(single(found), options) if options else found


def for_continuing(algorithm: Algorithm, game: str = "a game with a discount") -> Algorithm:
    """The algorithm as it plays a game that never ends. Refuses one that needs a horizon."""
    learner = getattr(algorithm.learner, "as_agent", algorithm.learner)
    if not isinstance(learner, Agent) or getattr(learner, "needs_horizon", False):
        raise InputError(
            f"algorithm {algorithm.name!r} needs a horizon, and {game} continues for ever. Give a "
            "horizon and no discount, as with dm.games.load(game, horizon=20) or --horizon 20. Or "
            "use an Agent that needs none, such as epsilon-q, minimax-q or natural-pg."
        )
    if learner is algorithm.learner:
        return algorithm
    return dataclasses.replace(algorithm, learner=learner, release=OnArrival(), shared_draws=True)


def members_of(algorithm: Algorithm | Team) -> tuple[Algorithm, ...]:
    return algorithm.members if isinstance(algorithm, Team) else (algorithm,)


def given(algorithm: Algorithm, preset: str, overrides: Given, horizon: int) -> Given:
    """The settings that are not left to the preset. Other learners' own are ignored."""
    own = algorithm.learner.presets.get(known.check_preset(preset), {})
    defaults = {**algorithm.learner.settings, **(own(horizon) if callable(own) else own)}
    mine = {k: x for k, x in overrides.items() if k in known.NAMES or k in defaults}
    values = {**defaults, **mine, **algorithm.settings}
    for name, allowed in getattr(algorithm.learner, "ranges", {}).items():
        allowed.check(algorithm.name, name, values[name])
    return values


def output_draws(algorithm: Algorithm | Team) -> str:
    """`shared`, or for agents who draw alone each member's order of use, joined by commas."""
    orders = ("in_order" if x.release.keeps_order else "on_arrival" for x in members_of(algorithm))
    return "shared" if algorithm.shared_draws else ",".join(orders)


def assign(algorithm: Algorithm | Team, agents: int) -> list[tuple[Algorithm, tuple[int, ...]]]:
    """Each distinct algorithm, with the agents that follow it."""
    members = algorithm.members if isinstance(algorithm, Team) else [algorithm] * agents
    if len(members) != agents:
        raise InputError(
            f"the team {algorithm.name} has {len(members)} members, but the game has {agents} "
            "agents. Give one for each."
        )
    keys = [(each.learner, each.release, each.settings) for each in members]
    firsts = [keys.index(key) for key in keys]
    return [
        (members[first], tuple(agent for agent in range(agents) if firsts[agent] == first))
        for first in sorted(set(firsts))
    ]


def own_settings(algorithm: Algorithm | Team) -> list[str]:
    """The names that its learners declare."""
    names = (name for member in members_of(algorithm) for name in member.learner.settings)
    return list(dict.fromkeys(names))


def single(spec: Single | Team) -> Algorithm:
    if isinstance(spec, Learner):
        return Algorithm(spec.name, spec, InOrder())
    if isinstance(found := load(spec), Team):
        raise InputError(f"{found.name} is a team, and one algorithm is needed here.")
    return found


def _with_settings(algorithm: Algorithm, settings: Given) -> Algorithm:
    if not (checked := known.check(settings, algorithm.learner.settings)):
        return algorithm
    texts = (
        f"{k}={getattr(x, '__name__', 'schedule') if callable(x) else f'{x:.12g}'}"
        for k, x in checked.items()
    )
    name = f"{algorithm.name}{',' if ':' in algorithm.name else ':'}{','.join(texts)}"
    return dataclasses.replace(algorithm, name=name, settings={**algorithm.settings, **checked})
