"""A search for the games and delays that hurt an algorithm most."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from damavl_jax.api.simulate import progress_bar
from damavl_jax.delays import patterns
from damavl_jax.delays.model import DelayModel
from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.evaluation import tree
from damavl_jax.games.game import Game
from damavl_jax.learning import algorithms
from damavl_jax.learning.algorithms import AlgorithmSpec
from damavl_jax.learning.settings import check
from damavl_jax.simulation.preparing import MAX_EPISODES
from damavl_jax.studies import candidates as pool
from damavl_jax.studies import intervals
from damavl_jax.studies.candidates import Candidate, Space
from damavl_jax.studies.contest import Contest, as_dataset

LONGER, MORE_SEEDS = 10, 2
"""A confirmation has this many times the search's episodes, and its seeds."""

_PARENTS = 8
_SEARCH_RECORDS, _CONFIRMATION_RECORDS = 16, 100


@dataclasses.dataclass(frozen=True, eq=False)
class HardCase:
    """A game and its delays. A score is the excess gap, averaged over a run's second half."""

    game: Game
    delays: DelayModel
    search_score: float  # too high on average, since the search picked it
    score: intervals.Interval  # `mean`, `low` and `high` (95%) of the confirmation
    result: xr.Dataset = dataclasses.field(repr=False)  # the confirmation, by `algorithm`


