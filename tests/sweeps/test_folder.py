"""Resuming, and what a folder refuses."""

import errno
import os
from unittest import mock

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.cli import main
from damavl_jax.engines import batch, resources
from damavl_jax.engines.family import Family
from damavl_jax.engines.runner import Runner
from damavl_jax.files import read_npz, write_npz
from damavl_jax.sweeps import checkpoints, locks, store, work
from tests.sweeps.common import (
    SMALL,
    assert_same_bits,
    contents,
    counting_episodes,
    episodes_left,
    hurry_locks,
    make_plan,
    stop_at_checkpoint,
    stored_runs,
)

RUN = ["run", "--game", SMALL["game"], "--delays", SMALL["delays"][1], "--episodes", "200"]


def test_a_stopped_sweep_goes_on_from_its_checkpoint(tmp_path, small):
    stop_at_checkpoint(SMALL, tmp_path)
    (tmp_path / store.CHECKPOINTS / ".partial-0123.npz").write_text("cut short")
    left = episodes_left(SMALL, tmp_path)
    assert 0 < left < 2 * 5 * 200
    with counting_episodes() as played:
        assert_same_bits(dm.sweep(SMALL, tmp_path), small)
    assert sum(played) == left
    assert not list((tmp_path / store.CHECKPOINTS).iterdir())


@pytest.mark.slow
def test_several_threads_stop_and_resume_with_the_results_of_one(tmp_path, monkeypatch):
    table = SMALL | {"seeds": 600}
    monkeypatch.setattr(resources, "workers", lambda devices: 1)
    alone = dm.sweep(table)
    monkeypatch.setattr(resources, "workers", lambda devices: 4)
    stop_at_checkpoint(table, tmp_path)
    assert_same_bits(dm.sweep(table, tmp_path, checkpoint_seconds=0), alone)
    assert stored_runs(tmp_path) == 2 * 600


def test_more_seeds_cost_only_the_new_ones_and_fewer_lose_nothing(tmp_path, small):
    dm.sweep(SMALL | {"seeds": 3}, tmp_path)
    with counting_episodes() as played:
        assert_same_bits(dm.sweep(SMALL, tmp_path), small)
        assert_same_bits(dm.sweep(SMALL | {"seeds": 2}, tmp_path), small.isel(seed=[0, 1]))
        assert_same_bits(dm.sweep(SMALL | {"seeds": [4, 1]}, tmp_path), small.sel(seed=[4, 1]))
    assert sum(played) == 2 * 2 * 200
    assert_same_bits(dm.load_result(tmp_path), small)


@pytest.mark.parametrize("seeds", [[1], [9]])
def test_fewer_seeds_keep_what_an_unfinished_sweep_had_done(tmp_path, small, seeds):
    stop_at_checkpoint(SMALL, tmp_path)
    left = episodes_left(SMALL, tmp_path)
    assert dm.sweep(SMALL | {"seeds": seeds}, tmp_path).seed.values.tolist() == seeds
    assert episodes_left(SMALL, tmp_path) <= left
    assert_same_bits(dm.sweep(SMALL, tmp_path), small)


def test_short_runs_share_files(tmp_path):
    dm.sweep(SMALL | {"seeds": 2000}, tmp_path, checkpoint_seconds=1000)
    assert len(store.files(tmp_path, store.CHUNKS)) == 1
    assert stored_runs(tmp_path) == 4000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"episodes": 300}, "episodes = 200, not 300"),
        ({"record": 5}, "record differs"),
        ({"game": "chicken:horizon=2"}, "game differs"),
        ({"set": {"bonus_scale": 0.5}}, "bonus_scale = 1.0, not 0.5"),
        ({"delays": [SMALL["delays"][0], "none"]}, "delays axis differs"),
        ({"algorithm": ["damavl", "skip"], "record": 5}, "record differs"),
    ],
)
def test_another_experiment_is_refused(tmp_path, change, message):
    dm.sweep(SMALL, tmp_path)
    for lost, wanted in ((None, message), ("sweep.json", "results of"), ("results.nc", "belongs")):
        if lost:
            (tmp_path / lost).unlink()
        before = contents(tmp_path)
        with pytest.raises(dm.InputError, match=wanted):
            dm.sweep(SMALL | change, tmp_path)
        assert contents(tmp_path) == before


def test_a_folder_in_use_is_refused(tmp_path, monkeypatch, capsys):
    hurry_locks(monkeypatch)
    with locks.own(tmp_path):
        with pytest.raises(dm.InputError, match="another process is writing"):
            dm.sweep(SMALL, tmp_path)
        assert main([*RUN, "--out", str(tmp_path)]) == 2
    assert "another process is writing" in capsys.readouterr().err


def flip_a_value(path):
    data = bytearray(path.read_bytes())
    data[data.index(np.load(path)["output_gap"].tobytes())] ^= 1
    path.write_bytes(data)


def cut(path):
    path.write_bytes(path.read_bytes()[:-40])


def drop_a_variable(path):
    write_npz(path, {name: array for name, array in read_npz(path).items() if name != "value"})


