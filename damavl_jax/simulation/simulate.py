"""The main entry point: many seeds of one configuration."""

import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr
from tqdm import tqdm

from damavl_jax.evaluation import tree
from damavl_jax.simulation import dataset, records, tiling
from damavl_jax.simulation.job import DelaySpec, GameSpec, Job, Record, prepare, seed_list
from damavl_jax.simulation.runner import Runner
from damavl_jax.simulation.tile import Tile, split


def simulate(
    game: GameSpec,
    delays: DelaySpec = None,
    algorithm: str = "damavl",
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
    progress: bool = True,
) -> xr.Dataset:
    """Train with each seed, and evaluate the gap along the way.

    Args:
        game: a `Game`, a spec such as `"random:agents=3"`, or a file.
        delays: a model from `damavl_jax.delays`, a spec or a file. The games `paper` and
            `hard-cycle` have their own by default, and others have none.
        algorithm: `damavl`, `naive`, `skip`, `skip-age`, or `naive-shared`, which is naive
            training with DA-MAVL's output rule.
        episodes: K.
        seeds: how many, counting from `first_seed`, or a list. A run depends on its seed alone.
        preset: `paper`, `vlearning` or `tuned`.
        settings: overrides of the preset, such as `{"bonus_scale": 0.01}`.
        gap: `exact` (the CCE-gap), `informed` (an upper bound), `none`, or `auto`, which is
            exact while the history tree has at most `tree_budget` entries.
        record: how many evenly spaced episodes to record, a list of episodes, or `"all"`.
        precision: `float32` or `float64`.
        observe_c: also count the C of Assumption 2, which costs a pass over the rewards in
            flight at every visit.
        progress: show a bar on a terminal or in a notebook once a run takes a while.

    Returns:
        A Dataset over `seed`, `episode` and `agent`, with `episode_gap` and `output_gap` in the
        game's own units. Its attributes hold the configuration, `gap_kind` and `notes`.

    Example:
        >>> import damavl_jax as dm
        >>> result = dm.simulate("paper", episodes=2_000, seeds=8)
        >>> result.episode_gap.shape, result.gap_kind
        ((8, 100), 'exact')
    """
    chosen = seed_list(seeds, first_seed)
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
    )
    return run_job(job, chosen, progress)


def run_job(job: Job, seeds: np.ndarray, progress: bool = False) -> xr.Dataset:
    tiling.require_host_memory(
        len(seeds) * records.bytes_per_seed(job), "the results", "Lower record or seeds."
    )
    job = tiling.fit(job, len(seeds), tuple(jax.local_devices()))
    arrays, order = records.empty(job, len(seeds)), np.argsort(seeds)
    ascending = seeds[order]

    def keep(tile: Tile) -> None:
        rows = order[np.searchsorted(ascending, tile.seeds)]
        for name, array in tile.records.items():
            arrays[name][rows] = array

    began = time.perf_counter()
    with progress_bar(len(seeds) * job.episodes, progress) as bar:
        runner = Runner(keep, bar.update)
        runner.run(Tile(job, part) for part in split(job, seeds))
    seconds = time.perf_counter() - began - runner.compile_seconds
    return dataset.build(job, seeds, arrays).assign_attrs(
        compile_seconds=runner.compile_seconds,
        run_seconds=seconds,
        device=runner.devices[0].device_kind,
    )


def progress_bar(episodes: int, show: bool, done: int = 0) -> tqdm:
    """A bar on standard error that appears after two seconds, and never in a log file."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return tqdm(
        total=episodes,
        initial=done,
        unit=" episodes",
        unit_scale=True,
        delay=2,
        leave=False,
        disable=not (show and (in_notebook or sys.stderr.isatty())),
    )
