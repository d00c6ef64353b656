"""The trial of a program: its start, rounds early and late, and their measurements.

The program plays on by itself, and XLA repeats single rounds from the program's own states. So
a difference in rounding cannot grow, and the tolerance can be tight.
"""

import concurrent.futures
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from damavl_jax.arrays.trees import Tree, count_bytes
from damavl_jax.engines.vector import InputTree, Playing, Program, Recorded, Runs, Vector
from damavl_jax.engines.verification import distance, reference
from damavl_jax.engines.verification.distance import Arrays
from damavl_jax.engines.verification.reference import Compared, Reference, XlaFunction

TOLERANCE = {"float32": 2e-5, "float64": 1e-11}
"""Beyond this `Distance`, rounding must be shown to explain a difference."""

JUMP = 1e-3
"""A run that is further off took another turn. That says nothing about the rest of its round."""

_BRIEF, _SHORTEST, _LONGEST = 32, 1_000, 20_000  # rounds
_MOST_EFFORT = 2**21  # small updates
_FEWEST, _MOST = 8, 28  # rounds that XLA repeats, for each set of inputs
_COMPARED_BYTES = 2**26
_COPIES = 8  # of a state, while one is compared


class Mismatch(Exception):
    """The message says where the program and XLA differ."""


class Length(NamedTuple):
    """Of a trial, in rounds."""

    first: int  # on the first set of inputs
    rest: int  # on each other set, and when the first is played again in fewer calls


def length(vector: Vector, rounds: int, effort: int) -> Length:
    """For a run of so many `rounds`, which make so many small updates in all.

    A trial is long enough for the buffers to go round. Where rounds are costly, as they are with a
    long horizon, it is no longer than that, and its other parts are brief.
    """
    slots = max(vector.simulation.buffers, default=0)
    affordable = _MOST_EFFORT * rounds // (effort * vector.width)
    first = min(rounds, max(min(_SHORTEST, affordable), min(4 * slots, _LONGEST), _BRIEF))
    return Length(first=first, rest=first if first <= affordable else min(first, _BRIEF))


def memory(vector: Vector) -> int:
    """The bytes that a trial needs."""
    return _COPIES * count_bytes(vector.runs())


def run(program: Program, inputs: Sequence[InputTree], rounds: Length) -> None:
    """Raises `Mismatch` unless the program does what its vector's simulation does under XLA.

    Args:
        inputs: some sets of those of one vector, each with a first axis of length 1.
    """
    xla = reference.of(program.vector)
    affordable = _COMPARED_BYTES // count_bytes(program.vector.runs())
    count = min(_MOST, max(_FEWEST, affordable))
    for position, each in enumerate(inputs):
        probes = _probes(rounds.rest if position else rounds.first, count)
        _run_on(program, xla, each, probes, rounds.rest)


def _run_on(
    program: Program, xla: Reference, inputs: InputTree, probes: list[int], replayed: int
) -> None:
    """`replayed` is about how many rounds to play a second time, in fewer calls."""
    vector = program.vector
    seeds = np.random.default_rng(0).integers(2**32, size=vector.width, dtype=np.uint32)
    own = inputs._make(name in vector.varies for name in inputs._fields)
    given = _of_each_run(vector.width, inputs, own)
    judge = _Judge(TOLERANCE[vector.simulation.precision])

    player = _OnTrial(vector, _waiting(program.start, inputs, seeds[None]))
    measured: dict[int, Recorded] = {}
    last_replayed = max(probe for probe in probes if probe <= replayed)
    judge.compare("at the start", (player.runs(), None), xla.start, (given, seeds))
    for position, probe in enumerate(probes):
        recorded = position % 3 == 2 or probe in (last_replayed, probes[-1])
        player.play([probe - 1], False)
        before, (records,) = player.runs(), player.play([probe], recorded)
        arguments = given, before, np.full(vector.width, recorded)
        when = f"in {vector.simulation.round_name} {probe:,}"
        judge.compare(when, (after := player.runs(), records), xla.advance, arguments)
        measured |= {probe: records} if recorded else {}
        if probe == last_replayed:
            _replay(program, inputs, seeds, measured, after)
    judge.conclude()


