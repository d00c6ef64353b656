"""When to write chunks and checkpoints: often enough to lose little, and no more."""

import dataclasses
import threading
import time
from pathlib import Path

from damavl_jax.engines.batch import Batch
from damavl_jax.engines.runner import PLAY_PER_SAVE
from damavl_jax.files import busy
from damavl_jax.sweeps import checkpoints, rows, store
from damavl_jax.sweeps.plan import CHUNK_BYTES, Plan

SHORTEST, LONGEST = 2.0, 60.0
"""Seconds between saves. Within these, the interval is a twentieth of the time run so far."""


class SaveInterval:
    """A call gives the seconds until the next save."""

    def __init__(self, fixed: float | None) -> None:
        self._fixed, self._began = fixed, time.monotonic()

    def __call__(self) -> float:
        if self._fixed is not None:
            return self._fixed
        return min(max((time.monotonic() - self._began) / 20, SHORTEST), LONGEST)


@dataclasses.dataclass
class Saver:
    """Gathers finished batches into chunks, so that short runs do not make thousands of files.

    No worker waits while another writes.
    """

    plan: Plan
    folder: Path
    interval: SaveInterval

    def __post_init__(self) -> None:
        self._saved = time.monotonic()
        self._parts: list[tuple[rows.Rows, Path]] = []
        self._bytes, self._pause = 0, 0.0
        self._lock = threading.Lock()

    def checkpoint(self, batch: Batch) -> None:
        checkpoints.write(self.plan, self.folder, batch)

    def add(self, batch: Batch) -> None:
        if self.plan.keep_state:
            self.checkpoint(batch)
        part = rows.of_batch(self.plan, batch), checkpoints.path_for(self.plan, self.folder, batch)
        with self._lock:
            self._parts.append(part)
            self._bytes += len(batch) * self.plan.run_bytes
        self.flush_if_due()

    def flush_if_due(self) -> None:
        waited = time.monotonic() - self._saved
        if self._bytes >= CHUNK_BYTES or waited >= max(self.interval(), self._pause):
            self.flush()

    def flush(self) -> None:
        """A batch's checkpoint is removed only once its chunk is safe."""
        with self._lock:
            parts, self._parts, self._bytes = self._parts, [], 0
            if not parts:
                return
            self._saved = began = time.monotonic()
        try:
            store.write_chunk(self.plan, self.folder, rows.join([part for part, _ in parts]))
        except BaseException:
            with self._lock:
                self._parts += parts
            raise
        for _, path in parts if not self.plan.keep_state else ():
            busy.discard(path)
        self._saved = time.monotonic()
        self._pause = PLAY_PER_SAVE * (self._saved - began)
