"""Sweeps on threads, on process pools, and on a real Dask cluster on loopback."""

import concurrent.futures
import json
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import distributed
import jax
import pytest

import damavl_jax as dm
from damavl_jax.cli import cluster, main
from damavl_jax.engines import programs
from damavl_jax.sweeps import store
from damavl_jax.sweeps.remote import dispatch, worker
from damavl_jax.sweeps.saver import Saver
from tests.sweeps.common import (
    SMALL,
    assert_same_bits,
    counting_episodes,
    episodes_left,
    free_address,
    stop_at_checkpoint,
    stored_runs,
    write_toml,
)

OWN = """
import jax, jax.numpy as jnp, damavl_jax as dm
import helper_of_mine

def act(q, cell):
    return jax.nn.softmax(helper_of_mine.sharpen(q)), None

learner = dm.Learner(lambda cell: (jnp.zeros(cell.actions), None),
    lambda q, f: q.at[f.action].add(0.1 * (f.reward - q[f.action])), act)
MINE = dm.Algorithm("mine", learner, dm.release.in_order())
GAME = dm.games.compact(lambda h, s, a: a != a[::-1], agents=2, actions=2, bounds=(0, 1))
"""


@pytest.fixture
def threads():
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture
def own(tmp_path):
    """An experiment whose functions are in files that no worker can import."""
    (folder := tmp_path / "caller").mkdir()
    (folder / "mine_alone.py").write_text(OWN)
    (folder / "helper_of_mine.py").write_text("def sharpen(q):\n    return 5 * q\n")
    table = SMALL | {"game": "mine_alone:GAME", "algorithm": ["damavl", "mine_alone:MINE"]}
    yield write_toml(
        folder / "own.toml", table | {"gap": "empirical", "episodes": 100, "seeds": 40}
    )
    for name in ("mine_alone", "helper_of_mine"):
        sys.modules.pop(name, None)


def test_stretches_give_the_same_bits_and_compile_once(threads, small, monkeypatch):
    monkeypatch.setattr(dispatch, "_ALWAYS_SENT", 0)
    dm.sweep(SMALL, executor=threads)
    before = programs.compilations()
    with counting_episodes() as played:
        assert_same_bits(dm.sweep(SMALL, executor=threads, checkpoint_seconds=0), small)
    assert sum(played) == 10 * 200 and programs.compilations() == before


def test_a_worker_that_lacks_the_recipe_gets_it(threads, small, monkeypatch):
    monkeypatch.setattr(dispatch, "_ALWAYS_SENT", 0)
    monkeypatch.setattr(worker, "_KEPT", 0)
    assert_same_bits(dm.sweep(SMALL, executor=threads), small)


def test_workers_go_on_from_a_local_sweep_and_the_reverse(threads, small, tmp_path):
    stop_at_checkpoint(SMALL, tmp_path)
    before = episodes_left(SMALL, tmp_path)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        save = Saver.checkpoint
        patch.setattr(Saver, "checkpoint", lambda *x: (save(*x), _interrupt()))
        dm.sweep(SMALL, tmp_path, executor=threads, checkpoint_seconds=0)
    assert 0 < episodes_left(SMALL, tmp_path) < before
    assert_same_bits(dm.sweep(SMALL, tmp_path), small)


def _interrupt():
    raise KeyboardInterrupt


@pytest.mark.slow
def test_buffers_grow_on_a_worker(threads):
    late = dm.delays.from_function(lambda key, agent, step, state, visit, episode: 150, 2)
    table = SMALL | {"delays": late, "episodes": 400}
    assert_same_bits(dm.sweep(table, executor=threads, checkpoint_seconds=0), dm.sweep(table))


def test_a_worker_with_other_versions_is_refused(threads, monkeypatch):
    own = worker.versions()
    elsewhere = own | {"jax": "0.0.1"}
    main_thread = threading.current_thread()
    monkeypatch.setattr(
        worker, "versions", lambda: own if threading.current_thread() is main_thread else elsewhere
    )
    with pytest.raises(dm.InputError, match=f"the worker .* has jax 0.0.1, not {jax.__version__}"):
        dm.sweep(SMALL, executor=threads)


def test_what_cannot_be_sent_or_differs_there_is_refused(threads):
    def by_thread(key, reward):
        return reward + float(threading.current_thread() is threading.main_thread())

    lock = threading.Lock()
    for noise, message in (
        (by_thread, "its noise differs"),
        (lambda key, reward: reward + float(lock.locked()), "cannot be sent"),
    ):
        with pytest.raises(dm.InputError, match=message):
            dm.sweep(SMALL | {"noise": noise}, executor=threads)
    with pytest.raises(dm.InputError, match="must be a concurrent"):
        dm.sweep(SMALL, executor="dask")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_process_pool_plays_a_users_functions(own, method):
    local = dm.sweep(own)
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        assert_same_bits(dm.sweep(own, executor=pool, checkpoint_seconds=0), local)


@pytest.fixture
def dask_cluster(tmp_path):
    """A scheduler's address, and two workers. Each process has a folder of its own."""
    children, file = [], tmp_path / "scheduler.json"

    def start(name, *arguments):
        (folder := tmp_path / name).mkdir()
        options = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        home = {"XDG_CACHE_HOME": str(folder), "DASK_TEMPORARY_DIRECTORY": str(folder)}
        command = [Path(sys.executable).with_name("dask"), *arguments, *options]
        children.append(subprocess.Popen(command, cwd=folder, env=os.environ | home))

    try:
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().strip().endswith("}")):
            assert children[0].poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        for name in ("first", "second"):
            start(name, "worker", address, "--nthreads", "1", "--no-nanny")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        yield address, children[1:]
    finally:
        for child in children:
            child.kill()
            child.wait()


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Sending large graph")
def test_dask_survives_a_killed_worker(dask_cluster, own, tmp_path, monkeypatch):
    (address, workers), out, seen = dask_cluster, tmp_path / "out", set()
    take_in = dispatch.Dispatcher._take_in

    def killing(dispatcher, sent, report):
        seen.add(int(report.worker.split(":")[-2]))
        if len(seen) == 2 and workers[0].poll() is None:
            assert episodes_left(own, out) > 0
            workers[0].kill()
            workers[0].wait()
        return take_in(dispatcher, sent, report)

    monkeypatch.setattr(dispatch.Dispatcher, "_take_in", killing)
    flags = ["--out", str(out), "--dask", address, "--checkpoint-seconds", "0"]
    every_task_is_large = {"distributed.admin.large-graph-warning-threshold": "1kB"}
    with counting_episodes() as played, dask.config.set(every_task_is_large):
        assert main(["sweep", str(own), *flags]) == 0
    assert not played and seen == {x.pid for x in workers} and workers[0].poll() is not None
    assert_same_bits(dm.load_result(out), dm.sweep(own))
    assert stored_runs(out) == 160 and not store.files(out, store.CHECKPOINTS)


def test_a_scheduler_that_is_not_there_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    experiment = write_toml(tmp_path / "small.toml", SMALL)
    assert main(["sweep", str(experiment), "--out", str(tmp_path), "--dask", free_address()]) == 2
    assert "cannot reach a Dask scheduler" in capsys.readouterr().err