def _replay(
    program: Program, inputs: InputTree, seeds: np.ndarray, measured: dict[int, Recorded], end: Runs
) -> None:
    """Real runs play many rounds and records in a call. Only the cuts differ, so no bit may."""
    again = _OnTrial(program.vector, _waiting(program.start, inputs, seeds[None]))
    at_once = again.play(list(measured), True)
    wanted = _numbers(end, list(measured.values()))
    for found in distance.between(_numbers(again.runs(), at_once), wanted):
        if found.size:
            raise Mismatch(f"its results depend on how a run is cut into calls: {found.where}")


def _probes(rounds: int, count: int) -> list[int]:
    """A quarter are the first rounds, a quarter the last, and the rest lie geometrically."""
    ends = np.arange(count // 4)
    chosen = np.r_[1 + ends, np.geomspace(count // 4 + 1, rounds, count // 2), rounds - ends]
    return np.unique(np.clip(chosen.astype(int), 1, rounds)).tolist()


def _of_each_run(width: int, tree: Tree, own: object) -> Tree:
    """Arrays of one vector, with a first axis of runs. `own` says which have it already."""

    def widened(has_runs: bool, part: object) -> object:
        return jax.tree.map(
            lambda x: x[0] if has_runs else np.broadcast_to(x[0], (width, *x.shape[1:])), part
        )

    return jax.tree.map(widened, own, tree)


def _numbers(runs: Runs, records: object) -> Arrays:
    return distance.numbers({"rounds": runs.rounds, "state": runs.states, "records": records})


class _Judge:
    """Tells a fault from a difference in rounding."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._compared = tolerance, 0
        self._jumps: list[str] = []

    def compare(self, when: str, got: Compared, function: XlaFunction, given: tuple) -> None:
        """`got` is the program's state and records, and `function` of `given` makes XLA's.

        A difference is excused if errors of rounding move XLA's own result as far, or if XLA
        takes the program's side once it fuses nothing.
        """
        leaves, nesting = jax.tree.flatten(given)
        arguments = [jax.tree.unflatten(nesting, each) for each in zip(*leaves, strict=True)]
        results, native = [function(*each) for each in arguments], _numbers(*got)
        for run, found in enumerate(distance.between(native, _stacked(results))):
            self._compared += 1
            if found.size <= self._tolerance:
                continue
            wanted, shaken = _stacked([results[run]]), function.shaken(*arguments[run])
            moved = (distance.between(_stacked([result]), wanted)[0] for result in shaken)
            if any(2 * each.size >= min(found.size, JUMP) for each in moved):
                self._jumps += [f"{when}, {found.where}"] * (found.size > JUMP)
                continue
            results[run] = function.unfused(*arguments[run])
            if distance.between(native, _stacked(results))[run].size > self._tolerance:
                raise Mismatch(f"{when}, {found.where} as under XLA")

    def conclude(self) -> None:
        if 2 * len(self._jumps) > self._compared:
            raise Mismatch(
                f"rounding decides most rounds, so they cannot be compared ({self._jumps[0]})"
            )


def _stacked(results: list[Compared]) -> Arrays:
    return _numbers(*jax.tree.map(lambda *each: np.stack(each), *results))


class _OnTrial:
    """One vector of the program, which hands out copies."""

    def __init__(self, vector: Vector, playing: Playing) -> None:
        self._vector, self._playing, self._rounds = vector, playing, 0

    def runs(self) -> Runs:
        """With a first axis of runs."""
        copy = jax.tree.map(np.array, self._playing.export())
        return _of_each_run(self._vector.width, copy, self._vector.of_each_run())

    def play(self, stops: list[int], recorded: bool) -> list[Recorded]:
        """Go on to each of these rounds, in as few calls as may be. Returns their records."""
        wanted = range(1, stops[-1] + 1) if self._vector.simulation.logs else stops
        ends, records = [end for end in wanted if end > self._rounds], []
        while ends:
            call = self._vector.stops()
            now, ends = ends[: len(call.ends)], ends[len(call.ends) :]
            call.ends[: len(now)], call.recorded[: len(now)] = now, np.isin(now, stops) & recorded
            made, _ = _waiting(self._playing.advance, call._replace(used=np.int32(len(now))))
            for index in np.flatnonzero(np.isin(now, stops)):
                records.append(jax.tree.map(lambda x, i=index: x[0, i].copy(), made))
        self._rounds = stops[-1]
        return records


def _waiting(function: Callable[..., Tree], *arguments: object) -> Tree:
    """Call machine code in another thread, so that Ctrl-C is seen even if it never returns."""
    future: concurrent.futures.Future = concurrent.futures.Future()

    def call() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    while not concurrent.futures.wait([future], 0.25).done:
        pass
    return future.result()
