"""The command in real processes: signals, virtual devices and `jax.distributed` on loopback."""

import os
import random
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.sweeps import store
from tests.sweeps.common import (
    SMALL,
    assert_same_bits,
    counting_episodes,
    episodes_left,
    stored_runs,
    write_toml,
)

LONG = SMALL | {"episodes": 20_000, "seeds": 300}
RUNS = 2 * 300
PATIENCE = 900


@pytest.fixture(scope="module")
def left_alone():
    return dm.sweep(LONG)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    write_toml(folder / "long.toml", LONG)
    return folder


@pytest.fixture
def start(home, tmp_path):
    children = []
    # A shell's background job ignores SIGINT, and children would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)

    def start(*options, program=("damavl_jax",), experiment=home / "long.toml", **environment):
        command = [sys.executable, "-m", *program, "sweep", experiment]
        child = subprocess.Popen(
            [*command, "--out", tmp_path, "--checkpoint-seconds", "0", *options],
            env=os.environ | {"XDG_CACHE_HOME": str(home), "JAX_PLATFORMS": "cpu"} | environment,
            cwd=Path(__file__).parents[2],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        children.append(child)
        if hasattr(os, "sched_setaffinity"):  # one core, so that no machine finishes too soon
            os.sched_setaffinity(child.pid, [max(os.sched_getaffinity(0))])
        return child

    yield start
    signal.signal(signal.SIGINT, inherited)
    for child in children:
        child.kill()
        child.communicate()


@pytest.fixture
def start_job(start, tmp_path_factory):
    def start_job(kinds):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        job = ["--coordinator", address, "--processes", "2", "--process-id"]
        meeting = tmp_path_factory.mktemp("meeting")
        programs = [("tests.sweeps.node", kind, meeting) for kind in kinds]
        return [start(*job, str(i), program=program) for i, program in enumerate(programs)]

    return start_job


def finish(child, status=0):
    output, error = child.communicate(timeout=PATIENCE)
    assert child.returncode == status and "Traceback" not in error, error
    return output, error


def wait_for_a_save(child, folder):
    def saved():
        entries = (e for kind in (store.CHUNKS, store.CHECKPOINTS) for e in scan(folder / kind))
        return {(entry.name, entry.inode()) for entry in entries if entry.name[0] != "."}

    def scan(place):
        return list(os.scandir(place)) if place.exists() else []

    before, deadline = saved(), time.monotonic() + PATIENCE
    while saved() <= before and child.poll() is None and time.monotonic() < deadline:
        time.sleep(0.01)


def test_a_sweep_survives_signals_at_random_moments(start, tmp_path, left_alone):
    chance, left = random.Random(0), RUNS * LONG["episodes"]
    for number in (signal.SIGINT, signal.SIGTERM, *[signal.SIGKILL] * 2):
        wait_for_a_save(child := start(), tmp_path)
        time.sleep(chance.uniform(0, 0.15) * (number == signal.SIGKILL))
        child.send_signal(number)
        if number == signal.SIGKILL:
            child.wait()
        else:
            assert "The same command resumes" in finish(child, 128 + number)[1]
        left, before = episodes_left(LONG, tmp_path), left
        assert left < before or left == 0
    with counting_episodes() as played:
        assert_same_bits(dm.sweep(LONG, tmp_path), left_alone)
    assert sum(played) == left
    assert stored_runs(tmp_path) == RUNS


def test_four_devices_resume_and_give_the_results_of_one(start, tmp_path, tmp_path_factory):
    table = SMALL | {"episodes": 1_000, "seeds": 128, "engine": "xla"}
    options = {"experiment": write_toml(tmp_path / "xla.toml", table), "JAX_NUM_CPU_DEVICES": "4"}
    (meeting := tmp_path_factory.mktemp("meeting")).joinpath("nobody").touch()
    child = start(program=("tests.sweeps.node", "slow", meeting), **options)
    wait_for_a_save(child, tmp_path)
    child.terminate()
    finish(child, 128 + signal.SIGTERM)
    assert [len(np.load(x)["seeds"]) for x in store.files(tmp_path, store.CHECKPOINTS)] == [4 * 64]
    output, _ = finish(start(**options))
    assert "4 x cpu" in output and "done " in output
    assert_same_bits(dm.load_result(tmp_path), dm.sweep(table))
    assert stored_runs(tmp_path) == 4 * 64


@pytest.mark.parametrize("kinds", [["slow", "steady"], ["steady", "slow"]], ids=["0", "1"])
def test_a_slow_process_leaves_even_its_own_batch_to_the_other(
    start_job, tmp_path, left_alone, kinds
):
    (output, first), (silence, second) = map(finish, start_job(kinds))
    assert "2 processes" in output and not silence
    played = dict(zip(kinds, (int(error.split()[-1]) for error in (first, second)), strict=True))
    assert sum(played.values()) == RUNS * LONG["episodes"]
    assert 0 < played["slow"] < LONG["episodes"]
    assert_same_bits(dm.load_result(tmp_path), left_alone)
    assert stored_runs(tmp_path) == RUNS
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("victim", [0, 1])
def test_a_job_survives_the_death_of_a_process(start_job, tmp_path, left_alone, victim):
    job = start_job(["dying" if process == victim else "steady" for process in range(2)])
    finish(job.pop(victim), -signal.SIGKILL)
    played = int(finish(job[0])[1].split()[-1])
    assert played < RUNS * LONG["episodes"]  # what the victim saved is not played again
    if victim == 0:
        assert RUNS // 2 < stored_runs(tmp_path) < RUNS
        dm.sweep(LONG, tmp_path)
    assert_same_bits(dm.load_result(tmp_path), left_alone)
    assert stored_runs(tmp_path) == RUNS
    assert not list(tmp_path.glob(".*"))


def test_help_does_not_load_jax():
    for command in ("sweep", "plot"):
        arguments = [sys.executable, "-X", "importtime", "-m", "damavl_jax", command, "--help"]
        done = subprocess.run(arguments, capture_output=True, text=True, check=True)
        modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert "argparse" in modules and "jax" not in modules
