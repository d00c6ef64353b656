"""The caller's side: batches go out as tasks, and come back finished or a stretch further."""

import collections
import concurrent.futures
import dataclasses
import functools
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any

from damavl_jax.engines.batch import Batch
from damavl_jax.engines.family import Family
from damavl_jax.engines.setups import Seating
from damavl_jax.errors import InputError
from damavl_jax.sweeps.plan import Plan
from damavl_jax.sweeps.remote import jax_settings, shipping, worker
from damavl_jax.sweeps.remote.worker import Recipe, Report

LONGEST_STRETCH = 60.0
"""Seconds. A lost worker costs no more than this."""

_ALWAYS_SENT = 2**18
"""A larger recipe goes only with the tasks of workers that turn out to lack it."""

_FEWEST_TASKS, _TASKS_PER_WORKER = 4, 2
_POLL_SECONDS, _SILENT_SECONDS = 0.25, 120.0


def check(executor: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        hint = " Pass client.get_executor()." * hasattr(executor, "get_executor")
        raise InputError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}.{hint}"
        )


@dataclasses.dataclass
class Dispatcher:
    """As a `Runner`, but an executor's workers play. The calling thread makes the callbacks.

    An executor does not say how many workers it has. So there are twice as many tasks under way as
    workers have answered, which soon reaches them all.

    Attributes:
        seconds: gives the length of the next stretch.
    """

    executor: Executor
    plan: Plan
    on_done: Callable[[Batch], None]
    on_progress: Callable[[int], Any]
    on_checkpoint: Callable[[Batch], None]
    seconds: Callable[[], float]

    def __post_init__(self) -> None:
        self._workers: set[str] = set()
        self._versions = worker.versions()
        self._jax_settings = jax_settings.carried()
        self._recipe = functools.cache(self._pack)
        self._seating = functools.cache(self._ask_seating)

    def run(self, work: Iterable[Batch]) -> None:
        source = (part for batch in work for part in self._cut(batch))
        waiting: collections.deque[Batch] = collections.deque()
        running: dict[Future, Batch] = {}
        try:
            while True:
                while len(running) < max(_FEWEST_TASKS, _TASKS_PER_WORKER * len(self._workers)):
                    if (batch := waiting.popleft() if waiting else next(source, None)) is None:
                        break
                    running[self._submit(batch.family, batch)] = batch
                if not running:
                    return
                for future in self._some_of(running):
                    batch, report = running.pop(future), self._report(future)
                    if report.seating is None:
                        running[self._submit(batch.family, batch, whole=True)] = batch
                    else:
                        waiting.extend(self._take_in(batch, report))
        finally:
            for future in running:
                future.cancel()

    def _cut(self, batch: Batch) -> Iterator[Batch]:
        """Into parts that each fill one batch of a worker's."""
        seating = self._seating(batch.family)
        while len(batch):
            count = seating.fitting(batch.labels)
            yield batch[:count]
            batch = batch[count:]

    def _ask_seating(self, family: Family) -> Seating:
        """The workers' hardware decides it. At first several are asked, so all load JAX at once."""
        count = 1 if self._workers else _FEWEST_TASKS
        asked = [self._submit(family, None, whole=True) for _ in range(count)]
        seating = self._report(self._some_of(asked).pop()).seating
        assert seating
        return seating

    def _pack(self, family: Family) -> tuple[str, bytes]:
        plan, labels = self.plan, list(family.jobs)
        recipe = Recipe(
            {label: plan.grid.arguments[label] for label in labels},
            {label: plan.descriptions[label] for label in labels},
            family.seeds,
            family.engine.name if family.engine.forced else "auto",
            plan.check,
        )
        return uuid.uuid4().hex, shipping.pack(recipe)

    def _submit(self, family: Family, batch: Batch | None, whole: bool = False) -> Future:
        key, recipe = self._recipe(family)
        task: dict[str, Any] = {
            "versions": self._versions,
            "jax_settings": self._jax_settings,
            "key": key,
            "recipe": recipe if whole or len(recipe) <= _ALWAYS_SENT else None,
        }
        if batch is not None:
            task |= {"runs": worker.as_runs(batch), "keep_state": self.plan.keep_state}
            task["seconds"] = min(self.seconds(), LONGEST_STRETCH)
        try:
            with warnings.catch_warnings():
                # Dask advises sending such data only once, but each task has a state of its own.
                warnings.filterwarnings("ignore", "Sending large graph", UserWarning)
                return self.executor.submit(worker.Task(task))
        except RuntimeError as error:
            raise _failure(error) from error

    def _some_of(self, futures: Iterable[Future]) -> set[Future]:
        """Those that are done, once there are any."""
        futures, polls, first = list(futures), 0, concurrent.futures.FIRST_COMPLETED
        while not (done := concurrent.futures.wait(futures, _POLL_SECONDS, first).done):
            if cancelled := {future for future in futures if future.cancelled()}:
                return cancelled
            if (polls := polls + 1) == _SILENT_SECONDS // _POLL_SECONDS:
                warnings.warn(
                    f"no worker has answered for {_SILENT_SECONDS:.0f} seconds. The sweep waits "
                    "for one. Check that the executor has workers.",
                    stacklevel=2,
                )
        return done

    def _report(self, future: Future) -> Report:
        try:
            report = future.result()
        except InputError:
            raise
        except Exception as error:
            raise _failure(error) from error
        self._workers.add(report.worker)
        return report

    def _take_in(self, sent: Batch, report: Report) -> Iterator[Batch]:
        """Yields what is left of the batch."""
        family = sent.family
        if report.note and report.note != family.engine.note:
            limits = family.setup.limits._replace(engine=family.engine._replace(note=report.note))
            family.setup = family.setup._replace(limits=limits)
            warnings.warn(f"on a worker: {report.note}", stacklevel=2)
        for batch in (Batch(family, **runs) for runs in report.batches):
            if batch.rounds == self.plan.episodes:
                self.on_done(batch)
            else:
                if batch.rounds > sent.rounds:
                    self.on_checkpoint(batch)
                yield batch
            self.on_progress((batch.rounds - sent.rounds) * len(batch))


def _failure(error: Exception) -> InputError:
    remedy = (
        "Install this version of damavl-jax for the workers, and for Dask's scheduler."
        if isinstance(error, ImportError) or "deserializ" in str(error)
        else "What was saved in a folder is kept, and the same call goes on from there."
    )
    return InputError(f"the executor failed ({type(error).__name__}: {error!s:.300}). {remedy}")
