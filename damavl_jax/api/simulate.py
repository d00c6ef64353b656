"""The main entry point: many seeds of one configuration."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from damavl_jax.engines import batch, programs, resources, stopping
from damavl_jax.engines.contract import Records, empty_records, record_bytes
from damavl_jax.engines.family import Family, group
from damavl_jax.engines.runner import Runner
from damavl_jax.engines.verification import checks
from damavl_jax.engines.verification.checks import Verify
from damavl_jax.evaluation import tree
from damavl_jax.games.discounting import Discount
from damavl_jax.games.noise import NoiseSpec
from damavl_jax.learning.algorithms import AlgorithmSpec
from damavl_jax.results import dataset
from damavl_jax.simulation.job import Job
from damavl_jax.simulation.preparing import DelaySpec, GameSpec, Record, prepare, seed_list
from damavl_jax.simulation.requests import Measure


def simulate(
    game: GameSpec,
    delays: DelaySpec = None,
    algorithm: AlgorithmSpec = "damavl",
    episodes: int = 50_000,
    seeds: int | Sequence[int] = 64,
    *,
    first_seed: int = 0,
    preset: str = "paper",
    settings: Mapping[str, Any] | None = None,
    gap: str = "auto",
    record: Record = 100,
    precision: str = "float32",
    observe_c: bool = False,
    tree_budget: int = tree.DEFAULT_BUDGET,
    measure: Measure = None,
    noise: NoiseSpec = None,
    discount: Discount | None = None,
    engine: str = "auto",
    verify: Verify = "auto",
    progress: bool = True,
) -> xr.Dataset:
    """Train agents on a game with many seeds, and measure how close they come to an equilibrium.

    Each seed gives one independent run. To compare several games, delays, algorithms or settings,
    use `sweep`.

    Args:
        game: The game to play. It is a `Game`, the path of a game file, or a spec. A spec is a
            built-in name with options after a colon, such as `"random:agents=3"`.
        delays: How late the rewards come. It is a model from `dm.delays`, a spec such as
            `"geometric:mean=20"`, or the path of a file of delays. By default there are no delays,
            except that the games `paper` and `hard-cycle` have their own.
        algorithm: How the agents learn. It is an `Algorithm`, an `Agent`, a `team`, or a built-in
            name. The paper's learner comes as `damavl`, `skip`, `skip-age`, `naive` and
            `naive-shared`. The baselines are `q-learning`, `swap`, `exp3`, `tsallis`,
            `optimistic-hedge`, `thompson`, `epsilon-q`, `ucb-q`, `ucbvi`, `minimax-q` and
            `natural-pg`. `damavl run --help` describes each. Settings may follow a name, as in
            `"skip:c=6"`.
        episodes: The number of episodes in each run.
        seeds: The number of runs, or a list of their seeds. A run does not depend on which other
            seeds are played with it.
        first_seed: If `seeds` is a number, the seeds count up from this one.
        preset: The default values of the settings. `paper` has the paper's constants, and
            `vlearning` has those of V-learning without delays. `tuned` has constants that learn
            faster in practice, but no theorem covers them.
        settings: Values that replace those of the preset, such as `{"bonus_scale": 0.01}`.
            `damavl run --help` lists the settings.
        gap: Which gap to compute. A gap is the most that one agent gains by deviating alone.
            `exact` is the gap to a coarse correlated equilibrium (CCE), and `informed` is an upper
            bound on it that larger games can afford. `empirical` is that bound for the actions that
            were actually played, and works for every game with a horizon. `auto` takes the first of
            these three that the game can afford, and `none` computes no gap. In a continuing game,
            the only kind is `exact`, which is then the gap to a Nash equilibrium. You can still
            turn it off with `none`.
        record: The episodes at which results are recorded. Give a number of evenly spaced episodes,
            a list of episodes, `"all"`, or `"log"` for up to 100 that are evenly spaced on a
            logarithmic axis. The last episode is always recorded.
        precision: `float32` or `float64`.
        observe_c: Whether to record `observed_c`, the most rewards that one agent has awaited at
            one step and state. The paper's Assumption 2 bounds this number by a constant C.
            Counting it slows the run.
        tree_budget: The size limit for the exact gap, which needs a tree of all histories of an
            episode. It counts pairs of a history and a joint action.
        measure: More variables to record, as one name or a list. `policy` is the agents' latest
            policy, and `nash_gap` is the most that one agent gains by deviating from it. `ce_gap`
            is a gap to a correlated equilibrium. `returns` is each agent's mean return since the
            previous record. `regret` needs a game of one step, a game of one agent or a continuing
            game, and `memory` needs an `Agent`. For a measure of your own, give a dict such as
            `{"price": function}`. The mean of `function(play)` since the previous record is then
            recorded. `play` is one step, with the fields `step`, `state`, `next_state`, `actions`,
            `rewards` and `policies`.
        noise: Noise on the rewards that the agents observe. It is `"bernoulli"`, a spec such as
            `"gaussian:sd=0.1"`, or a JAX function `(key, reward) -> observed` that works in the
            game's own units. Gaps are computed from the rewards without noise.
        discount: A discount factor, which makes the game continue for ever, as
            `dm.games.continuing` does. Episodes and delays then count single steps.
        engine: What plays the runs. `native` compiles them to machine code for the CPU, and `xla`
            uses `jax.jit` on any device. `auto` takes `native`, unless an accelerator would get at
            least 2,048 runs or your functions use an operation that `native` lacks.
        verify: Whether to compare the native engine's program with XLA before using it. `"auto"`
            does so unless the work is tiny, which means fewer than 200,000 moves over all agents
            and runs.
        progress: Whether a long run shows a progress bar in a terminal or a notebook.

    Returns:
        An xarray Dataset over `seed`, `episode` and `agent`. Gaps and values are in the game's own
        units. Each variable's attribute `description` says what it means. These are the main ones:

        - `episode_gap` is the gap of the episode policy, which favours the latest play.
        - `output_gap` is the gap of the output policy, which mixes the whole run so far. The
          paper's theorems bound this one. `OutputPolicy` describes both policies.
        - `value` and `output_value` are each agent's expected return under the two policies.
        - `gain` and `output_gain` are what each agent's best deviation would add.

        A continuing game has `nash_gap`, `value` and `gain` instead, which describe the agents'
        current policies.

        The Dataset's attributes hold the configuration. `gap_kind` says which gap was computed, and
        `notes` says where the run lies outside the paper's assumptions.

    Example:
        >>> import damavl_jax as dm
        >>> result = dm.simulate("paper", episodes=2_000, seeds=8)
        >>> result.episode_gap.shape, result.gap_kind
        ((8, 100), 'exact')
    """
    chosen = seed_list(seeds, first_seed)
    with stopping.never_lost():
        job = prepare(
            game,
            delays,
            algorithm,
            episodes,
            preset=preset,
            settings=settings,
            gap=gap,
            record=record,
            precision=precision,
            observe_c=observe_c,
            tree_budget=tree_budget,
            measure=measure,
            noise=noise,
            discount=discount,
        )
        return run_job(job, chosen, progress, engine, verify)


def run_job(
    job: Job,
    seeds: np.ndarray,
    progress: bool = False,
    engine: str = "auto",
    verify: Verify = "auto",
) -> xr.Dataset:
    (family,) = families([job], len(seeds), engine, verify)
    began = time.perf_counter()
    with progress_bar(len(seeds) * job.episodes, progress) as on_progress:
        (arrays,) = run_families([family], seeds, on_progress)
    return dataset.build(job, seeds, arrays, family.engine).assign_attrs(
        compile_seconds=family.compile_seconds,
        run_seconds=time.perf_counter() - began - family.compile_seconds,
        device=family.engine.devices[0].device_kind,
    )


def families(
    jobs: Sequence[Job], seeds: int, engine: str = "auto", verify: Verify = "auto"
) -> list[Family]:
    check = checks.wanted(verify, seeds * sum(job.visits for job in jobs))
    chosen = programs.choose(engine, check=check)
    return [Family(members, seeds, chosen) for members in group(jobs)]


def run_families(
    all_families: Sequence[Family], seeds: np.ndarray, on_progress: Callable[[int], Any]
) -> list[Records]:
    """The records of each job, in the order of their labels, for the same seeds."""
    jobs = dict(sorted(pair for family in all_families for pair in family.jobs.items()))
    size = len(seeds) * sum(map(record_bytes, jobs.values()))
    resources.require_host_memory(size, "the results", "Lower record or seeds.")
    results = {label: empty_records(job, len(seeds)) for label, job in jobs.items()}
    order = np.argsort(seeds)
    ascending = seeds[order]

    def keep(done: batch.Batch) -> None:
        rows = order[np.searchsorted(ascending, done.seeds)]
        for label in np.unique(done.labels).tolist():
            for name, array in done.records.items():
                results[label][name][rows[done.labels == label]] = array[done.labels == label]

    Runner(keep, on_progress).run(batch.fresh(family, seeds) for family in all_families)
    return list(results.values())


@contextmanager
def progress_bar(episodes: int, show: bool) -> Iterator[Callable[[int], None]]:
    """A bar on standard error that appears after two seconds of play, and never in a log file.

    Yields a function that moves it on, from any thread.
    """
    in_notebook, lock = type(sys.stderr).__module__.startswith("ipykernel"), threading.Lock()
    hidden = not (show and (in_notebook or sys.stderr.isatty()))
    style: dict[str, Any] = {"unit": " episodes", "unit_scale": True, "delay": 2, "leave": False}
    bar: Any = None
    compiled = 0
    with ExitStack() as closing:

        def advance(count: int) -> None:
            nonlocal bar, compiled
            with lock:
                # The time to compile must not count into the speed, so the clock starts only now.
                if bar is None:
                    bar = closing.enter_context(
                        tqdm(total=episodes, initial=count, disable=hidden, **style)
                    )
                else:
                    if compiled != programs.compilations():
                        bar.unpause()
                    bar.update(count)
                compiled = programs.compilations()

        yield advance
