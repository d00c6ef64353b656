"""The options that spread a sweep over machines: Dask, shards, and `jax.distributed` jobs."""

import argparse
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from damavl_jax.errors import InputError, whole

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from damavl_jax.sweeps.shards import Shard

HINT_SECONDS, CONNECT_SECONDS = 10.0, 20.0
_BY_HAND = "give --coordinator, --processes and --process-id"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "running on several machines",
        "Except with --dask, all processes must have access to the same --out folder.",
    ).add_argument
    add(
        "--dask",
        metavar="ADDRESS",
        help="let the workers of the Dask scheduler at this address play the runs",
    )
    add(
        "--shard",
        metavar="I/N",
        help="split the runs into N shares and play only share I, counted from 0. Start one "
        "command for each share, as in a job array",
    )
    add(
        "--distributed",
        action="store_true",
        help="choose the share by this process's rank under Slurm, Open MPI, Kubernetes or "
        "Cloud TPU",
    )
    add(
        "--coordinator",
        metavar="HOST:PORT",
        help="the address of process 0, for processes that you start yourself. Give "
        "--processes and --process-id with it",
    )
    add("--processes", type=int, metavar="N", help="the number of processes that take part")
    add("--process-id", type=int, metavar="I", help="the number of this process, counted from 0")


@contextmanager
def executor(options: argparse.Namespace) -> Iterator["Executor | None"]:
    """That of `--dask`, if it is given."""
    if options.dask is None:
        yield None
        return
    if not find_spec("distributed"):
        raise InputError("--dask needs Dask. Run pip install 'damavl-jax[dask]'.")
    import distributed

    try:
        client = distributed.Client(options.dask, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {options.dask!r} ({error}). Give the address that "
            "dask scheduler printed, such as tcp://HOST:8786."
        ) from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {options.dask}.", file=sys.stderr)
        yield client.get_executor()


def requested(options: argparse.Namespace) -> bool:
    """Whether the options ask for a job of several processes. Refuses half a request."""
    address, count, number = given = options.coordinator, options.processes, options.process_id
    if not options.distributed and 0 < given.count(None) < len(given):
        raise InputError("give all of --coordinator, --processes and --process-id, or none.")
    if address is not None:
        if not (match := re.fullmatch(r".+:([0-9]{1,5})", address)):
            raise InputError(f"--coordinator must be HOST:PORT, not {address!r}.")
        whole("the port of --coordinator", int(match[1]), 1, 65_535)
    if count is not None:
        whole("--processes", count, 1)
        whole("--process-id", number or 0, 0, count - 1)
    asked = options.distributed or address is not None
    if asked and options.shard is not None:
        raise InputError("a distributed job takes its shards by rank. Leave out --shard.")
    return asked


def connect(options: argparse.Namespace) -> None:
    import jax

    address = options.coordinator
    loopback = address is not None and address.startswith(("127.", "localhost:", "[::1]:"))
    arguments = {
        "coordinator_address": address,
        "num_processes": options.processes,
        "process_id": options.process_id,
        "cluster_detection_method": "deactivate",
        "coordinator_bind_address": address if loopback else None,
    }
    if options.distributed:
        arguments |= _detection(options)
    # No arrays pass between processes, and JAX's preemption service would swallow SIGTERM.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    hint = threading.Timer(HINT_SECONDS, _still_waiting, [address])
    hint.daemon = True
    hint.start()
    try:
        jax.distributed.initialize(**arguments)
    except Exception as error:  # mpi4py and the Kubernetes client raise errors of their own
        cause = str(error).strip().partition("\n")[0]
        advice = _advice() if options.distributed else "Check the address of --coordinator"
        raise InputError(f"cannot join the other processes ({cause}). {advice}.") from None
    finally:
        hint.cancel()


