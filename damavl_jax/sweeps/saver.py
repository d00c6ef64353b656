"""When to write chunks and checkpoints: often enough to lose little, and no more."""

import dataclasses
import threading
import time
from pathlib import Path

from damavl_jax.simulation.tile import Tile
from damavl_jax.sweeps import rows, store
from damavl_jax.sweeps.plan import CHUNK_BYTES, Plan

SHORTEST, LONGEST = 2.0, 60.0
"""Seconds between saves. Within these, the interval is a twentieth of the time run so far."""


@dataclasses.dataclass
class Saver:
    """Gathers finished tiles into chunks, so that short runs do not make thousands of files."""

    plan: Plan
    folder: Path
    seconds: float | None  # a fixed interval

    def __post_init__(self) -> None:
        self._began = self._saved = time.monotonic()
        self._parts: list[rows.Rows] = []
        self._checkpoints: list[Path] = []
        self._bytes = 0
        self._lock = threading.Lock()

    @property
    def interval(self) -> float:
        if self.seconds is not None:
            return self.seconds
        return min(max((time.monotonic() - self._began) / 20, SHORTEST), LONGEST)

    def checkpoint(self, tile: Tile) -> None:
        store.write_checkpoint(self.plan, self.folder, tile)

    def add(self, tile: Tile) -> None:
        with self._lock:
            self._parts.append(rows.of_tile(self.plan, tile))
            self._checkpoints.append(store.checkpoint_path(self.folder, tile))
            self._bytes += len(tile.seeds) * self.plan.run_bytes
        self.flush_if_due()

    def flush_if_due(self) -> None:
        if self._bytes >= CHUNK_BYTES or time.monotonic() - self._saved >= self.interval:
            self.flush()

    def flush(self) -> None:
        """A tile's checkpoint is removed only once its chunk is safe."""
        with self._lock:
            if not self._parts:
                return
            store.write_chunk(self.plan, self.folder, rows.join(self._parts))
            for path in self._checkpoints:
                path.unlink(missing_ok=True)
            self._parts, self._checkpoints, self._bytes = [], [], 0
            self._saved = time.monotonic()
