"""One configuration, checked and ready to run for any seeds."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from damavl_jax import delays as delay_models
from damavl_jax import games, tracing
from damavl_jax.delays import dependent
from damavl_jax.delays import model as delay_model
from damavl_jax.delays.model import DelayModel, Drawing
from damavl_jax.errors import InputError, is_list, one_of, whole
from damavl_jax.evaluation import kinds, tree
from damavl_jax.evaluation.gap import EMPIRICAL, INFORMED, SWAPS
from damavl_jax.games import noise as noises
from damavl_jax.games import steps
from damavl_jax.games.dynamics import Sizes, Units
from damavl_jax.games.game import Game
from damavl_jax.games.noise import NoiseSpec
from damavl_jax.learning import algorithms, fitted
from damavl_jax.learning import settings as known
from damavl_jax.learning.agents import Group
from damavl_jax.learning.algorithms import Algorithm, AlgorithmSpec, Team
from damavl_jax.simulation import buffers
from damavl_jax.simulation.state import Inputs, Structure

GAPS = ("auto", "exact", "informed", "empirical", "none")
PRECISIONS = ("float32", "float64")
MEASURES = ("policy", "nash_gap", "ce_gap", "returns", "regret")
MAX_EPISODES = 10**9
MAX_SEED = 2**32 - 1
LOG_RECORDS = 100

GameSpec = Game | str | os.PathLike
DelaySpec = DelayModel | str | os.PathLike | None
Record = int | str | Sequence[int] | np.ndarray
Measure = str | Sequence[str] | None


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    game: Game
    delays: DelayModel
    algorithm: Algorithm | Team
    preset: str
    overrides: dict[str, Any]
    settings: known.Settings  # of all agents; in a mixed team, before a member's own
    group_settings: tuple[known.Settings, ...]
    episodes: int
    first_episodes: int  # the K in ι, which stays when a sweep is made longer
    stops: np.ndarray  # the episodes at which to record
    gap_kind: str  # exact, informed, empirical or none
    output_rule: str  # shared or independent
    units: Units
    structure: Structure
    inputs: Inputs

    @functools.cached_property
    def shapes(self) -> tuple:
        """Equal for jobs that can share a batch, given equally large buffers."""
        leaves, nesting = jax.tree.flatten(self.inputs)
        arrays = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        recorded = self.game.states * ("policy" in self.structure.measures), self.stops.tobytes()
        return self.structure._replace(pending=0, history=0), nesting, arrays, recorded

    @property
    def visits(self) -> int:
        """Of one run, counting each agent's."""
        return self.episodes * self.game.horizon * self.game.agents

    def resized(self, **sizes: int) -> "Job":
        """The same job with another `pending` or `history`, which do not affect results."""
        return dataclasses.replace(self, structure=self.structure._replace(**sizes))  # type: ignore[arg-type]


def prepare(
    game: GameSpec,
    delays: DelaySpec = None,
    algorithm: AlgorithmSpec = "damavl",
    episodes: int = 50_000,
    *,
    preset: str = "paper",
    settings: Mapping[str, Any] | None = None,
    gap: str = "auto",
    record: Record = 100,
    precision: str = "float32",
    observe_c: bool = False,
    tree_budget: int = tree.DEFAULT_BUDGET,
    measure: Measure = None,
    noise: NoiseSpec = None,
    first_episodes: int | None = None,
) -> Job:
    """Check the arguments of `simulate`, and lay out the game for them."""
    chosen, measures = algorithms.load(algorithm), measure_names(measure)
    one_of("gap", gap, GAPS)
    one_of("precision", precision, PRECISIONS)
    episodes = whole("episodes", episodes, 1, MAX_EPISODES)
    stops = record_points(record, episodes)
    overrides = known.check(settings, algorithms.own_settings(chosen))
    for name in overrides:
        if all(name in own.settings for own in algorithms.members_of(chosen)):
            warnings.warn(
                f"the setting {name} has no effect: {chosen.name} has its own.", stacklevel=3
            )
    game = games.load(game)
    model = delay_models.load(default_delays(game) if delays is None else delays)
    delay_model.check_fit(model, sizes := Sizes.of(game))
    noisy = noises.load(noise, precision)
    noises.warn_if_surprising(noisy, game)
    if "regret" in measures and game.horizon > 1:
        raise InputError(
            f"regret is for games of one step, and {game.name} has {game.horizon}. For a longer "
            "game, gap='empirical' measures the best deviation from the play as it happened."
        )
    planned = first_episodes or episodes

    def resolved(given: Mapping[str, Any]) -> known.Settings:
        return known.resolve(preset, given, sizes, planned, model.d_max)

    groups, values = [], []
    for own, agents in algorithms.assign(chosen, game.agents):
        values.append(resolved(algorithms.given(own, preset, overrides, game.horizon)))
        groups.append(Group(fitted.fit(own, sizes, precision, values[-1]), agents))
    common = values[0] if len(values) == 1 else resolved(overrides)

    budget = whole("tree_budget", tree_budget)
    asked = gap, budget, chosen.shared_draws
    gap_kind, kind = tracing.remembered(game, asked, lambda: kinds.affordable(game, *asked))
    shared = chosen.shared_draws or kind in (INFORMED, EMPIRICAL)
    streamed = (*filter(None, [kind]), *[SWAPS] * ("ce_gap" in measures))
    needs = [name for name in measures if name in ("nash_gap", "ce_gap")]
    if any("expected_rewards" in group.learner.asked for group in groups):
        needs.append("a learner that reads feedback.expected_rewards")
    for need in needs:
        kinds.require_expectations(game, need)
    wanted = streamed, precision, bool(needs)
    dynamics, gaps = tracing.remembered(game, wanted, lambda: kinds.lay_out(game, *wanted))

    rules = [group.learner.algorithm.release for group in groups]
    units = tracing.remembered(game, "units", lambda: steps.units(game))
    drawing = Drawing.of(model.sampler, game.agents, precision)
    sized = dataclasses.replace(model, groups=dependent.groups(model, sizes, units, precision))
    structure = Structure(
        dynamics.steps,
        tuple(groups),
        drawing,
        model.random,
        game.horizon if model.delayed_steps is None else model.delayed_steps,
        precision,
        kind,
        bool(observe_c),
        measures,
        *buffers.first_sizes(sized, rules, game.agents, episodes, bool(observe_c)),
        noisy,
    )
    chain = delay_model.losses(model) if model.random else None
    numbers = (
        tuple(values),
        noisy and tracing.remembered(game, noisy.name, lambda: noisy.numbers(game)),
    )
    scalars, *more = jax.tree.map(np.dtype(precision).type, numbers)
    return Job(
        game, model, chosen, preset, overrides, common, tuple(values), episodes, planned,
        stops, gap_kind, "shared" if shared else "independent",
        units, structure, Inputs(dynamics, gaps, scalars, model.parameters, chain, None, *more),
    )  # fmt: skip


def default_delays(game: Game) -> str:
    return _own_delays().get(game.fingerprint, "none")


@functools.cache
def _own_delays() -> dict[str, str]:
    return {games.paper().fingerprint: "paper", games.hard_cycle().fingerprint: "hard-cycle"}


def measure_names(measure: Measure) -> tuple[str, ...]:
    listed = measure if is_list(measure) else [] if measure is None else [measure]
    names = {one_of("measure", name, MEASURES) for name in listed}
    return tuple(name for name in MEASURES if name in names)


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
