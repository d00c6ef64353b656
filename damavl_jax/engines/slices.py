"""A batch on its engine, advanced in slices that are short enough to interrupt."""

import dataclasses
import time

import jax
import numpy as np

from damavl_jax.engines.batch import Batch
from damavl_jax.engines.contract import Buffers, empty_records, last_round
from damavl_jax.engines.setups import Setup
from damavl_jax.engines.vector import Program, Runs, Stops
from damavl_jax.errors import InputError

SLICE_SECONDS = 0.25
FIRST_PACE = 16
"""Rounds in a slice of a program whose pace is not known yet."""

GROWTH = 4
"""A full buffer is made so many times as large."""


class BuffersFull(Exception):
    """The batch cannot go on, and has to be played again with the `wanted` buffers."""

    def __init__(self, wanted: Buffers) -> None:
        self.wanted = wanted


class Slices:
    """It is made in the thread that plans, and then used by one worker.

    Attributes:
        pace: how many rounds one vector plays in a slice.
    """

    def __init__(self, batch: Batch, setup: Setup, program: Program) -> None:
        self.batch, self.setup, self.program = batch, setup, program
        self.rounds, self._job = batch.rounds, batch.family.first
        self._seats = setup.seating.seats(batch.labels)
        # The run in each lane of each vector. A spare lane repeats the run before it.
        seated = np.zeros((self._seats[0][-1] + 1, setup.vector.width), int)
        seated[self._seats] = np.arange(len(batch))
        self._seated = np.maximum.accumulate(seated, 1)

    def start(self, pace: float) -> None:
        self.pace = pace
        batch, seated, vector = self.batch, self._seated, self.setup.vector
        inputs = batch.family.inputs(vector, batch.labels[seated])
        self._playing = self.program.start(inputs, batch.seeds[seated].astype(np.uint32))
        self._records = empty_records(self._job, len(batch))
        self._logs: list[object] = []
        for name, array in batch.records.items():
            self._records[name][:, : array.shape[1]] = array
        if batch.saved:
            states = self._job.load(batch.members(), self._states(), batch.saved)
            runs = Runs(rounds=np.full(len(batch), batch.rounds, np.int32), states=states)
            runs = jax.tree.map(
                lambda x, own: x[seated if own else seated[:, 0]], runs, vector.of_each_run()
            )
            self._playing.restore(runs)

    def release(self) -> None:
        """Free the engine's memory for the next batch."""
        vars(self).pop("_playing", None)

    @property
    def done(self) -> bool:
        return self.rounds == last_round(self._job)

    def snapshot(self, with_state: bool) -> Batch:
        """The batch as it is now."""
        batch, engine, saved = self.batch, self.setup.engine, None
        if with_state:
            simulation = self.setup.vector.simulation
            saved = self._job.save(batch.members(), simulation, self._states(), self.rounds)
        made = np.searchsorted(self._job.stops, self.rounds, side="right")
        return dataclasses.replace(
            batch,
            rounds=self.rounds,
            saved=saved,
            records={name: array[:, :made] for name, array in self._records.items()},
            engines=batch.engines | {engine.name},
            checks=batch.checks | engine.checked,
            logs=self._logs,
        )

    def advance(self) -> None:
        """Play one slice. Raises `BuffersFull`, or an `InputError` for a run that went wrong."""
        stops, vectors = self._next_stops(), len(self._seated)
        end, recorded = int(stops.ends[stops.used - 1]), np.flatnonzero(stops.recorded)
        began = time.perf_counter()
        (measured, log), status = self._playing.advance(stops)
        played = vectors * (end - self.rounds)
        pace = played * SLICE_SECONDS / (time.perf_counter() - began)
        self.pace = min(pace, max(self.pace, 8 * played))
        self._check(status[self._seats])

        first = int(np.searchsorted(self._job.stops, self.rounds, side="right"))
        self.rounds = end
        if log is not None:
            self._logs.append(jax.tree.map(lambda x: x[0, : stops.used, 0].copy(), log))
        if measured is not None and len(recorded):
            vector, lane = self._seats
            measured = jax.tree.map(lambda x: x[vector[:, None], recorded, lane[:, None]], measured)
            for name, array in self._job.to_records(self.batch.members(), measured, first).items():
                self._records[name][:, first : first + len(recorded)] = array

    def _next_stops(self) -> Stops:
        """Those of a slice. It ends at one of the job's own stops, if it reaches any."""
        vector, wanted = self.setup.vector, self._job.stops
        call, span = vector.stops(), max(1, int(self.pace / len(self._seated)))
        whole_blocks = span // vector.block * vector.block
        end = min(self.rounds + (whole_blocks or span), last_round(self._job))
        first, last = np.searchsorted(wanted, [self.rounds, end], side="right")
        ends = wanted[first:last] if last > first else np.array([end])
        if vector.simulation.logs:
            ends = np.arange(self.rounds + 1, min(end, self.rounds + len(call.ends)) + 1)
        ends = ends[: len(call.ends)]
        call.ends[: len(ends)] = ends
        call.recorded[: len(ends)] = np.isin(ends, wanted[first : first + len(ends)])
        return call._replace(used=np.int32(len(ends)))

    def _check(self, status: np.ndarray) -> None:
        """A full buffer comes first, since what follows one means nothing."""
        flags = int(np.bitwise_or.reduce(status, axis=None))
        buffers = self.setup.vector.simulation.buffers
        wanted = [size * GROWTH if flags >> bit & 1 else size for bit, size in enumerate(buffers)]
        if tuple(wanted) != buffers:
            raise BuffersFull(tuple(wanted))
        if flags:
            run = int(np.flatnonzero(status.reshape(len(status), -1).any(1))[0])
            job = self.batch.family.jobs[int(self.batch.labels[run])]
            state = jax.tree.map(lambda x: x[run], self._states())
            raise InputError(job.explain(state, int(self.batch.seeds[run]), self.rounds))

    def _states(self) -> object:
        """A copy of the runs' states, with a first axis of runs."""
        return jax.tree.map(
            lambda x, own: x[self._seats if own else self._seats[0]],
            self._playing.export().states,
            self.setup.vector.of_each_run().states,
        )