def _still_waiting(address: str | None) -> None:
    """XLA aborts the process when it gives up, so the advice must come before."""
    print(
        f"damavl sweep: still waiting for the other processes{f' at {address}' * bool(address)}. "
        "JAX ends this one if they do not all come within 5 minutes. Check that each has started, "
        "has a number of its own and can reach process 0. Or use --shard I/N, which never waits.",
        file=sys.stderr,
        flush=True,
    )


def _detection(options: argparse.Namespace) -> dict[str, Any]:
    """What JAX must be told in this environment. It finds the rest."""
    found: dict[str, Any] = {"cluster_detection_method": None, "local_device_ids": _own_gpus()}
    if not _under_mpirun() or "OMPI_MCA_orte_hnp_uri" in os.environ:
        return found
    # Open MPI 5 does not tell where process 0 is. JAX 0.10 would go on to read Slurm's
    # variables, which describe mpirun's daemons.
    if options.coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS"):
        found["cluster_detection_method"] = "deactivate"
        if options.processes is None:
            found["num_processes"] = _count("OMPI_COMM_WORLD_SIZE")
        if options.process_id is None:
            found["process_id"] = _count("OMPI_COMM_WORLD_RANK")
    elif find_spec("mpi4py"):
        found["cluster_detection_method"] = "mpi4py"
    else:
        raise InputError(
            "under Open MPI 5, --distributed cannot find process 0 without mpi4py. Run "
            "pip install mpi4py, or add --coordinator HOST:PORT with the host of process 0."
        )
    return found


def _own_gpus() -> list[int] | None:
    """This task's part of the GPUs that it sees. JAX assumes that it sees all on its node."""
    if os.environ.get("JAX_LOCAL_DEVICE_IDS") or not (place := _place_on_node()):
        return None
    task, tasks = place
    listed = os.environ.get("CUDA_VISIBLE_DEVICES") or os.environ.get("ROCR_VISIBLE_DEVICES")
    if not listed:
        return [task] if tasks > 1 else None
    visible = len(listed.split(","))
    granted = os.environ.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2]  # "2" or "a100:2"
    if granted == str(visible) and not _under_mpirun():
        return list(range(visible))
    return list(range(task, visible, tasks)) or [task % visible]


def _place_on_node() -> tuple[int, int] | None:
    """This task's number among those of its node, and how many they are."""
    if _under_mpirun():
        return _count("OMPI_COMM_WORLD_LOCAL_RANK"), _count("OMPI_COMM_WORLD_LOCAL_SIZE")
    # "4(x2),3" is four tasks on each of two nodes, and three on the last.
    layout = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    tasks = [int(count) for count, nodes in layout for _ in range(int(nodes or 1))]
    if not tasks or (node := _count("SLURM_NODEID")) >= len(tasks):
        return None
    return _count("SLURM_LOCALID"), tasks[node]


def _under_mpirun() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def _count(variable: str) -> int:
    if not (text := os.environ.get(variable, "")).isdecimal():
        raise InputError(
            f"the launcher's {variable} is {text!r}, not a number. Leave out --distributed, "
            f"and {_BY_HAND}."
        )
    return int(text)


def _advice() -> str:
    if _under_mpirun() or "SLURM_STEP_NODELIST" in os.environ:
        return "Check that the nodes can reach process 0. JAX_COORDINATOR_PORT chooses its port"
    if "SLURM_JOB_ID" in os.environ:
        return "Put srun before the command"
    if "KUBERNETES_SERVICE_HOST" not in os.environ:
        return f"Start the command with srun or Open MPI's mpirun, or {_BY_HAND}"
    if not find_spec("kubernetes"):
        return f"On Kubernetes, run pip install 'jax[k8s]', or {_BY_HAND}"
    return f"Use an indexed Job whose service account may read pods and jobs, or {_BY_HAND}"


def rank(options: argparse.Namespace) -> "Shard | None":
    """Join the job for this process's shard, and leave it: JAX ends all when one of them dies."""
    import jax

    from damavl_jax.sweeps import shards

    connect(options)
    shard = shards.by_rank()
    jax.distributed.shutdown()
    return shard
