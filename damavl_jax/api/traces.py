"""Every move of one run: recorded from a seed, or replayed from given play."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from damavl_jax import games
from damavl_jax.api import logs
from damavl_jax.delays import tabulated
from damavl_jax.delays.model import NEVER
from damavl_jax.engines import batch, programs, resources
from damavl_jax.engines.batch import Batch
from damavl_jax.engines.family import Family
from damavl_jax.engines.runner import Runner
from damavl_jax.engines.verification import checks as verification
from damavl_jax.engines.verification.checks import Verify
from damavl_jax.errors import InputError, whole
from damavl_jax.evaluation import tree
from damavl_jax.files.npz import write_npz
from damavl_jax.games import checks, steps
from damavl_jax.games.checks import distinct
from damavl_jax.games.discounting import Discount
from damavl_jax.games.game import Game
from damavl_jax.games.noise import NoiseSpec
from damavl_jax.learning.algorithms import AlgorithmSpec, output_draws
from damavl_jax.results import dataset
from damavl_jax.simulation import doubts
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.preparing import MAX_SEED, DelaySpec, GameSpec, Record, prepare
from damavl_jax.simulation.requests import Measure
from damavl_jax.simulation.script import Script

_AXES = ("episode", "step", "agent", "action")


def trace(
    game: GameSpec,
    delays: DelaySpec = None,
    algorithm: AlgorithmSpec = "damavl",
    episodes: int = 50_000,
    seed: int = 0,
    *,
    preset: str = "paper",
    settings: Mapping[str, Any] | None = None,
    precision: str = "float32",
    noise: NoiseSpec = None,
    discount: Discount | None = None,
    engine: str = "auto",
    verify: Verify = "auto",
) -> xr.Dataset:
    """Play one run and record every move, to inspect it or to build an `OutputPolicy`.

    It is the same run that `simulate` plays with this seed.

    Args:
        game, delays, algorithm, episodes: What is played, as for `simulate`.
        seed: The seed of the run.
        preset, settings, precision, noise, discount, engine, verify: As for `simulate`.

    Returns:
        An xarray Dataset. `states[episode, step]` has the states that were visited, and
        `policies[episode, step, agent, action]` has the probabilities with which the agents acted.
        The other variables have the axes `[episode, step, agent]`:

        - `actions` are the actions that were played.
        - `rewards` are the rewards as the agents observe them, in the game's own units.
        - `delays` count episodes, and are `inf` for a lost reward.
        - `used` counts the agent's earlier visits to this step and state that it has learned from
          or skipped. `skipped` counts the skipped ones alone.
        - `holding` is the paper's T. Each visit adds to it the number of earlier visits to this
          step and state that are still unused.
        - `upper` and `lower` are the agent's optimistic and pessimistic estimates of the state's
          value, for rewards that are scaled to lie in [0, 1]. They are NaN if the learner's value
          has no fields with these names.
    """
    options: dict[str, Any] = {"preset": preset, "settings": settings, "precision": precision}
    game = games.load(game, discount=discount)
    job = prepare(game, delays, algorithm, episodes, gap="none", record=1, noise=noise, **options)
    return trace_job(job, whole("seed", seed, 0, MAX_SEED), engine, verify)


def trace_job(job: Job, seed: int, engine: str = "auto", verify: Verify = "auto") -> xr.Dataset:
    run = _play(job, seed, engine, verify, measured=False)
    attributes = {**dataset.configuration(job), **dataset.provenance(), "seed": seed}
    del attributes["gap_kind"], attributes["output_rule"]
    attributes["engine"] = run.family.engine.name
    attributes["verified"] = verification.describe(run.checks)
    if "algorithm_id" in attributes:
        attributes["output_draws"] = output_draws(job.algorithm)
    return _as_dataset(run).assign_attrs(attributes | dataset.remarks(job))


def replay(
    game: GameSpec,
    states: ArrayLike,
    actions: ArrayLike,
    delays: ArrayLike,
    algorithm: AlgorithmSpec = "damavl",
    *,
    policies: ArrayLike | None = None,
    rewards: ArrayLike | None = None,
    noise: NoiseSpec = None,
    discount: Discount | None = None,
    seed: int = 0,
    preset: str = "paper",
    settings: Mapping[str, Any] | None = None,
    gap: str = "auto",
    record: Record = "all",
    precision: str = "float32",
    tree_budget: int = tree.DEFAULT_BUDGET,
    measure: Measure = None,
    engine: str = "auto",
    verify: Verify = "auto",
) -> xr.Dataset:
    """Let an algorithm learn from a log of past play, instead of choosing its own actions.

    The log has K episodes of H steps and M agents. Give `policies` if you have them. Bandit
    learners divide each loss by the probability of the action played, and without `policies` they
    use their own probabilities. Rounding errors then grow exponentially, and can be as large as the
    probabilities themselves within a thousand episodes.

    Args:
        game: The game in which the log was made, as for `simulate`.
        states: The state at each step, `[K, H]`.
        actions: Each agent's action at each step, `[K, H, M]`.
        delays: The delay of each reward in episodes, `[K, H, M]`, with `inf` for a lost reward. The
            largest finite one is the default of the setting `d_max`.
        algorithm: The algorithm that learns from the log, as for `simulate`.
        policies: The probabilities with which the logged agents chose, `[K, H, M, A]`.
        rewards: The rewards that were observed, `[K, H, M]`, in the game's own units. By default
            the agents observe the rewards that the game gives for the logged actions.
        noise: Noise to draw on the game's rewards, as for `simulate`. It cannot be combined with
            `rewards`.
        seed: The seed of the noise and of the learners' own random keys. In a continuing game it
            also decides the state that follows the last logged step.
        discount, preset, settings, gap, record, precision, tree_budget, measure, engine, verify: As
            for `simulate`.

    Returns:
        An xarray Dataset with the variables of both `simulate` and `trace`, at the episodes that
        `record` selects. It has no `seed` axis.
    """
    game = games.load(game, discount=discount)
    visited, played, waits = _checked_play(game, states, actions, delays)
    seed = whole("seed", seed, 0, MAX_SEED)
    # The delays in one row give the model its largest delay and its losses; it is never drawn.
    model = tabulated.array(np.unique(np.where(waits == NEVER, np.inf, waits))[-2:])
    model = dataclasses.replace(model, name="replayed", parameters=None)
    job = prepare(
        game, model, algorithm, len(visited), preset=preset, settings=settings, gap=gap,
        record=record, precision=precision, tree_budget=tree_budget, measure=measure, noise=noise,
    )  # fmt: skip
    # The last column takes the states that only pad.
    rows = np.zeros((game.horizon, game.states + 1), np.int32)
    for step, labels in job.inputs.game.cells():
        rows[step, labels] = np.arange(labels.shape[-1])
    chances = None if policies is None else _chances(game, policies, played).astype(precision)
    numbered = rows[np.arange(game.horizon), visited]
    script = Script(states=numbered, actions=played, delays=waits, chances=chances)
    if job.inputs.game.restarts:
        script = script._replace(restarts=logs.restarts(game, visited[:, 0], played[:, 0]))
    if rewards is not None:
        payoffs = _observed(job, rewards, played.shape)
        observed = job.units.for_learning(payoffs)
        script = script._replace(
            rewards=observed.astype(precision), payoffs=payoffs.astype(precision)
        )
        if doubt := doubts.of_observed(job.structure, observed, "the log has"):
            warnings.warn(doubt, stacklevel=2)
            job = dataclasses.replace(job, doubts=(*job.doubts, doubt))
    job = dataclasses.replace(job, inputs=job.inputs._replace(script=script))
    run = _play(job, seed, engine, verify, measured=True)
    result = dataset.build(job, run.seeds, run.records, run.family.engine).isel(seed=0, drop=True)
    return result.assign(_as_dataset(run).sel(episode=job.stops))


def save(run: xr.Dataset, path: str | os.PathLike) -> None:
    """Write a trace's arrays, and its attributes as arrays of no axes, to an `.npz` file."""
    arrays = {str(name): variable.values for name, variable in run.data_vars.items()}
    labels = {("delay_model" if k == "delays" else k): np.array(v) for k, v in run.attrs.items()}
    write_npz(path, labels | arrays)


