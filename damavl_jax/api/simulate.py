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
    """Train with each seed, and evaluate the gap along the way.

    Args:
        game: a `Game`, a spec such as `"random:agents=3"`, or a file.
        delays: a model from `damavl_jax.delays`, a spec or a file. The games `paper` and
            `hard-cycle` have their own by default, and others have none.
        algorithm: `damavl`, `naive`, `skip`, `skip-age`, `naive-shared` (naive training with
            DA-MAVL's output rule), `q-learning`, `swap`, `exp3`, `tsallis`, `optimistic-hedge`,
            `thompson`, `epsilon-q`, `ucb-q`, `ucbvi`, `minimax-q` or `natural-pg`; an `Algorithm`;
            an `Agent`; or a `team`.
        episodes: K.
        seeds: how many, counting from `first_seed`, or a list. A run depends on its seed alone.
        preset: `paper`, `vlearning` or `tuned`.
        settings: overrides of the preset, such as `{"bonus_scale": 0.01}`.
        gap: `exact` (the CCE-gap), `informed` (an upper bound), `empirical` (which works for
            every game), `none`, or `auto` for the first of those that the game can afford. The
            exact one's history tree may have `tree_budget` entries.
        record: how many evenly spaced episodes to record, a list of episodes, `"all"`, or
            `"log"` for up to 100 that are spaced geometrically.
        precision: `float32` or `float64`.
        observe_c: also count the C of Assumption 2, which costs a pass over the rewards in
            flight at every visit.
        measure: further variables to record: `policy`, `nash_gap`, `ce_gap`, `returns`, an
            `Agent`'s `memory` and, for one step or one agent, `regret`. A dict such as
            `{"price": function}` records the mean of `function(play)` over the steps.
        noise: on the rewards that learners observe: `"bernoulli"`, `"gaussian:sd=0.1"`, or a JAX
            function `(key, reward) -> observed` in the game's units. Gaps use the means.
        discount: makes the game continue for ever, as `games.continuing` does. An episode is then
            one period.
        engine: `native` (machine code for a CPU), `xla`, or `auto`, which is native unless an
            accelerator would get at least 2,048 runs.
        verify: whether to check a native program against XLA before it runs. `"auto"` does so
            unless the work is under 200,000 visits.
        progress: show a bar on a terminal or in a notebook once a run takes a while.

    Returns:
        A Dataset over `seed`, `episode` and `agent`, with `episode_gap` and `output_gap` in the
        game's own units. A continuing game has `nash_gap` in their place. The attributes hold
        the configuration, `gap_kind`, `feedback`, `engine`, `verified` and `notes`.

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
