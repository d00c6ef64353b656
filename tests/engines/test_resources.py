"""Control groups and accelerators, as files and objects made for the test."""

import os
from types import SimpleNamespace

import psutil
import pytest

import damavl_jax as dm
from damavl_jax.engines import cgroups, programs, resources
from damavl_jax.engines.family import Family
from damavl_jax.simulation import preparing

HOST, CORES = 10**6, 64
V2 = "0::/job/step", ["/ v2 cgroup2 rw"]
V1 = (  # as under systemd, where version 2 is mounted too and has no controllers
    "5:cpuset:/other\n4:memory:/job/step\n3:cpu,cpuacct:/job\n0::/",
    ["/ memory cgroup rw,memory", "/ cpu cgroup rw,cpu,cpuacct", "/ v2 cgroup2 rw"],
)
CONTAINER = "4:memory:/docker/a:1", ["/docker/a:1 memory cgroup rw,memory"]


def device(platform, stats=None):
    return (SimpleNamespace(platform=platform, memory_stats=lambda: stats),)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=HOST))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(CORES), raising=False)

    def make(layout, files):
        (tmp_path / "cgroup").write_text(layout[0] + "\n")
        lines = (
            rf"30 20 0:1 {root} {tmp_path}/c\040g/{name} rw shared:9 - {kind} cgroup {options}"
            for root, name, kind, options in map(str.split, layout[1])
        )
        (tmp_path / "mountinfo").write_text("\n".join(lines) + "\n")
        for name, content in files.items():
            (path := tmp_path / "c g" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{content}\n")

    return make


@pytest.mark.parametrize(
    ("layout", "files", "free"),
    [
        (V2, {"v2/job/step/memory.max": "max"}, HOST),
        (V2, {"v2/job/step/memory.max": 1000, "v2/job/step/memory.current": 300}, 700),
        (V2, {"v2/job/memory.high": 1000, "v2/job/memory.current": 1200}, 0),
        (
            V2,
            {
                "v2/job/step/memory.max": 1000,
                "v2/job/memory.max": 2000,
                "v2/job/memory.current": 1900,
                "v2/job/memory.stat": "file 700\ninactive_file 400\nactive_file 100",
            },
            600,
        ),
        (V1, {"memory/job/memory.limit_in_bytes": 2**63 - 4096}, HOST),
        (
            V1,
            {
                "memory/job/memory.limit_in_bytes": 1000,
                "memory/job/memory.usage_in_bytes": 900,
                "memory/job/memory.stat": "inactive_file 7\ntotal_inactive_file 200",
            },
            300,
        ),
        (CONTAINER, {"memory/memory.limit_in_bytes": 500, "memory/docker/memory.max": 1}, 500),
    ],
)
def test_free_memory_is_what_the_tightest_group_has_left(machine, layout, files, free):
    machine(layout, files)
    assert resources.free_memory() == free


@pytest.mark.parametrize(
    ("layout", "files", "workers"),
    [
        (V2, {"v2/job/step/cpu.max": "max 100000"}, CORES),
        (V2, {"v2/job/step/cpu.max": "800000 100000", "v2/job/cpu.max": "125000 50000"}, 3),
        (V2, {"v2/cpu.max": "10000 100000"}, 1),
        (V1, {"cpu/job/cpu.cfs_quota_us": -1, "cpu/job/cpu.cfs_period_us": 100000}, CORES),
        (V1, {"cpu/job/cpu.cfs_quota_us": 400000, "cpu/job/cpu.cfs_period_us": 100000}, 4),
    ],
)
def test_workers_keep_to_a_cpu_quota(machine, layout, files, workers):
    machine(layout, files)
    assert resources.workers(device("cpu")) == workers


@pytest.mark.parametrize(
    ("stats", "free"),
    [
        ({"bytes_limit": 900, "bytes_in_use": 200}, 700),
        ({"bytes_limit": 900}, 900),
        ({"bytes_in_use": 200}, HOST),
        (None, HOST),
    ],
)
def test_an_accelerator_that_tells_no_limit_gets_the_hosts(machine, stats, free):
    assert resources.free_memory(device("gpu", stats)) == free


def test_float64_is_refused_on_a_tpu_only():
    double, stats = preparing.prepare("paper", precision="float64"), {"bytes_limit": 10**10}
    with pytest.raises(dm.InputError, match=r"'float64' cannot run on a TPU.*'float32'"):
        Family({0: double}, 8, programs.choose("xla", device("tpu", stats)))
    for prepared, platform in ((double, "gpu"), (preparing.prepare("paper"), "tpu")):
        assert (
            Family(
                {0: prepared}, 8, programs.choose("xla", device(platform, stats))
            ).setup.size.width
            == 8
        )