@pytest.mark.parametrize("damage", [flip_a_value, cut, drop_a_variable, lambda p: p.write_text("")])
def test_a_damaged_chunk_costs_only_its_runs(tmp_path, small, damage):
    dm.sweep(SMALL, tmp_path, checkpoint_seconds=0)
    first, *_ = store.files(tmp_path, store.CHUNKS)
    runs = len(np.load(first)["seed"])
    damage(first)
    with counting_episodes() as played, pytest.warns(UserWarning, match=f"{first.name} is damaged"):
        assert_same_bits(dm.sweep(SMALL, tmp_path), small)
    assert sum(played) == runs * 200 < 10 * 200


@pytest.mark.parametrize("name", ["results.nc", "sweep.json"])
def test_damaged_results_and_manifests_are_rebuilt(tmp_path, small, name):
    dm.sweep(SMALL, tmp_path)
    cut(tmp_path / name)
    with counting_episodes() as played, pytest.warns(UserWarning, match="written again"):
        assert_same_bits(dm.sweep(SMALL, tmp_path), small)
    assert not played


def test_a_checkpoint_with_other_state_is_redone(tmp_path, small):
    stop_at_checkpoint(SMALL, tmp_path)
    path = store.files(tmp_path, store.CHECKPOINTS)[0]
    write_npz(path, read_npz(path) | {"state/unknown": np.zeros(1)})
    with pytest.warns(UserWarning, match="does not fit this experiment"):
        assert_same_bits(dm.sweep(SMALL, tmp_path), small)


def test_a_newer_format_is_refused_and_kept(tmp_path):
    dm.sweep(SMALL, tmp_path)
    path = store.files(tmp_path, store.CHUNKS)[0]
    write_npz(path, read_npz(path) | {"format_version": 2})
    before = contents(tmp_path)
    with pytest.raises(dm.InputError, match=r"format version 2\. Upgrade"):
        dm.sweep(SMALL, tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("limit", "place"), [(10_000, "chunks"), (100_000, "results.nc")])
def test_a_failed_write_keeps_all_that_was_stored(tmp_path, limit, place):
    resource = pytest.importorskip("resource", reason="Windows has no limit on a file's size")
    old = dm.sweep(SMALL | {"verify": True}, tmp_path)
    table, usual = SMALL | {"seeds": 150}, resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
    try:
        with pytest.raises(dm.InputError, match=f"cannot write .*{place}.*Free some space"):
            dm.sweep(table, tmp_path, checkpoint_seconds=1000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert_same_bits(dm.load_result(tmp_path), old)
    assert not list(tmp_path.rglob(".partial-*"))
    assert stored_runs(tmp_path) == (10 if place == "chunks" else 300)
    assert_same_bits(dm.sweep(table, tmp_path), dm.sweep(table))


def test_a_full_disk_keeps_the_last_checkpoint(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "full")

    stop_at_checkpoint(SMALL, tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(work.manifest, "write", lambda plan, folder: None)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(dm.InputError, match="No space left"):
        dm.sweep(SMALL, tmp_path, checkpoint_seconds=0)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("saves", [True, False])
def test_a_checkpoint_keeps_buffers_that_had_to_grow(tmp_path, small, saves):
    plan = make_plan(SMALL)
    work.claim(plan, tmp_path)
    cramped = Family(
        {1: plan.grid.jobs[1].resized(pending=4, history=4)}, 1, plan.families[0].engine
    )

    def save(part):
        checkpoints.write(plan, tmp_path, part)
        if cramped.setup.limits.buffers[1] > 4:
            runner.stop.set()

    def watch(episodes):
        runner.checkpoint_seconds = 0 if saves or cramped.setup.limits.buffers[1] > 4 else 1000

    runner = Runner(pytest.fail, watch, save)
    with mock.patch("damavl_jax.engines.runner.FIRST_PACE", 1):
        runner.run([batch.fresh(cramped, plan.seeds[:1])])
    (path,) = store.files(tmp_path, store.CHECKPOINTS)
    assert checkpoints.read(plan, path).saved["slots.history"] > 4
    assert_same_bits(dm.sweep(SMALL, tmp_path), small)


def test_run_replaces_only_results_that_it_reproduces(tmp_path, capsys):
    def run(folder, *options):
        return main([*RUN, "--record", "4", "--seeds", "3", "--out", str(folder), *options])

    single, swept = tmp_path / "run", tmp_path / "sweep"
    assert run(single) == 0
    dm.sweep(SMALL, swept)
    before = contents(tmp_path)
    for folder, options, message in (
        (single, ["--seeds", "2"], "other seeds (1 "),
        (single, ["--first-seed", "1"], "other seeds (1 "),
        (single, ["--record", "5"], "other episodes (3 "),
        (single, ["--algorithm", "skip"], "algorithm differs"),
        (swept, [], "holds a sweep"),
    ):
        assert run(folder, *options) == 2
        assert message in capsys.readouterr().err
    with pytest.raises(dm.InputError, match="results of another experiment"):
        dm.sweep(SMALL, single)
    assert contents(tmp_path) == before
    assert run(single, "--seeds", "4") == 0
    assert dm.load_result(single).sizes["seed"] == 4
