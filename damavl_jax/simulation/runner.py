"""Run tiles to their end on all local devices and cores."""

import collections
import concurrent.futures
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

import jax

from damavl_jax.errors import InputError
from damavl_jax.learning.records import Status
from damavl_jax.simulation import program, tiling
from damavl_jax.simulation.job import Job, slots_for
from damavl_jax.simulation.launch import FIRST_STRIDE, Launch
from damavl_jax.simulation.tile import Tile, split

GROWTH = 4
PLAY_PER_SAVE = 10
"""A large state is saved less often, so that playing takes this many times as long as saving."""


def _ignore(_: Any) -> None:
    return None


@dataclasses.dataclass
class Runner:
    """The callbacks are made from worker threads, one at a time.

    Attributes:
        on_done: gets each finished tile.
        on_progress: gets the episodes played, times their seeds; negative if some are redone.
        on_checkpoint: gets each unfinished tile with its `state`, every `checkpoint_seconds`
            and on a stop.
        stop: once set, `run` returns after the current slices.
    """

    on_done: Callable[[Tile], None]
    on_progress: Callable[[int], Any] = _ignore
    on_checkpoint: Callable[[Tile], None] | None = None
    checkpoint_seconds: float = math.inf
    recording: program.Recording = dataclasses.field(default_factory=program.Recording)
    devices: tuple = dataclasses.field(default_factory=lambda: tuple(jax.local_devices()))
    stop: threading.Event = dataclasses.field(default_factory=threading.Event)
    compile_seconds: float = dataclasses.field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self._lock = threading.RLock()
        self._waiting: collections.deque[Tile] = collections.deque()
        self._strides: dict[tuple, int] = {}

    def run(self, tiles: Iterable[Tile]) -> None:
        """Run tiles whose jobs have been through `tiling.fit`. `tiles` is read as needed."""
        self._source = iter(tiles)
        count = tiling.workers(self.devices)
        with concurrent.futures.ThreadPoolExecutor(count) as pool:
            try:
                futures = [pool.submit(self._work) for _ in range(count)]
                for future in concurrent.futures.as_completed(futures):
                    future.result()
            except BaseException:
                self.stop.set()
                raise

    def _work(self) -> None:
        while not self.stop.is_set() and (taken := self._take()):
            tiles, compiled = taken
            key = _program_key(tiles[0].job)
            stride = self._strides.get(key, FIRST_STRIDE)
            with jax.enable_x64(tiles[0].job.structure.dtype == "float64"):
                launch = Launch(tiles, compiled, self.recording.moves, stride)
                self._finish(launch)
            self._strides[key] = launch.stride

    def _take(self) -> tuple[list[Tile], program.Program] | None:
        """The next tiles that share a program, at most one for each device."""
        tiles: list[Tile] = []
        with self._lock:
            while len(tiles) < len(self.devices):
                tile = self._waiting.popleft() if self._waiting else next(self._source, None)
                if tile is None:
                    break
                if tiles and _program_key(tile.job) != _program_key(tiles[0].job):
                    self._waiting.appendleft(tile)
                    break
                tiles.append(tile)
            if not tiles:
                return None
            compiled, seconds = program.get(tiles[0].job, self.recording, self.devices)
            self.compile_seconds += seconds
        return tiles, compiled

    def _finish(self, launch: Launch) -> None:
        saved, pause = time.monotonic(), 0.0
        running = dict(enumerate(launch.tiles))
        while running:
            before = [tile.episode for tile in launch.tiles]
            statuses = launch.advance()
            with self._lock:
                for index, tile in list(running.items()):
                    self.on_progress((tile.episode - before[index]) * len(tile.seeds))
                    if statuses[index]:
                        self._start_again(running.pop(index), statuses[index])
                    elif tile.done:
                        self.on_done(running.pop(index))
                stopping = self.stop.is_set()
                if self.on_checkpoint and (
                    stopping or time.monotonic() - saved >= max(self.checkpoint_seconds, pause)
                ):
                    began = time.monotonic()
                    for index, tile in running.items():
                        self.on_checkpoint(dataclasses.replace(tile, state=launch.snapshot(index)))
                    saved = time.monotonic()
                    pause = PLAY_PER_SAVE * (saved - began)
            if stopping:
                return

    def _start_again(self, tile: Tile, status: Status) -> None:
        """Queue the tile's runs again with larger buffers. Their draws will be the same."""
        job = tile.job
        if status & Status.BAD_DELAY:
            raise InputError(
                f"delays {job.delays.name!r} gave a negative or NaN delay after episode "
                f"{tile.episode:,}. Return a number that is at least 0, or inf for a lost reward."
            )
        most = slots_for(job.episodes)
        flight = job.structure.flight * (GROWTH if status & Status.FLIGHT_FULL else 1)
        lag = job.structure.lag * (GROWTH if status & Status.LAG_FULL else 1)
        job = job.resized(flight=min(flight, most), lag=min(lag, most))
        job = tiling.fit(job, len(tile.seeds), self.devices)
        self.on_progress(-tile.episode * len(tile.seeds))
        self._waiting.extend(Tile(job, seeds, tile.label) for seeds in split(job, tile.seeds))
        # Its old launch may go on for other tiles; this one has no more work there.
        tile.episode = job.episodes


def _program_key(job: Job) -> tuple:
    return job.structure, job.shapes
