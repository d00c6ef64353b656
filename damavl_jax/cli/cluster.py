"""The options that make a command one process of a `jax.distributed` job."""

import argparse
import re

from damavl_jax.errors import InputError, whole


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("many machines, which must share the --out folder").add_argument
    add(
        "--distributed",
        action="store_true",
        help="let JAX find the other processes (Slurm, Open MPI, Kubernetes or Cloud TPU)",
    )
    add("--coordinator", metavar="HOST:PORT", help="or name the address of process 0,")
    add("--processes", type=int, metavar="N", help="the number of processes,")
    add("--process-id", type=int, metavar="I", help="and this one's number, from 0")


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
    return options.distributed or address is not None


def connect(options: argparse.Namespace) -> None:
    import jax

    # No arrays pass between processes, and JAX's preemption service would swallow SIGTERM.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    address = options.coordinator
    loopback = address is not None and address.startswith(("127.", "localhost:", "[::1]:"))
    try:
        jax.distributed.initialize(
            address,
            options.processes,
            options.process_id,
            cluster_detection_method=None if options.distributed else "deactivate",
            coordinator_bind_address=address if loopback else None,
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot join the other processes ({str(error).splitlines()[0]}). Start the command "
            "with srun or mpirun, or give --coordinator, --processes and --process-id."
        ) from None


def disconnect() -> None:
    """JAX ends all connected processes when one dies. Apart, each can finish its share."""
    import jax

    jax.distributed.shutdown()
