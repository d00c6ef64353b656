"""One run as pure functions over pytrees, for use inside your own `jit`, `vmap` and `scan`."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from damavl_jax import games
from damavl_jax.delays.model import NEVER
from damavl_jax.errors import InputError, one_of, whole
from damavl_jax.evaluation import tree
from damavl_jax.games.discounting import Discount
from damavl_jax.games.noise import NoiseSpec
from damavl_jax.learning.agents.agent import AgentMemory
from damavl_jax.learning.algorithms import AlgorithmSpec, own_settings
from damavl_jax.learning.settings import Settings
from damavl_jax.simulation import records
from damavl_jax.simulation.measure import Measurement
from damavl_jax.simulation.preparing import DelaySpec, GameSpec, prepare
from damavl_jax.simulation.requests import Measure
from damavl_jax.simulation.sizes import slots_for
from damavl_jax.simulation.structure import Run, RunInputs

T = TypeVar("T")
P = ParamSpec("P")

_TRACEABLE = ("d_max", "c", "bonus_scale", "eta_scale", "gamma_scale", "centre", "monotone")
_ON_THE_HOST = (
    "the gaps of a continuing game are solved for outside JAX, so a simulator has none. Ask it "
    "for measure='policy', and give that policy to dm.evaluate."
)


class RunState(NamedTuple):
    """Treat it as opaque."""

    episode: Array  # how many have been played
    run: Run
    settings: tuple[Settings, ...]


def _with_attributes(*more: str) -> Callable[[T], T]:
    """Make a named tuple's subclass a pytree with more parts, which unpacking leaves out."""

    def register(kind: Any) -> Any:
        names = *kind._fields, *more

        def build(_: None, leaves: Any) -> Any:
            parts = dict(zip(names, leaves, strict=True))
            record = kind(*(parts[name] for name in kind._fields))
            vars(record).update({name: parts[name] for name in more})
            return record

        def parts(record: Any) -> tuple[list, None]:
            return [(jax.tree_util.GetAttrKey(x), getattr(record, x)) for x in names], None

        jax.tree_util.register_pytree_with_keys(kind, parts, build)
        for name in more:
            setattr(kind, name, None)
        return kind

    return register


class _EpisodeFields(NamedTuple):
    states: Array  # [H]
    actions: Array  # [H, M]
    delays: Array  # [H, M]
    policies: Array  # [H, M, A]
    used: Array  # [H, M]
    skipped: Array  # [H, M]
    holding: Array  # [H, M]
    upper: Array  # [H, M]
    lower: Array  # [H, M]
    ok: Array  # []: false once a buffer has been full, or a delay, policy or reward invalid


@_with_attributes("rewards")
class Episode(_EpisodeFields):
    """One episode, with the arrays that `trace` describes. `rewards` is an attribute only."""

    rewards: Array  # [H, M]


class Gaps(NamedTuple):
    """In the game's own units, and NaN if the run is not `ok`."""

    episode_gap: Array  # []
    output_gap: Array  # []
    value: Array  # [M]
    gain: Array  # [M]
    output_value: Array  # [M]
    output_gain: Array  # [M]


class _MeasureFields(NamedTuple):
    policy: Array | None  # [H, S, M, A]
    nash_gap: Array | None  # []
    ce_gap: Array | None  # []
    returns: Array | None  # [M]: the mean over all episodes so far


@_with_attributes("regret", "own", "memory")
class Measures(_MeasureFields):
    """Those that `simulator` was asked for, in the game's own units. The others are None."""

    # These are attributes only.
    regret: Array | None  # [M]
    own: dict[str, Array] | None  # your own measures, as means over all steps so far
    memory: dict[int, AgentMemory] | None  # by the number of each agent that has one


class _Functions(NamedTuple):
    init: Callable[..., RunState]
    step: Callable[[RunState], tuple[RunState, Episode]]
    evaluate: Callable[[RunState], Gaps]
    gap_kind: str


class Simulator(_Functions):
    """It unpacks into `init, step, evaluate, gap_kind`."""

    measure: Callable[[RunState], Measures]


