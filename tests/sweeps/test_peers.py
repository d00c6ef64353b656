"""How processes meet and share work. Threads stand for them, since they share only the folder."""

import copy
import random
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import damavl_jax as dm
from damavl_jax.sweeps import locks, peers, work
from damavl_jax.sweeps.board import Board
from tests.sweeps.common import SMALL, hurry_locks, leave_a_remote_lock, make_plan


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    hurry_locks(monkeypatch)


@pytest.fixture(scope="module")
def plan():
    return make_plan(SMALL | {"seeds": 3000})


def meet(makers, folders):
    """Each process's team, or the text of its refusal."""

    def join(process):
        try:
            with peers.join(makers[process], folders[process], process, len(makers)) as team:
                return team
        except dm.InputError as error:
            return str(error)

    with ThreadPoolExecutor(len(makers)) as pool:
        return list(pool.map(join, range(len(makers))))


@pytest.mark.parametrize("speeds", [[1], [10, 1], [1, 5, 2, 30, 1, 1, 8]])
def test_each_run_is_taken_once_by_whoever_is_free(tmp_path, plan, speeds):
    left, chance = work.everything(plan), random.Random(0)
    left.origins[0, :1700] = work.DONE
    sources = {}
    for process in range(len(speeds)):
        board = Board(tmp_path)
        sources[process] = work.batches(plan, left, None, lambda _, b=board: b.take_next())
    taken = np.zeros((len(speeds), *left.origins.shape), int)
    while sources:
        (process,) = chance.choices(list(sources), [speeds[p] for p in sources])
        if batch := next(sources[process], None):
            taken[process, batch.labels, batch.seeds] += 1
        else:
            del sources[process]
    np.testing.assert_array_equal(taken.sum(0), left.origins == work.FRESH)
    assert taken.sum((1, 2)).argmax() == np.argmax(speeds)


def test_a_latecomer_does_not_ask_the_disk_for_every_portion(tmp_path, monkeypatch):
    early, late, asked = Board(tmp_path), Board(tmp_path), []
    assert all(early.take_next() for _ in range(1000))
    create = late._create
    monkeypatch.setattr(late, "_create", lambda name: asked.append(name) or create(name))
    assert [late.take_next() for _ in range(1001)] == [False] * 1000 + [True]
    assert len(asked) < 20


def test_processes_agree_despite_what_a_dead_job_left(tmp_path, plan, monkeypatch):
    monkeypatch.setattr(locks, "DEAD_SECONDS", 0.5)
    for process in (0, 1):
        lock = leave_a_remote_lock(tmp_path).name
        (tmp_path / f".greeting-{process}{lock}").write_text('{"refusal": "old"}')
        (board := tmp_path / f".board{lock}").mkdir()
        (board / "answer.json").write_text('{"others": [], "refusal": "old"}')
    narrow = copy.copy(plan.families[0])
    narrow.size = narrow.size._replace(width=1, vectors=1)
    narrow = plan._replace(families=[narrow])
    with pytest.warns(UserWarning, match="no sign of life"):
        teams = meet([lambda: narrow, lambda: plan, lambda: narrow], [tmp_path] * 3)
    assert len({team.board.path for team in teams}) == 1
    for team in teams:
        assert team.others == [teams[1].lock, teams[2].lock]
        np.testing.assert_array_equal(team.work.portions, work.widths(plan))
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.json"]


def test_if_one_refuses_all_do(tmp_path, plan):
    def refuse():
        raise dm.InputError("too large")

    def other_seeds():
        return plan._replace(seeds=plan.seeds[1:])

    folders = [tmp_path] * 2
    assert meet([lambda: plan, refuse], folders) == ["process 1: too large"] * 2
    assert meet([refuse, lambda: plan], folders) == ["process 0: too large"] * 2
    assert all("different experiments" in e for e in meet([lambda: plan, other_seeds], folders))
    with locks.own(tmp_path):
        assert all("another process is writing" in e for e in meet([lambda: plan] * 2, folders))
    assert not list(tmp_path.iterdir())
    work.claim(make_plan(SMALL | {"episodes": 300}), tmp_path)
    assert all("another experiment" in e for e in meet([lambda: plan] * 2, folders))


def test_a_disk_that_is_not_shared_is_named(tmp_path, plan, monkeypatch):
    monkeypatch.setattr(peers, "WARN_SECONDS", 0)
    monkeypatch.setattr(peers, "GIVE_UP_SECONDS", 0.5)
    with pytest.warns(UserWarning, match="shared disk"):
        first, second = meet([lambda: plan] * 2, [tmp_path / "a", tmp_path / "b"])
    assert "process 1 has not come" in first and "process 0 has not come" in second


@pytest.mark.parametrize(("has_cpu", "wanted"), [(True, (5, 8)), (False, (1, 4))])
def test_the_position_is_that_in_the_job_and_not_in_a_slice(monkeypatch, has_cpu, wanted):
    def answering(in_job, in_slice):
        def answer(backend=None):
            if backend and not has_cpu:
                raise RuntimeError("Unknown backend cpu")
            return in_job if backend == "cpu" else in_slice

        return answer

    joined = SimpleNamespace(is_initialized=lambda: True)
    numbers = {"process_index": answering(5, 1), "process_count": answering(8, 4)}
    monkeypatch.setattr(peers, "jax", SimpleNamespace(distributed=joined, **numbers))
    assert peers.position() == wanted
