"""The command in real processes: signals, virtual devices, shards and `jax.distributed`."""

import os
import random
import signal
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
    free_address,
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_four_devices_resume_and_give_the_results_of_one(start, tmp_path):
    table = SMALL | {"episodes": 1_000, "seeds": 128, "engine": "xla"}
    options = {"experiment": write_toml(tmp_path / "xla.toml", table), "JAX_NUM_CPU_DEVICES": "4"}
    child = start(program=("tests.sweeps.node", "slow"), **options)
    wait_for_a_save(child, tmp_path)
    child.terminate()
    finish(child, 128 + signal.SIGTERM)
    assert [len(np.load(x)["seeds"]) for x in store.files(tmp_path, store.CHECKPOINTS)] == [4 * 64]
    output, _ = finish(start(**options))
    assert "4 x cpu" in output and "done " in output
    assert_same_bits(dm.load_result(tmp_path), dm.sweep(table))
    assert stored_runs(tmp_path) == 4 * 64


@pytest.mark.slow
def test_three_shards_at_once_and_one_that_is_killed(start, tmp_path, left_alone):
    dying = start("--shard", "1/3", program=("tests.sweeps.node", "dying"))
    others = [start("--shard", f"{number}/3") for number in (0, 2)]
    finish(dying, -signal.SIGKILL)
    assert all("is done. Still missing" in finish(child)[0] for child in others)
    assert 0 < episodes_left(LONG, tmp_path) < RUNS // 3 * LONG["episodes"]
    assert "Wrote results.nc" in finish(start("--shard", "1/3"))[0]
    assert_same_bits(dm.load_result(tmp_path), left_alone)
    assert stored_runs(tmp_path) == RUNS
    assert not list(tmp_path.glob(".*")) + store.files(tmp_path, store.CHECKPOINTS)


@pytest.mark.slow
def test_a_distributed_job_joins_before_a_users_module_computes(start, tmp_path, left_alone):
    (folder := tmp_path / "own").mkdir()
    (folder / "early.py").write_text(
        "import jax.numpy as jnp, damavl_jax as dm\n"
        f"jnp.arange(3)\nGAME = dm.games.load({LONG['game']!r})\n"
    )
    experiment = write_toml(folder / "long.toml", LONG | {"game": "early:GAME"})
    job = ["--coordinator", free_address(), "--processes", "2", "--process-id"]
    children = [start(*job, str(number), experiment=experiment) for number in range(2)]
    (first, _), _ = map(finish, children)
    assert "0/2, with 300 of the runs" in first
    assert_same_bits(dm.load_result(tmp_path), left_alone)
    assert stored_runs(tmp_path) == RUNS


@pytest.mark.slow
def test_each_process_of_a_job_in_python_gets_the_whole_result(tmp_path, small):
    script = f"""
import sys, jax, damavl_jax as dm
jax.distributed.initialize({(address := free_address())!r}, 2, int(sys.argv[1]),
    cluster_detection_method="deactivate", coordinator_bind_address={address!r})
print(dm.sweep({SMALL!r}, {str(tmp_path)!r}).output_gap.values.tobytes().hex())
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    children = [subprocess.Popen([sys.executable, "-c", script, x], **pipes) for x in "01"]
    for child in children:
        assert finish(child)[0].split()[-1] == small.output_gap.values.tobytes().hex()
    assert stored_runs(tmp_path) == 10


IN_A_COLLECTION = """
import gc, signal
import damavl_jax as dm
GAME = dm.games.chicken()
def once(phase, info):
    gc.callbacks.remove(once)
    signal.raise_signal({number})
    sum(range(1000))
gc.callbacks.append(once)
gc.collect()
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_garbage_collector_is_not_lost(start, tmp_path, number):
    (tmp_path / "mine.py").write_text(IN_A_COLLECTION.format(number=int(number)))
    experiment = write_toml(tmp_path / "long.toml", {"game": "mine:GAME", "episodes": 10**9})
    assert len(finish(start(experiment=experiment), 128 + number)[1].splitlines()) == 1


ENDLESS = """
import pathlib, time, jax, jax.numpy as jnp, damavl_jax as dm
def hang():
    pathlib.Path(__file__).with_name("begun").touch()
    time.sleep(3600)
def act(state, cell):
    jax.debug.callback(hang)
    return jnp.full(2, 0.5), None
MINE = dm.Algorithm("endless", dm.Learner(lambda c: (None, None), lambda s, f: s, act),
    dm.release.in_order())
"""


def test_a_second_interrupt_ends_an_endless_learner(start, tmp_path):
    (tmp_path / "mine.py").write_text(ENDLESS)
    table = {"game": "chicken", "algorithm": "mine:MINE", "engine": "xla", "gap": "none"}
    child = start(experiment=write_toml(tmp_path / "long.toml", table))
    while not (tmp_path / "begun").exists() and child.poll() is None:
        time.sleep(0.05)
    for _ in range(2):
        assert child.poll() is None
        child.send_signal(signal.SIGINT)
        time.sleep(0.5)
    assert "ended at once" in finish(child, 130)[1]


def test_help_does_not_load_jax():
    for command in ("sweep", "plot"):
        arguments = [sys.executable, "-X", "importtime", "-m", "damavl_jax", command, "--help"]
        done = subprocess.run(arguments, capture_output=True, text=True, check=True)
        modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert "argparse" in modules and "jax" not in modules
