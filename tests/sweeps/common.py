"""One small experiment, so that the sweep tests share a compilation."""

import contextlib
import json
import socket
from unittest import mock

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.engines.slices import Slices
from damavl_jax.sweeps import experiment, labels, locks, plan, store, work
from damavl_jax.sweeps.saver import Saver

SMALL = {
    "game": "matching-pennies:horizon=2",
    "delays": ["uniform:low=0,high=9", "uniform:low=5,high=40"],
    "episodes": 200,
    "seeds": 5,
    "record": 4,
}


def write_toml(path, table):
    lines = [f"{key} = {json.dumps(value)}" for key, value in table.items() if key != "set"]
    lines += [f"set.{key} = {json.dumps(value)}" for key, value in table.get("set", {}).items()]
    path.write_text("\n".join(lines) + "\n")
    return path


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def make_plan(source, folder=None):
    return plan.make(experiment.read(source), folder)


def frame_of(made):
    """A sweep's labels before anything has run."""
    return labels.frame(made, labels.Findings(made))


def episodes_left(source, folder):
    made = make_plan(source, folder)
    return work.survey(made, folder)[0].episodes_left(made.episodes)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if not path.name.startswith(".lock")}


def stored_runs(folder):
    return sum(len(np.load(path)["seed"]) for path in store.files(folder, store.CHUNKS))


def assert_same_bits(one, other):
    assert one.identical(other)
    for name in one.data_vars:
        assert one[name].values.tobytes() == other[name].values.tobytes()


@contextlib.contextmanager
def counting_episodes():
    """Yields a list whose sum is the episodes played, times their seeds."""
    played, advance = [], Slices.advance

    def counted(slices):
        before = slices.rounds
        advance(slices)
        played.append((slices.rounds - before) * len(slices.batch))

    with mock.patch.object(Slices, "advance", counted):
        yield played


def hurry_locks(monkeypatch):
    monkeypatch.setattr(locks, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(locks, "POLL_SECONDS", 0.01)


def leave_a_remote_lock(folder):
    """As a node does that loses its power."""
    with mock.patch.object(locks.socket, "gethostname", return_value="another-node"):
        path = folder / locks.new_name()
    path.write_text("its last beat")
    return path


def stop_at_checkpoint(source, folder):
    """Start a sweep, and interrupt it as soon as it has saved a running batch."""
    checkpoint = Saver.checkpoint

    def interrupt(saver, batch):
        checkpoint(saver, batch)
        raise KeyboardInterrupt

    with mock.patch.object(Saver, "checkpoint", interrupt), pytest.raises(KeyboardInterrupt):
        dm.sweep(source, folder, checkpoint_seconds=0)