def simulator(
    game: GameSpec,
    delays: DelaySpec = None,
    algorithm: AlgorithmSpec = "damavl",
    episodes: int = 50_000,
    *,
    preset: str = "paper",
    settings: Mapping[str, Any] | None = None,
    gap: str = "auto",
    precision: str = "float32",
    tree_budget: int = tree.DEFAULT_BUDGET,
    buffer: int | None = None,
    measure: Measure = None,
    noise: NoiseSpec = None,
    discount: Discount | None = None,
) -> Simulator:
    """Get one run as pure JAX functions, to use inside your own `jit`, `vmap` and `scan`.

    If you only want the results of many seeds, `simulate` is simpler, and faster on a CPU.

    Args:
        game, delays, algorithm: What is played, as for `simulate`.
        episodes: The number of episodes that you plan to play. It enters the learners' constants,
            and decides the size of the buffers that hold waiting rewards.
        preset, settings, gap, precision, tree_budget, measure, noise, discount: As for `simulate`.
            `float64` needs JAX's 64-bit mode to be on.
        buffer: The number of waiting rewards to make room for, at each step and state of each
            agent. By default it follows from the delays. A buffer cannot grow inside your `jit`, so
            if one fills up you must run again with a larger value here.

    Returns:
        An object with four functions and the attribute `gap_kind`. It also unpacks into
        `init, step, evaluate, gap_kind`.

        - `init(seed, **settings)` returns the first state of a run. The seed and the settings may
          be traced. The settings `delta`, `iota`, `eta` and `gamma` cannot be given here.
        - `step(state)` plays one episode. It returns the next state, and a record of the episode
          with the fields that `trace` describes. The record's field `ok` turns false once a buffer
          has filled up, or a delay, policy or reward was invalid.
        - `evaluate(state)` returns `episode_gap`, `output_gap`, `value`, `gain`, `output_value` and
          `output_gain`. They are NaN once `ok` is false. A continuing game cannot be evaluated
          here, so measure its `policy` and give that to `dm.evaluate`.
        - `measure(state)` returns the measures that you asked for, as attributes. `returns` and
          your own measures, which are in the dict `own`, are means over the whole run so far.

    Example:
        >>> import jax, damavl_jax as dm
        >>> sim = dm.simulator("paper", episodes=100)
        >>> def final_gap(seed):
        ...     state, _ = jax.lax.scan(lambda s, _: sim.step(s), sim.init(seed), length=100)
        ...     return sim.evaluate(state).episode_gap
        >>> jax.jit(jax.vmap(final_gap))(jax.numpy.arange(4)).shape
        (4,)
    """
    game = games.load(game, discount=discount)
    if game.discount is not None and gap == "auto":
        gap = "none"
    job = prepare(
        game, delays, algorithm, episodes, preset=preset, settings=settings, gap=gap, record=1,
        precision=precision, tree_budget=tree_budget, measure=measure, noise=noise,
    )  # fmt: skip
    if job.stationary:
        raise InputError(_ON_THE_HOST)
    if precision == "float64" and jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError("float64 needs JAX's 64-bit mode. Use `with jax.enable_x64(True):`.")
    if buffer is not None:
        slots = slots_for(whole("buffer", buffer, 1, 2**30) - 1)
        job = job.resized(pending=slots, history=slots)
    simulation = job.logged(measured=True).simulation
    own = [group.learner.algorithm.settings for group in job.structure.groups]

    def inputs(values: tuple[Settings, ...]) -> RunInputs:
        return jax.tree.map(jnp.asarray, job.inputs._replace(settings=values))

    def init(seed: ArrayLike, **changes: ArrayLike) -> RunState:
        chex.assert_rank(jnp.asarray(seed), 0, custom_message="map over seeds with jax.vmap")
        allowed = (*_TRACEABLE, *own_settings(job.algorithm))
        given = {one_of("setting of init", name, allowed): x for name, x in changes.items()}
        values = tuple(
            old.changed(**{k: given[k] for k in given.keys() & old.numbers.keys() - fixed.keys()})
            for old, fixed in zip(job.inputs.settings, own, strict=True)
        )
        values = jax.tree.map(lambda x: jnp.asarray(x, precision), values)
        run = simulation.init(inputs(values), jnp.asarray(seed).astype(np.uint32))
        return RunState(episode=jnp.int32(0), run=run, settings=values)

    def step(current: RunState) -> tuple[RunState, Episode]:
        number = current.episode + 1
        run, moves = simulation.advance(inputs(current.settings), current.run, number)
        assert moves
        arrays = moves._asdict() | {
            "delays": jnp.where(moves.delays == NEVER, jnp.inf, moves.delays.astype(precision)),
            "holding": moves.holding.to_float(precision),
        }
        rewards = arrays.pop("rewards")
        described = Episode(**arrays, ok=(run.status == 0).all())
        described.rewards = rewards
        return current._replace(episode=number, run=run), described

    def measured(current: RunState) -> tuple[Measurement, Array, Array]:
        """Also the offset and the scale of a return, which is NaN if the run is not `ok`."""
        offset, scale = (jnp.asarray(part, precision) for part in job.units)
        scale = jnp.where((current.run.status == 0).all(), scale, jnp.nan)
        found = simulation.measure(inputs(current.settings), current.run, current.episode)
        assert found
        if found.bad_policy:
            scale = jnp.where(found.bad_policy.flags.any(), jnp.nan, scale)
        return found, job.game.horizon * offset, scale

    def evaluate(current: RunState) -> Gaps:
        if job.game.discount is not None:
            raise InputError(_ON_THE_HOST)
        if job.gap_kind == "none":
            raise InputError("this simulator was made with gap='none', so it cannot evaluate.")
        found, offset, scale = measured(current)
        both: Any = found.episode, found.output
        now, overall = ((offset + scale * x.value, scale * (x.best - x.value)) for x in both)
        return Gaps(now[1].max(), overall[1].max(), *now, *overall)

    def measures(current: RunState) -> Measures:
        found, offset, scale = measured(current)
        policy = returns = None
        if found.policy is not None:
            uniform, cells, places = records.policy_layout(job)
            policy = jnp.asarray(uniform, precision).at[places].set(found.policy[cells])
            for group, asked_for in found.unreached.items():
                policy = policy.at[records.unreached(job, group)].set(asked_for)
        if found.returns is not None:
            returns = offset + scale * found.returns / current.episode.astype(precision)
        gaps = (x and (scale * (x.best - x.value)).max() for x in (found.nash_gap, found.ce_gap))
        asked = Measures._make([policy, *gaps, returns])
        asked.regret = None if found.regret is None else scale * found.regret
        played = current.episode.astype(precision) * job.game.horizon
        sound = jnp.where(jnp.isnan(scale).any(), jnp.nan, 1)
        asked.own = {name: sound * sums / played for name, sums in found.own.items()} or None
        if found.memories is not None:
            asked.memory = {
                agent: jax.tree.map(operator.itemgetter(place), memory)
                for group, memory in zip(job.structure.groups, found.memories, strict=True)
                for place, agent in enumerate(group.agents if memory is not None else ())
            }
        return asked

    result = Simulator(_precise(init), _precise(step), _precise(evaluate), job.gap_kind)
    result.measure = _precise(measures)
    return result


def _precise(function: Callable[P, T]) -> Callable[P, T]:
    """By default an accelerator would round the operands of a user's matrix products."""

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **options)

    return call
