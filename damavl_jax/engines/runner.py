"""Run batches to their end on all local devices and cores."""

import collections
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator

from damavl_jax.engines import batch as batches
from damavl_jax.engines import compiling, setups, stopping
from damavl_jax.engines.batch import Batch
from damavl_jax.engines.family import Family
from damavl_jax.engines.setups import Limits
from damavl_jax.engines.slices import FIRST_PACE, BuffersFull, Slices
from damavl_jax.engines.vector import Program
from damavl_jax.engines.workers import Workers
from damavl_jax.engines.xla import OutOfMemory
from damavl_jax.user_code import tracing

PLAY_PER_SAVE = 10
"""A worker saves less often if need be, so that playing takes this many times as long."""

_BATCHES_AHEAD, _FAMILIES_AHEAD = 32, 2

Setback = BuffersFull | OutOfMemory


@dataclasses.dataclass
class Runner:
    """The calling thread forms and compiles the batches, and workers play them.

    Workers make the callbacks, and do not wait for each other. They play a family's last batches
    while the next family is compiled.

    Attributes:
        on_done: gets each finished batch, with its `saved` state if `keep_state` is set.
        on_progress: gets the rounds played, times their runs; negative if some are redone.
        on_checkpoint: gets each unfinished batch with its `saved` state, every
            `checkpoint_seconds` and on a stop.
        stop: once set, `run` returns after the current slices.
        waiting: the batches that it has read and not begun.
    """

    on_done: Callable[[Batch], None]
    on_progress: Callable[[int], object] = lambda _: None
    on_checkpoint: Callable[[Batch], None] | None = None
    checkpoint_seconds: float = math.inf
    keep_state: bool = False
    stop: threading.Event = dataclasses.field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        self.waiting: collections.deque[Batch] = collections.deque()
        self._paces: dict[Program, float] = {}
        self._programs: dict[Family, Program] = {}  # of the family that is being played

    @stopping.never_lost()
    def run(self, work: Iterable[Batch]) -> None:
        """`work` is read as needed. Its parts are joined or split to fill the engine's batches."""
        source = iter(work)
        with Workers(self._attempt, self.stop) as workers:
            try:
                while True:
                    while _has_room(workers.unfinished) and (slices := self._next(source)):
                        workers.add(slices)
                    if self.stop.is_set():
                        self._take_back(workers)
                    if not workers.unfinished:
                        return
                    if (ended := workers.collect()) and (setback := ended[1]):
                        self._take_back(workers)
                        self._start_again(ended[0], setback)
            except BaseException:
                self.stop.set()
                raise

    def _take_back(self, workers: Workers) -> None:
        self.waiting.extendleft(slices.batch for slices in reversed(workers.take_back()))

    def _next(self, source: Iterator[Batch]) -> Slices | None:
        def take() -> Batch | None:
            return self.waiting.popleft() if self.waiting else next(source, None)

        if self.stop.is_set() or (batch := take()) is None:
            return None
        family = batch.family
        while True:
            if batch.saved:
                needed = family.first.buffers_for(batch.saved)
                self._set_limits(family, compiling.roomier(family, needed))
            program = self._program(family)
            count = family.setup.seating.fitting(batch.labels)
            if count < len(batch):
                self.waiting.appendleft(batch[count:])
            if count < len(batch) or count == family.setup.size.runs or (more := take()) is None:
                break
            if not batch.goes_with(more):
                self.waiting.appendleft(more)
                break
            batch = batches.join(batch, more)
        return Slices(batch[:count], family.setup, program)

    def _program(self, family: Family) -> Program:
        if family not in self._programs:
            began = time.perf_counter()
            family.setup, program = compiling.working_program(family, family.setup)
            family.compile_seconds += time.perf_counter() - began
            self._programs = {family: program}
        return self._programs[family]

    def _set_limits(self, family: Family, limits: Limits) -> None:
        if limits != family.setup.limits:
            family.setup = setups.choose(family.demand, limits)
            self._programs.pop(family, None)

    def _attempt(self, slices: Slices) -> Setback | None:
        """A setback is returned without its traceback, which would keep the arrays alive."""
        try:
            with tracing.in_precision(slices.setup.vector.simulation.precision):
                self._play(slices)
        except BuffersFull as full:
            return BuffersFull(full.wanted)
        except OutOfMemory as error:
            return OutOfMemory(str(error))
        finally:
            slices.release()
        return None

    def _play(self, slices: Slices) -> None:
        slices.start(self._paces.get(slices.program, FIRST_PACE))
        saved, pause = time.monotonic(), 0.0
        while not slices.done:
            before = slices.rounds
            slices.advance()
            self._paces[slices.program] = slices.pace
            self.on_progress((slices.rounds - before) * len(slices.batch))
            stopped, began = self.stop.is_set(), time.monotonic()
            due = stopped or began - saved >= max(self.checkpoint_seconds, pause)
            if self.on_checkpoint and due and not slices.done:
                slices.batch = slices.snapshot(with_state=True)
                self.on_checkpoint(slices.batch)
                saved = time.monotonic()
                pause = PLAY_PER_SAVE * (saved - began)
            if stopped and not slices.done:
                return
        self.on_done(slices.snapshot(self.keep_state))

    def _start_again(self, slices: Slices, setback: Setback) -> None:
        """Queue the runs again, with larger buffers or fewer at a time. They keep their draws."""
        batch, family = slices.batch, slices.batch.family
        if isinstance(setback, OutOfMemory):
            self._set_limits(family, compiling.halved(family.setup, setback))
        else:
            self._set_limits(family, compiling.roomier(family, setback.wanted))
        self.on_progress((batch.rounds - slices.rounds) * len(batch))
        self.waiting.appendleft(batch)


def _has_room(unfinished: list[Slices]) -> bool:
    """Whether to form another batch, which may mean compiling the next family's program.

    It reads ahead only where that takes little memory: on the native engine, and with no saved
    state. A device may need all its memory for one batch.
    """
    if not unfinished or len(unfinished) < unfinished[-1].setup.size.at_once:
        return True
    if any(each.batch.saved or each.setup.engine.name != "native" for each in unfinished):
        return False
    families = {each.batch.family for each in unfinished}
    return len(families) <= _FAMILIES_AHEAD and len(unfinished) < _BATCHES_AHEAD
