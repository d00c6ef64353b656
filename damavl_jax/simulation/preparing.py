"""From the arguments of `simulate` to a `Job`."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Sequence

import jax
import numpy as np

from damavl_jax import delays as delay_models
from damavl_jax import games
from damavl_jax.delays import dependent
from damavl_jax.delays import model as delay_model
from damavl_jax.delays.model import DelayModel, Drawing
from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.evaluation import kinds, tree, unvisited
from damavl_jax.evaluation.gap import INDEPENDENT, SWAPS, Gap
from damavl_jax.evaluation.names import GAPS
from damavl_jax.games import noise as noises
from damavl_jax.games import steps
from damavl_jax.games.discounting import Discount
from damavl_jax.games.dynamics import Dynamics, Sizes
from damavl_jax.games.game import Game
from damavl_jax.games.noise import NoiseSpec
from damavl_jax.learning import algorithms
from damavl_jax.learning import settings as known
from damavl_jax.learning.agents import facts
from damavl_jax.learning.agents import inspection as agent_inspection
from damavl_jax.learning.agents.agent import Agent
from damavl_jax.learning.agents.calls import InspectedAgent
from damavl_jax.learning.algorithms import Algorithm, AlgorithmSpec, Team
from damavl_jax.learning.cells import inspection as cell_inspection
from damavl_jax.learning.players import Group, Inspected
from damavl_jax.learning.settings import Given, Settings
from damavl_jax.simulation import continuing, doubts, requests, sizes, summing, variables
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.requests import Measure
from damavl_jax.simulation.structure import RunInputs, Structure
from damavl_jax.user_code import tracing

PRECISIONS = ("float32", "float64")
MAX_EPISODES = 10**9
MAX_SEED = 2**32 - 1
LOG_RECORDS = 100

GameSpec = Game | str | os.PathLike
DelaySpec = DelayModel | str | os.PathLike | None
Record = int | str | Sequence[int] | np.ndarray


def prepare(
    game: GameSpec,
    delays: DelaySpec = None,
    algorithm: AlgorithmSpec = "damavl",
    episodes: int = 50_000,
    *,
    preset: str = "paper",
    settings: Given | None = None,
    gap: str = "auto",
    record: Record = 100,
    precision: str = "float32",
    observe_c: bool = False,
    tree_budget: int = tree.DEFAULT_BUDGET,
    measure: Measure = None,
    noise: NoiseSpec = None,
    discount: Discount | None = None,
    first_episodes: int | None = None,
) -> Job:
    """Check the arguments of `simulate`, and lay out the game for them."""
    chosen, (measures, functions) = algorithms.load(algorithm), requests.read(measure)
    one_of("gap", gap, GAPS)
    one_of("precision", precision, PRECISIONS)
    episodes = whole("episodes", episodes, 1, MAX_EPISODES)
    stops = record_points(record, episodes)
    overrides = _overrides(settings, chosen)
    game = games.load(game, discount=discount)
    model = delay_models.load(default_delays(game) if delays is None else delays)
    delay_model.check_fit(model, shape := Sizes.of(game))
    noisy = noises.load(noise, precision)
    shortfalls = requests.shortfalls(game, precision) if "regret" in measures else None

    def resolved(given: Given) -> Settings:
        return known.resolve(preset, given, shape, first_episodes or episodes, model.d_max)

    groups, values, told = [], [], {}
    for index, (own, agents) in enumerate(algorithms.assign(chosen, game.agents)):
        values.append(resolved(algorithms.given(own, preset, overrides, game.horizon)))
        inspected = _inspected(own, game, precision, values[-1])
        groups.append(Group(learner=inspected, agents=agents))
        if isinstance(inspected, InspectedAgent):
            told[index] = facts.of_group(game, inspected, agents, values[-1])

    asked, stationary = (gap, whole("tree_budget", tree_budget), chosen.shared_draws), None
    if game.discount is None:
        gap_kind, kind = tracing.remembered(game, asked, lambda: kinds.affordable(game, *asked))
        dynamics, gaps = _laid_out(game, kind, measures, groups, precision)
    else:  # The run streams no gap, and needs no expectations for one.
        stationary = continuing.evaluator(game, gap, measures)
        gap_kind, kind = "exact" if stationary else "none", None
        dynamics, gaps = _laid_out(game, kind, (), groups, precision)
    # Only the exact gap can judge agents who draw alone. Any other gives them shared draws.
    shared = chosen.shared_draws or kind not in (INDEPENDENT, None)

    units = tracing.remembered(game, "units", lambda: steps.units(game))
    drawing = Drawing.of(model.sampler, game.agents, precision)
    sampled = dataclasses.replace(model, bursts=dependent.bursts(model, shape, units, precision))
    pending, history = sizes.first_buffers(sampled, groups, game.agents, episodes, bool(observe_c))
    delayed_steps = game.horizon if model.delayed_steps is None else model.delayed_steps
    summed = model.summed and delayed_steps > 0
    if model.summed:
        summing.check(groups)
    structure = Structure(
        steps=dynamics.steps,
        groups=tuple(groups),
        drawing=drawing,
        random_delays=model.random or (model.per_episode and dynamics.steps.width(0) > 1),
        delayed_steps=0 if summed else delayed_steps,
        noise=noisy,
        dtype=precision,
        gap=kind,
        observe_c=bool(observe_c),
        measures=measures,
        pending=pending,
        history=history,
        own_measures=requests.own_measures(functions, shape, precision),
        constant_delay=model.constant and bool(told or summed),
        per_episode=model.per_episode,
        summed=summed,
        delays_read_visit=model.reads_visit or not told,
        appraised=stationary is not None,
    )
    as_floats = functools.partial(jax.tree.map, np.dtype(precision).type)
    for_noise = noisy and tracing.remembered(game, noisy.name, lambda: noisy.numbers(game))
    inputs = RunInputs(
        game=dynamics,
        gaps=gaps,
        settings=as_floats(tuple(values)),
        delays=model.parameters,
        losses=delay_model.losses(model) if model.random else None,
        noise=as_floats(for_noise),
        facts=told or None,
        shortfalls=shortfalls,
        unreached=requests.unreached(game, dynamics) if told and "policy" in measures else None,
        units=as_floats(units) if summed else None,
    )
    doubtful = doubts.find(game, structure)
    for doubt in doubtful:
        warnings.warn(doubt, stacklevel=3)
    if gap == "auto" and (cost := doubts.of_default_gap(game, kind, len(stops), episodes)):
        warnings.warn(cost, stacklevel=3)
    inputs = inputs._replace(unvisited=_unvisited(dynamics, gaps, precision))
    job = Job(
        game=game,
        delays=model,
        algorithm=chosen,
        preset=preset,
        overrides=overrides,
        settings=values[0] if len(values) == 1 else resolved(overrides),
        group_settings=tuple(values),
        episodes=episodes,
        first_episodes=first_episodes or episodes,
        stops=stops,
        gap_kind=gap_kind,
        output_rule="shared" if shared else "independent",
        units=units,
        structure=structure,
        inputs=inputs,
        stationary=stationary,
        doubts=doubtful,
    )
    variables.of(job)  # It refuses names that clash.
    return job


def _inspected(algorithm: Algorithm, game: Game, precision: str, settings: Settings) -> Inspected:
    continues, shape = game.discount is not None, Sizes.of(game)
    if continues:
        algorithm = algorithms.for_continuing(algorithm, game.name)
    if isinstance(algorithm.learner, Agent):
        return agent_inspection.inspect(algorithm, shape, precision, settings, continues)
    return cell_inspection.inspect(algorithm, shape, precision, settings)


def _overrides(settings: Given | None, algorithm: Algorithm | Team) -> dict:
    overrides = known.check(settings, algorithms.own_settings(algorithm))
    for name in overrides:
        if all(name in own.settings for own in algorithms.members_of(algorithm)):
            text = f"the setting {name} has no effect: {algorithm.name} has its own."
            warnings.warn(text, stacklevel=4)
    return overrides


def _laid_out(
    game: Game, kind: str | None, measures: Sequence[str], groups: Sequence[Group], precision: str
) -> tuple[Dynamics, dict[str, Gap]]:
    """The game's arrays, and those of each kind of gap that is evaluated."""
    streamed = [kind] if kind else []
    if "ce_gap" in measures:
        streamed.append(SWAPS)
    needs = [name for name in measures if name in ("nash_gap", "ce_gap")]
    if any("expected_rewards" in group.learner.reads for group in groups):
        needs.append("a learner that reads feedback.expected_rewards")
    for need in needs:
        kinds.require_expectations(game, need)
    wanted = tuple(streamed), precision, bool(needs)
    return tracing.remembered(game, wanted, lambda: kinds.lay_out(game, *wanted))


