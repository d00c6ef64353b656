"""Threads that play batches in the order given, and go on while their caller compiles."""

import collections
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, Self, TypeVar

from damavl_jax.engines.slices import SLICE_SECONDS, Slices

Setback = TypeVar("Setback")

_MOST_THREADS = 4096


class Workers(Generic[Setback]):
    """`play` gives None if all went well. After anything else, no batch begins before `take_back`.

    An exception in `play` also sets `stop`, after which no batch begins at all.
    """

    def __init__(self, play: Callable[[Slices], Setback | None], stop: threading.Event) -> None:
        self._play, self._stop, self._lock = play, stop, threading.Lock()
        self._pool = ThreadPoolExecutor(_MOST_THREADS)
        self._queued: collections.deque[Slices] = collections.deque()
        self._ended: queue.SimpleQueue[tuple[Slices, Future]] = queue.SimpleQueue()
        self._begun: list[Slices] = []  # and not yet collected
        self._playing, self._paused = 0, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    @property
    def unfinished(self) -> list[Slices]:
        """The batches that were added, and have been neither collected nor taken back."""
        with self._lock:
            return [*self._begun, *self._queued]

    def add(self, slices: Slices) -> None:
        with self._lock:
            self._queued.append(slices)
            self._begin_more()

    def collect(self) -> tuple[Slices, Setback | None] | None:
        """A batch that has ended and what `play` gave, or None after a short wait. It may raise."""
        try:
            # A signal that reaches another thread is seen only when this one wakes.
            slices, outcome = self._ended.get(timeout=SLICE_SECONDS)
        except queue.Empty:
            return None
        with self._lock:
            self._begun.remove(slices)
        return slices, outcome.result()

    def take_back(self) -> list[Slices]:
        """The batches that have not begun."""
        with self._lock:
            taken, self._paused = list(self._queued), False
            self._queued.clear()
        return taken

    def _begin_more(self) -> None:
        while slices := self._begin():
            self._pool.submit(self._work, slices)

    def _begin(self) -> Slices | None:
        if not self._queued or self._paused or self._stop.is_set():
            return None
        if self._playing >= self._queued[0].setup.size.at_once:
            return None
        self._playing += 1
        self._begun.append(self._queued.popleft())
        return self._begun[-1]

    def _work(self, slices: Slices | None) -> None:
        """A thread goes on to the next batch itself, since it keeps a copy of the large inputs."""
        while slices:
            outcome: Future = Future()
            try:
                outcome.set_result(setback := self._play(slices))
            except BaseException as error:
                self._stop.set()
                outcome.set_exception(error)
                setback = None
            with self._lock:
                self._playing -= 1
                self._paused |= setback is not None
                self._ended.put((slices, outcome))
                slices = self._begin()
                self._begin_more()