def check_size(job: Job) -> None:
    game = job.game
    size = 16 * job.episodes * game.horizon * game.agents * (max(game.actions) + 9)
    resources.require_host_memory(size, "the trace", "Lower episodes.")


def _play(job: Job, seed: int, engine: str, verify: Verify, measured: bool) -> Batch:
    check_size(job)
    finished: list[Batch] = []
    check = verification.wanted(verify, job.visits)
    chosen = programs.choose(engine, tuple(jax.local_devices()[:1]), check)
    family = Family({0: job.logged(measured)}, 1, chosen)
    Runner(finished.append).run([batch.fresh(family, np.array([seed]))])
    return finished[0]


def _as_dataset(run: Batch) -> xr.Dataset:
    moves, job = jax.tree.map(lambda *slices: np.concatenate(slices), *run.logs), run.family.first
    arrays = moves._replace(
        delays=np.where(moves.delays == NEVER, np.inf, moves.delays),
        holding=moves.holding.to_int64(),
    )
    return xr.Dataset(
        {name: (_AXES[: array.ndim], array) for name, array in arrays._asdict().items()},
        {
            "episode": np.arange(1, job.episodes + 1),
            "agent": distinct(job.game.agent_names),
        },
    )


def _checked_play(
    game: Game, states: ArrayLike, actions: ArrayLike, delays: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    visited, played = checks.numeric("states", states), checks.numeric("actions", actions)
    waits = tabulated.whole_delays("delays", delays)
    shape = (len(waits) if waits.ndim else 1, game.horizon, game.agents)
    checks.shape("delays", waits, shape, "[K,H,M]")
    checks.shape("actions", played, shape, "[K,H,M]")
    checks.shape("states", visited, shape[:2], "[K,H]")
    possible = [np.isin(visited[:, h], layer) for h, layer in enumerate(steps.reachable(game))]
    _refuse("states", visited, np.stack(possible, 1), "a state that this step can reach")
    _refuse("actions", played, np.isin(played, np.arange(max(game.actions))), "an action")
    visited, played = visited.astype(np.int32), played.astype(np.int32)
    legal = game.legal[np.arange(game.horizon), visited]
    _refuse("actions", played, np.take_along_axis(legal, played[..., None], -1)[..., 0], "legal")
    return visited, played, waits


def _chances(game: Game, policies: ArrayLike, played: np.ndarray) -> np.ndarray:
    logged = checks.numeric("policies", policies)
    checks.shape("policies", logged, (*played.shape, max(game.actions)), "[K,H,M,A]")
    checks.distributions("policies", logged := checks.without_rounding(logged))
    return np.take_along_axis(logged, played[..., None], -1)[..., 0]


def _observed(job: Job, rewards: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    if job.structure.noise:
        raise InputError("rewards are as observed, so noise cannot be drawn on them. Give one.")
    logged = checks.numeric("rewards", rewards)
    checks.shape("rewards", logged, shape, "[K,H,M]")
    _refuse("rewards", logged, np.isfinite(logged), "a finite number")
    return logged


def _refuse(place: str, array: np.ndarray, good: np.ndarray, wanted: str) -> None:
    if not good.all():
        where, index = checks.first(place, ~good)
        raise InputError(f"{where} is {array[index]:g}, which is not {wanted}.")
