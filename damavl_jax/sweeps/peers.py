"""How the processes of a `jax.distributed` job find each other in their folder, and agree.

JAX has no public way to pass a message but a collective, which needs connections between the
devices. So each process leaves a greeting beside its lock, and process 0 answers them all.
"""

import json
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.files import atomic_path
from damavl_jax.sweeps import identity, locks, work
from damavl_jax.sweeps.board import Board
from damavl_jax.sweeps.plan import Plan
from damavl_jax.sweeps.work import Work

WARN_SECONDS, GIVE_UP_SECONDS = 60.0, 1800.0
"""A process that has not come may be busy with something else, or may have another disk."""

_GREETING, _BOARD, _ANSWER, _WORK = ".greeting", ".board", "answer.json", "work.npz"


class Team(NamedTuple):
    plan: Plan
    work: Work
    board: Board
    lock: str
    leader: str  # the lock of process 0
    others: list[str]  # the locks of processes 1 and up


def position() -> tuple[int, int]:
    """This process's number, and how many there are."""
    if not jax.distributed.is_initialized():
        return 0, 1
    try:
        # A TPU numbers the processes in its own way, and knows only those of its slice.
        return jax.process_index("cpu"), jax.process_count("cpu")
    except RuntimeError:  # JAX_PLATFORMS leaves out the CPU
        return jax.process_index(), jax.process_count()


@contextmanager
def join(make: Callable[[], Plan], folder: Path, process: int, processes: int) -> Iterator[Team]:
    """Make the plan in every process, and claim the folder. If one refuses, all do.

    Unless they fail or are interrupted, the processes leave when process 0 does.
    """
    try:
        plan = make()
        experiment = plan.identifier + identity.digest(plan.seeds.tobytes())
        greeting = {"experiment": experiment, "widths": work.widths(plan).tolist()}
    except InputError as error:
        greeting = {"refusal": f"process {process}: {error}"}
    lock = locks.new_name()
    with ExitStack() as held:
        # The greeting comes first, since a lock without one is a stranger's.
        _write(path := folder / f"{_GREETING}-{process}{lock}", json.dumps(greeting).encode())
        try:
            held.enter_context(locks.hold(folder, lock))
            if process == 0:
                _lead(folder, lock, processes, lambda: work.claim(plan, folder))
            leader, answer = _await_answer(folder, lock)
        finally:
            path.unlink(missing_ok=True)
        board = Board(folder / f"{_BOARD}{leader}")
        if "refusal" not in answer:
            left = Work.from_bytes((board.path / _WORK).read_bytes())
            yield Team(plan, left, board, lock, leader, answer["others"])
        if process == 0:
            locks.wait_for(folder, answer["others"])
            shutil.rmtree(board.path, ignore_errors=True)
    locks.wait_for(folder, [leader])
    if "refusal" in answer:
        raise InputError(answer["refusal"])


def tidy(folder: Path) -> None:
    """Remove what earlier jobs left in a folder that is now ours."""
    for path in folder.glob(f"{_BOARD}.lock-*"):
        shutil.rmtree(path, ignore_errors=True)
    for lock in _greetings(folder).keys() - locks.names(folder):
        for path in folder.glob(f"{_GREETING}-*{lock}"):
            path.unlink(missing_ok=True)


def _lead(folder: Path, lock: str, processes: int, claim: Callable[[], Work]) -> None:
    members = _gather(folder, lock, processes)
    board = folder / f"{_BOARD}{lock}"
    answer: dict[str, Any] = {"others": members[1:]}
    paths = (folder / f"{_GREETING}-{number}{name}" for number, name in enumerate(members))
    greetings = [json.loads(path.read_bytes()) for path in paths]
    try:
        for greeting in greetings:
            if "refusal" in greeting:
                raise InputError(greeting["refusal"])
        if len({greeting["experiment"] for greeting in greetings}) > 1:
            raise InputError("the processes have different experiments. Give them the same files.")
        left = claim()
        tidy(folder)
        # A portion fills the largest batch that any process has.
        portions = np.max([greeting["widths"] for greeting in greetings], axis=0)
        _write(board / _WORK, left._replace(portions=portions).to_bytes())
    except InputError as error:
        answer["refusal"] = str(error)
    _write(board / _ANSWER, json.dumps(answer).encode())


def _gather(folder: Path, lock: str, processes: int) -> list[str]:
    """Each process's lock, once all have come and every other lock is dead."""
    watch, patience = locks.Watch(folder), _Patience(folder)
    while True:
        found = watch.look(locks.names(folder) - {lock}) | {lock: True}
        numbers = _greetings(folder)
        alive = [name for name in found if found[name]]
        members = {numbers.get(name, -1): name for name in alive}
        if len(members) < len(alive) or not members.keys() <= set(range(processes)):
            raise locks.in_use(folder)
        if missing := set(range(processes)) - members.keys():
            patience.spend(min(missing))
        elif all(found.values()):
            return [members[number] for number in range(processes)]
        watch.pause()


def _await_answer(folder: Path, lock: str) -> tuple[str, dict[str, Any]]:
    """The lock of process 0, and its answer."""
    watch, patience, met = locks.Watch(folder), _Patience(folder), False
    while True:
        numbers = _greetings(folder)
        found = watch.look({name for name in locks.names(folder) if not numbers.get(name)})
        for board in folder.glob(f"{_BOARD}.lock-*"):
            leader, answer = board.name.removeprefix(_BOARD), _read_answer(board)
            if answer and lock in (leader, *answer["others"]):
                return leader, answer
        alive = {name for name in found if found[name]}
        if alive - numbers.keys():
            raise locks.in_use(folder)
        if met and not alive:
            raise InputError(f"process 0 left {folder} before the sweep began. See its message.")
        if not (met := bool(alive)):
            patience.spend(0)
        time.sleep(locks.POLL_SECONDS)


def _read_answer(board: Path) -> dict[str, Any] | None:
    try:
        # A listing refreshes what a network disk remembers of a file's absence.
        present = any(path.name == _ANSWER for path in board.iterdir())
        return json.loads((board / _ANSWER).read_bytes()) if present else None
    except (OSError, ValueError):
        return None


def _greetings(folder: Path) -> dict[str, int]:
    """The number of each lock's process, while it waits for the sweep to begin."""
    names = (path.name.removeprefix(f"{_GREETING}-") for path in folder.glob(f"{_GREETING}-*"))
    parts = (name.partition(".") for name in names)
    return {dot + lock: int(number) for number, dot, lock in parts if number.isdecimal()}


def _write(path: Path, data: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


class _Patience:
    def __init__(self, folder: Path) -> None:
        self._folder, self._began, self._warned = folder, time.monotonic(), False

    def spend(self, absent: int) -> None:
        waited = time.monotonic() - self._began
        text = (
            f"process {absent} has not come to {self._folder} in {waited:.0f} seconds. "
            "All processes need the same folder, on a shared disk."
        )
        if waited > GIVE_UP_SECONDS:
            raise InputError(text)
        if waited > WARN_SECONDS and not self._warned:
            self._warned = True
            warnings.warn(text, stacklevel=2)