def _unvisited(dynamics: Dynamics, gaps: dict[str, Gap], precision: str) -> dict:
    """This can take long, so it comes after all checks and warnings."""

    def find() -> dict:
        return {kind: unvisited.if_costly(gap, dynamics, precision) for kind, gap in gaps.items()}

    return tracing.remembered(dynamics, "unvisited", find)


def default_delays(game: Game) -> str:
    return _own_delays().get(game.fingerprint, "none")


@functools.cache
def _own_delays() -> dict[str, str]:
    return {games.paper().fingerprint: "paper", games.hard_cycle().fingerprint: "hard-cycle"}


def record_points(record: Record, episodes: int) -> np.ndarray:
    """The ascending episodes that `record` names. The last is always K."""
    if isinstance(record, str):
        if one_of("record", record, ["all", "log"]) == "log":
            return np.unique(np.geomspace(1, episodes, LOG_RECORDS).round().astype(np.int64))
        record = episodes
    if np.ndim(record) == 0:
        count = min(whole("record", record, 1), episodes)
        if count > 10**8:
            raise InputError(f"{count:,} records cannot fit in memory. Lower record.")
        return np.arange(1, count + 1) * episodes // count
    points = [whole("each episode in record", k, 1, episodes) for k in record]  # type: ignore[union-attr]
    return np.unique([*points, episodes])


def seed_list(seeds: int | Sequence[int] | np.ndarray, first_seed: int = 0) -> np.ndarray:
    """`seeds` consecutive seeds from `first_seed`, or the listed ones."""
    first = whole("first_seed", first_seed, 0, MAX_SEED)
    if np.ndim(seeds) == 0:
        count = whole("seeds", seeds, 1, min(10**8, MAX_SEED + 1 - first))
        return first + np.arange(count, dtype=np.int64)
    listed = [whole("each seed", seed, 0, MAX_SEED) for seed in seeds]  # type: ignore[union-attr]
    if not listed or len(set(listed)) < len(listed) or first:
        raise InputError("a list of seeds must be non-empty, without repeats or a first_seed.")
    return np.array(listed, np.int64)
