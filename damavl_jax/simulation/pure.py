"""One run as pure functions over pytrees, for use inside your own `jit`, `vmap` and `scan`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.evaluation import tree
from damavl_jax.learning.records import NEVER
from damavl_jax.learning.settings import Settings
from damavl_jax.simulation import episode, measure, state
from damavl_jax.simulation.job import DelaySpec, GameSpec, prepare, slots_for

_TRACEABLE = ("d_max", "c", "bonus_scale", "eta_scale", "gamma_scale", "centre", "monotone")


class RunState(NamedTuple):
    """Treat it as opaque."""

    run: state.State
    settings: Settings


class Episode(NamedTuple):
    """One episode, with the arrays that `trace` describes."""

    states: Array  # [H]
    actions: Array  # [H, M]
    delays: Array  # [H, M]
    policies: Array  # [H, M, A]
    used: Array  # [H, M]
    skipped: Array  # [H, M]
    holding: Array  # [H, M]
    upper: Array  # [H, M]
    lower: Array  # [H, M]
    ok: Array  # []: false once a buffer has been full or a delay invalid


class Gaps(NamedTuple):
    """In the game's own units, and NaN if the run is not `ok`."""

    episode_gap: Array  # []
    output_gap: Array  # []
    value: Array  # [M]
    gain: Array  # [M]
    output_value: Array  # [M]
    output_gain: Array  # [M]


class Simulator(NamedTuple):
    init: Callable[..., RunState]
    step: Callable[[RunState], tuple[RunState, Episode]]
    evaluate: Callable[[RunState], Gaps]
    gap_kind: str


def simulator(
    game: GameSpec,
    delays: DelaySpec = None,
    algorithm: str = "damavl",
    episodes: int = 50_000,
    *,
    preset: str = "paper",
    settings: Mapping[str, Any] | None = None,
    gap: str = "auto",
    precision: str = "float32",
    tree_budget: int = tree.DEFAULT_BUDGET,
    buffer: int | None = None,
) -> Simulator:
    """The functions `init(seed, **settings)`, `step(state)` and `evaluate(state)` of one run.

    The arguments are those of `simulate`; `episodes` sets ι and the size of the buffers. The
    seed and the settings given to `init` may be traced. Buffers cannot grow inside your `jit`:
    if an episode's `ok` is false, run again with a larger `buffer` (slots for each cell).

    Example:
        >>> import jax, damavl_jax as dm
        >>> sim = dm.simulator("paper", episodes=100)
        >>> def final_gap(seed):
        ...     state, _ = jax.lax.scan(lambda s, _: sim.step(s), sim.init(seed), length=100)
        ...     return sim.evaluate(state).episode_gap
        >>> jax.jit(jax.vmap(final_gap))(jax.numpy.arange(4)).shape
        (4,)
    """
    job = prepare(
        game, delays, algorithm, episodes, preset=preset, settings=settings, gap=gap, record=1,
        precision=precision, tree_budget=tree_budget,
    )  # fmt: skip
    if precision == "float64" and jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError("float64 needs JAX's 64-bit mode. Use `with jax.enable_x64(True):`.")
    if buffer is not None:
        slots = slots_for(whole("buffer", buffer, 1, 2**30) - 1)
        job = job.resized(flight=slots, lag=slots)
    structure = job.structure

    def inputs(values: Settings) -> state.Inputs:
        return jax.tree.map(jnp.asarray, job.inputs._replace(settings=values))

    def init(seed: ArrayLike, **changes: ArrayLike) -> RunState:
        chex.assert_rank(jnp.asarray(seed), 0, custom_message="map over seeds with jax.vmap")
        given = {one_of("setting of init", name, _TRACEABLE): x for name, x in changes.items()}
        values = job.inputs.settings._replace(**given)
        values = jax.tree.map(lambda x: jnp.asarray(x, precision), values)
        seeds = jnp.asarray(seed).astype(np.uint32)[None]
        return RunState(state.init(structure, inputs(values), seeds), values)

    def step(current: RunState) -> tuple[RunState, Episode]:
        run, played = episode.play(structure, inputs(current.settings), current.run)
        moves = measure.describe(structure, inputs(current.settings), played)
        arrays = moves._asdict() | {
            "delays": jnp.where(moves.delays == NEVER, jnp.inf, moves.delays.astype(precision)),
            "holding": moves.holding.to_float(precision),
        }
        arrays = {name: array[..., 0] for name, array in arrays.items()}
        return current._replace(run=run), Episode(**arrays, ok=(run.status == 0).all())

    def evaluate(current: RunState) -> Gaps:
        if job.gap_kind == "none":
            raise InputError("this simulator was made with gap='none', so it cannot evaluate.")
        measured = measure.measure(structure, inputs(current.settings), current.run)
        offset, scale = (jnp.asarray(part, precision) for part in job.units)
        scale = jnp.where((current.run.status == 0).all(), scale, jnp.nan)

        def in_game_units(worth: Any) -> tuple[Array, Array]:
            value, best = worth.value[:, 0], worth.best[:, 0]
            return job.game.horizon * offset + scale * value, scale * (best - value)

        now, overall = in_game_units(measured.episode), in_game_units(measured.output)
        return Gaps(now[1].max(), overall[1].max(), *now, *overall)

    return Simulator(init, step, evaluate, job.gap_kind)
