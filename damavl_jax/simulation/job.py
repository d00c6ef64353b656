"""One configuration, checked and ready to run for any seeds."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from damavl_jax import delays as delay_models
from damavl_jax import games
from damavl_jax.delays import model as delay_model
from damavl_jax.delays.model import DelayModel
from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.evaluation import stream, tree
from damavl_jax.games import steps
from damavl_jax.games.game import Game
from damavl_jax.learning import settings as learner_settings
from damavl_jax.learning.algorithms import ALGORITHMS
from damavl_jax.learning.update import Method
from damavl_jax.simulation import layout, state
from damavl_jax.simulation.state import Inputs, State, Structure

GAPS = ("auto", "exact", "informed", "none")
PRECISIONS = ("float32", "float64")
MAX_EPISODES = 10**9
MAX_SEED = 2**32 - 1
FEWEST_SLOTS = 32

GameSpec = Game | str | os.PathLike
DelaySpec = DelayModel | str | os.PathLike | None
Record = int | str | Sequence[int] | np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    game: Game
    delays: DelayModel
    algorithm: str
    preset: str
    overrides: dict[str, Any]
    settings: learner_settings.Settings
    episodes: int
    stops: np.ndarray  # the episodes at which to record
    gap_kind: str  # exact, informed or none
    output_rule: str  # shared or independent
    units: steps.Units
    structure: Structure  # for one lane; `tiling` chooses how many
    inputs: Inputs

    @property
    def shapes(self) -> tuple:
        """Equal for jobs that can share a compilation, given equally large buffers."""
        leaves, nesting = jax.tree.flatten(self.inputs)
        arrays = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        return self.structure._replace(lanes=1, flight=0, lag=0), nesting, arrays

    @property
    def abstract_state(self) -> State:
        """The shapes and dtypes of a tile's state, found without allocating it."""
        return _abstract_state(self.structure, *self.shapes[1:])

    def resized(self, **sizes: int) -> "Job":
        """The same job with other `lanes`, `flight` or `lag`, which do not affect results."""
        return dataclasses.replace(self, structure=self.structure._replace(**sizes))  # type: ignore[arg-type]


@functools.lru_cache(maxsize=64)
def _abstract_state(structure: Structure, nesting: Any, arrays: tuple) -> State:
    inputs = jax.tree.unflatten(nesting, [jax.ShapeDtypeStruct(*array) for array in arrays])
    seeds = jax.ShapeDtypeStruct((structure.lanes,), np.uint32)
    with jax.enable_x64(structure.dtype == "float64"):
        return jax.eval_shape(functools.partial(state.init, structure), inputs, seeds)


def prepare(
    game: GameSpec,
    delays: DelaySpec = None,
    algorithm: str = "damavl",
    episodes: int = 50_000,
    *,
    preset: str = "paper",
    settings: Mapping[str, Any] | None = None,
    gap: str = "auto",
    record: Record = 100,
    precision: str = "float32",
    observe_c: bool = False,
    tree_budget: int = tree.DEFAULT_BUDGET,
) -> Job:
    """Check the arguments of `simulate`, and lay out the game for them."""
    one_of("algorithm", algorithm, ALGORITHMS)
    one_of("gap", gap, GAPS)
    one_of("precision", precision, PRECISIONS)
    episodes = whole("episodes", episodes, 1, MAX_EPISODES)
    stops = record_points(record, episodes)
    overrides = learner_settings.check(settings)
    game = games.load(game)
    model = delay_models.load(default_delays(game) if delays is None else delays)
    delay_model.check_fit(model, agents=game.agents, steps=game.horizon, states=game.states)

    shape = learner_settings.Shape(
        game.agents, game.horizon, game.states, max(game.actions), episodes
    )
    values, recipe = learner_settings.resolve(preset, overrides, shape, model.d_max)
    gap_kind = _gap_kind(game, gap, whole("tree_budget", tree_budget))
    shared = ALGORITHMS[algorithm].shares_draws or gap_kind == "informed"
    evaluator = {"none": None, "informed": stream.INFORMED, "exact": stream.EXACT}[gap_kind]
    outline, tables = layout.build(
        game, stream.INDEPENDENT if evaluator and not shared else evaluator, precision
    )

    # A draw can pass the quantile that d_max is for an unbounded model. Buffers grow if it does.
    longest = model.d_max if model.bounded else 2 * model.d_max
    lag = ALGORITHMS[algorithm].rule.lag(longest, model.loses, episodes)
    structure = Structure(
        outline,
        Method(algorithm, recipe, game.horizon, shape.actions),
        model.sampler,
        model.random,
        game.horizon if model.delayed_steps is None else model.delayed_steps,
        precision,
        bool(observe_c),
        lanes=1,
        flight=slots_for(min(_most_in_flight(model), episodes)),
        lag=slots_for(min(lag, episodes)),
    )
    chain = delay_model.losses(model) if model.random else None
    scalars = jax.tree.map(np.dtype(precision).type, values)
    inputs = Inputs(tables, scalars, model.parameters, chain)
    rule = "shared" if shared else "independent"
    return Job(
        game, model, algorithm, preset, overrides, values, episodes, stops, gap_kind, rule,
        steps.units(game), structure, inputs,
    )  # fmt: skip


def default_delays(game: Game) -> str:
    own = {games.paper().fingerprint: "paper", games.hard_cycle().fingerprint: "hard-cycle"}
    return own.get(game.fingerprint, "none")


def slots_for(count: int) -> int:
    """A power of two, so that nearby delays share a compilation."""
    return max(FEWEST_SLOTS, 1 << count.bit_length())


def _most_in_flight(model: DelayModel) -> int:
    """About the mean delay is in flight, which is far below the quantile of a heavy tail."""
    return model.d_max + 1 if model.bounded else min(model.d_max + 1, 255)


def record_points(record: Record, episodes: int) -> np.ndarray:
    """The ascending episodes that `record` names. The last is always K."""
    if isinstance(record, str):
        one_of("record", record, ["all"])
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


def _gap_kind(game: Game, gap: str, budget: int) -> str:
    if gap in ("informed", "none"):
        return gap
    if game.horizon > tree.MAX_HORIZON:
        obstacle = f"it is limited to {tree.MAX_HORIZON} steps, and this game has {game.horizon}"
    elif (size := tree.size(steps.split(game))) > budget:
        obstacle = (
            f"the history tree has {size:,.12g} entries, and tree_budget allows {budget:,}"
            if size < 1e12
            else f"the history tree has {size:.2g} entries, and tree_budget allows {budget:,}"
        )
    else:
        return "exact"
    if gap == "exact":
        raise InputError(
            f"the exact gap is out of reach: {obstacle}. Use the informed gap, an upper bound "
            "(for naive, of the shared output rule); the Markov gap bounds it from below."
        )
    return "informed"
