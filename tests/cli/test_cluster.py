"""What JAX is told in each kind of cluster. It is mocked, so nothing touches the network."""

import argparse
import os
import re
import subprocess
import threading
from pathlib import Path
from unittest import mock

import jax
import pytest

import damavl_jax as dm
from damavl_jax.cli import cluster, sweep
from damavl_jax.sweeps import shards

OPEN_MPI_5 = {
    "OMPI_COMM_WORLD_SIZE": "8",
    "OMPI_COMM_WORLD_RANK": "5",
    "OMPI_COMM_WORLD_LOCAL_SIZE": "4",
    "OMPI_COMM_WORLD_LOCAL_RANK": "1",
}
KUBERNETES = {"KUBERNETES_SERVICE_HOST": "unused"}


def slurm(task, layout, visible=None, node=0, **more):
    gpus = {"CUDA_VISIBLE_DEVICES": visible} if visible else {}
    job = {"SLURM_JOB_ID": "7", "SLURM_STEP_NODELIST": "n[1-3]", "SLURM_NODEID": str(node)}
    return job | {"SLURM_LOCALID": str(task), "SLURM_STEP_TASKS_PER_NODE": layout} | gpus | more


def connect(environment, flags="--distributed", installed=(), error=None):
    cluster.configure(parser := argparse.ArgumentParser())
    options = parser.parse_args(flags.split())
    with (
        mock.patch.dict(os.environ, environment, clear=True),
        mock.patch.object(cluster, "find_spec", lambda name: name in installed),
        mock.patch.object(jax.distributed, "initialize", autospec=True, side_effect=error) as join,
        mock.patch.object(jax.config, "update"),
    ):
        assert cluster.requested(options)
        cluster.connect(options)
    return join.call_args.kwargs


@pytest.mark.parametrize(
    ("environment", "gpus"),
    [
        (slurm(3, "4(x3)", "0", SLURM_GPUS_PER_TASK="1"), [0]),
        (slurm(3, "4(x3)", "GPU-8a1f"), [0]),  # bound by --gpu-bind
        (slurm(1, "2(x3)", "2,3", SLURM_GPUS_PER_TASK="a100:2"), [0, 1]),
        (slurm(1, "2(x3)", "0,1,2,3", SLURM_GPUS_PER_TASK="2"), [1, 3]),  # --gpu-bind=none
        (slurm(3, "4(x3)", "4,5,6,7"), [3]),
        (slurm(0, "4(x2),1", "0,1,2,3", node=2), [0, 1, 2, 3]),
        (slurm(6, "8", "0,1,2,3"), [2]),
        (slurm(1, "2", ROCR_VISIBLE_DEVICES="5"), [0]),
        (slurm(2, "4"), [2]),
        (slurm(3, "4", "0", JAX_LOCAL_DEVICE_IDS="1"), None),
        (slurm(0, "1", "0,1,2,3") | OPEN_MPI_5, [1]),
        (KUBERNETES | {"CUDA_VISIBLE_DEVICES": "0,1"}, None),
    ],
)
def test_a_task_gets_gpus_that_it_can_see(environment, gpus):
    assert connect(environment, installed=["mpi4py"])["local_device_ids"] == gpus


def test_open_mpi_5_needs_mpi4py_or_an_address():
    inside_slurm = slurm(0, "1") | OPEN_MPI_5
    assert connect(inside_slurm, installed=["mpi4py"])["cluster_detection_method"] == "mpi4py"
    told = connect(inside_slurm, "--distributed --coordinator first:1234")
    assert (told["process_id"], told["num_processes"]) == (5, 8)
    assert told["cluster_detection_method"] == "deactivate"
    with pytest.raises(dm.InputError, match=r"pip install mpi4py, or add --coordinator"):
        connect(inside_slurm)
    open_mpi_4 = OPEN_MPI_5 | {"OMPI_MCA_orte_hnp_uri": "unused"}
    assert connect(open_mpi_4)["cluster_detection_method"] is None


@pytest.mark.parametrize(
    ("environment", "installed", "advice"),
    [
        ({}, [], "Start the command with srun or"),
        ({"SLURM_JOB_ID": "7"}, [], "Put srun before"),
        (slurm(0, "1"), [], "can reach process 0"),
        (slurm("", "1"), [], "SLURM_LOCALID is '', not a number"),
        (KUBERNETES, [], r"pip install 'jax\[k8s\]'"),
        (KUBERNETES, ["kubernetes"], "service account"),
    ],
)
def test_a_failure_to_join_gets_advice_for_its_cluster(environment, installed, advice):
    with pytest.raises(dm.InputError, match=advice):
        connect(environment, installed=installed, error=Exception())


def test_the_cluster_is_detected_only_on_request():
    told = connect(slurm(3, "4", "0"), "--coordinator 127.0.0.1:9 --processes 2 --process-id 1")
    assert told["cluster_detection_method"] == "deactivate" and "local_device_ids" not in told
    assert told["coordinator_bind_address"] == "127.0.0.1:9"
    told = connect(slurm(3, "4", "0"))
    assert told["cluster_detection_method"] is told["coordinator_bind_address"] is None
    with pytest.raises(dm.InputError, match="give all of"):
        connect({}, "--processes 2")


def test_a_missing_peer_gets_advice_while_there_is_time(monkeypatch, capsys):
    monkeypatch.setattr(cluster, "HINT_SECONDS", 0)
    told = threading.Event()
    hint = cluster._still_waiting
    monkeypatch.setattr(cluster, "_still_waiting", lambda address: (hint(address), told.set()))
    flags = "--coordinator 127.0.0.1:9 --processes 2 --process-id 1"
    connect({}, flags, error=lambda **_: told.wait(60))
    assert "still waiting for the other processes at 127.0.0.1:9" in capsys.readouterr().err


@pytest.mark.parametrize(("has_cpu", "wanted"), [(True, (5, 8)), (False, (1, 4))])
def test_the_rank_is_that_in_the_job_and_not_in_a_slice(monkeypatch, has_cpu, wanted):
    def answer(of_job, of_slice):
        def ask(backend=None):
            if backend and not has_cpu:
                raise RuntimeError("Unknown backend cpu")
            return of_job if backend else of_slice

        return ask

    monkeypatch.setattr(jax.distributed, "is_initialized", lambda: True)
    monkeypatch.setattr(jax, "process_index", answer(5, 1))
    monkeypatch.setattr(jax, "process_count", answer(8, 4))
    assert shards.by_rank() == wanted


def test_the_manuals_job_array_runs_a_shard():
    page = (Path(__file__).parents[2] / "docs/how-to/clusters.md").read_text("utf-8")
    (script,) = re.findall(r"```sh\n(#!.*?)```", page, re.DOTALL)
    mocked = 'SLURM_ARRAY_TASK_ID=3 SLURM_CPUS_PER_TASK=2; srun() { echo "$@"; }\n' + script
    words = subprocess.check_output(["bash", "-eu", "-c", mocked], text=True).split()
    sweep.configure(parser := argparse.ArgumentParser())
    options = parser.parse_args(words[words.index("sweep") + 1 :])
    last = int(re.search(r"--array=0-(\d+)", script)[1])
    assert options.out and shards.Shard.parse(options.shard) == (3, last + 1)