def find_hard_cases(
    algorithm: AlgorithmSpec,
    against: AlgorithmSpec | None = "damavl",
    candidates: int = 2_000,
    *,
    policy: str = "output",
    episodes: int = 5_000,
    seeds: int = 32,
    rounds: int = 6,
    keep: int = 3,
    agents: int = 2,
    actions: int = 3,
    horizon: int = 1,
    states: int = 1,
    d_max: int = 60,
    preset: str = "paper",
    settings: Mapping[str, Any] | None = None,
    search_seed: int = 0,
    engine: str = "auto",
    progress: bool = True,
) -> list[HardCase]:
    """Search for small games and periodic delays on which an algorithm does badly.

    A *candidate* is a game with a pattern of delays for each agent. Its score is the exact gap of
    `algorithm` minus that of `against`, averaged over the second half of a run.

    The first round draws half of the candidates at random, from general-sum, cooperative, zero-sum,
    coordination and cyclic games. Each later round scores the best ones again on new seeds,
    together with mutations of them. At the end, the winners are confirmed in runs that are ten
    times as long, on twice as many fresh seeds.

    Args:
        algorithm: The algorithm to find hard cases for, as for `simulate`.
        against: The algorithm to compare it with, on the same seeds. With None, the score is the
            gap of `algorithm` alone.
        candidates: The number of candidates over all rounds.
        policy: `output` to score by `output_gap`, or `episode` to score by `episode_gap`.
        episodes: The length of each run during the search.
        seeds: The number of runs for each candidate during the search.
        rounds: The number of rounds, including the first.
        keep: The number of winners to confirm and return.
        agents, actions, horizon, states: The sizes of every game. They must be small enough for the
            exact gap.
        d_max: The longest delay. No reward is lost.
        preset, settings, engine, progress: As for `simulate`. They apply to both algorithms.
        search_seed: The seed from which the candidates are drawn.

    Returns:
        A list of the winners, hardest first. Each has these attributes:

        - `game` and `delays` can be given to `simulate`.
        - `score` has the confirmed `mean`, and the ends `low` and `high` of its 95% interval.
        - `search_score` is the score during the search. It is too high on average, because the
          search picked the highest.
        - `result` is the Dataset of the confirming runs, with an `algorithm` axis.

    Example:
        >>> import damavl_jax as dm
        >>> cases = dm.find_hard_cases("naive", candidates=20, episodes=200, rounds=2, keep=1)
        >>> cases[0].result.output_gap.shape
        (2, 64, 100)
    """
    names = [algorithms.load(spec) for spec in (algorithm, against) if spec is not None]
    if algorithm == against:
        raise InputError(f"against is {names[0].name!r} too. Name another algorithm, or None.")
    own = [name for each in names for name in algorithms.own_settings(each)]
    variable = one_of("policy", policy, ("episode", "output")) + "_gap"
    episodes = whole("episodes", episodes, 1, MAX_EPISODES // LONGER)
    seeds, keep = whole("seeds", seeds, 1, 10_000), whole("keep", keep, 1, 1_000)
    counts = _round_sizes(whole("candidates", candidates, 1, 10**6), whole("rounds", rounds, 1))
    space = _space(agents, actions, horizon, states, d_max)
    rng = np.random.default_rng(whole("search_seed", search_seed))

    slowest = (patterns.Pattern("constant", space.d_max),) * space.agents
    largest = pool.build(space, pool.draw(rng, space)._replace(patterns=slowest))
    contest = Contest(tuple(names), variable, preset, check(settings, own), engine)
    contest = contest.fitted(largest, LONGER * episodes, seeds)

    parents = max(_PARENTS, keep)
    runs = sum(counts) + parents * (len(counts) - 1) + keep * LONGER * MORE_SEEDS
    with progress_bar(runs * len(names) * seeds * episodes, progress) as advance:
        best: list[tuple[float, Candidate]] = []
        for index, count in enumerate(counts):
            generation = _generation(rng, space, [candidate for _, candidate in best], count)
            fresh = index * seeds + np.arange(seeds)
            best = _ranked(contest, space, generation, episodes, fresh, advance)[:parents]
        fresh = len(counts) * seeds + np.arange(MORE_SEEDS * seeds)
        return _confirm(contest, space, best[:keep], LONGER * episodes, fresh, advance)


def _round_sizes(candidates: int, rounds: int) -> list[int]:
    if 2 * (rounds - 1) > candidates:
        raise InputError(
            f"{candidates:,} candidates are too few for {rounds:,} rounds. "
            f"Raise candidates, or set rounds={candidates // 2 + 1}."
        )
    later = [candidates // (2 * (rounds - 1)) for _ in range(rounds - 1)]
    return [candidates - sum(later), *later]


def _space(agents: int, actions: int, horizon: int, states: int, d_max: int) -> Space:
    space = Space(
        whole("agents", agents, 1, 16),
        whole("actions", actions, 2, 1_000),
        whole("horizon", horizon, 1, tree.MAX_HORIZON),
        whole("states", states, 1, 100),
        whole("d_max", d_max, 0, 10_000),
    )
    if space.horizon == 1 and space.states > 1:
        raise InputError("a game of one step stays in its first state. Raise horizon, or states=1.")
    joint = space.actions**space.agents
    size = sum(joint * (joint * space.states) ** step for step in range(space.horizon))
    if size > tree.DEFAULT_BUDGET:
        raise InputError(
            f"the search needs exact gaps, and these games' history trees have over "
            f"{tree.DEFAULT_BUDGET:,} entries. Lower agents, actions, horizon or states."
        )
    return space


def _generation(
    rng: np.random.Generator, space: Space, parents: list[Candidate], count: int
) -> list[Candidate]:
    """The parents and `count` mutations of them, or new draws if there are none. No repeats."""
    if parents:
        new = [pool.mutate(rng, space, parents[i % len(parents)]) for i in range(count)]
    else:
        new = [pool.draw(rng, space) for _ in range(count)]
    return list({candidate.key: candidate for candidate in parents + new}.values())


def _ranked(
    contest: Contest,
    space: Space,
    generation: list[Candidate],
    episodes: int,
    seeds: np.ndarray,
    on_progress: Callable[[int], Any],
) -> list[tuple[float, Candidate]]:
    problems = [pool.build(space, candidate) for candidate in generation]
    played = contest.play(problems, episodes, _SEARCH_RECORDS, seeds, on_progress)
    scores = [float(contest.excess(runs).mean()) for runs in played]
    return sorted(zip(scores, generation, strict=True), key=lambda pair: -pair[0])


def _confirm(
    contest: Contest,
    space: Space,
    best: list[tuple[float, Candidate]],
    episodes: int,
    seeds: np.ndarray,
    on_progress: Callable[[int], Any],
) -> list[HardCase]:
    problems = [pool.build(space, candidate) for _, candidate in best]
    played = contest.play(problems, episodes, _CONFIRMATION_RECORDS, seeds, on_progress)
    cases = [
        HardCase(*problem, score, intervals.of_mean(contest.excess(runs)), as_dataset(runs, seeds))
        for (score, _), problem, runs in zip(best, problems, played, strict=True)
    ]
    return sorted(cases, key=lambda case: -case.score.mean)
