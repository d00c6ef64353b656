"""The cores and the memory that this process may use, and what its devices can compute."""

import os
from collections.abc import Iterable
from pathlib import Path

import psutil

from damavl_jax.errors import InputError


def workers(devices: tuple) -> int:
    """How many programs to run at once, so that one CPU device still uses every core."""
    if devices[0].platform != "cpu":
        return 1
    affinity = getattr(os, "sched_getaffinity", None)
    return max(1, (len(affinity(0)) if affinity else os.cpu_count() or 1) // len(devices))


def free_memory(devices: tuple | None = None) -> int:
    """The bytes that one accelerator, or else the host, can still give."""
    if devices and devices[0].platform != "cpu" and (stats := devices[0].memory_stats()):
        return stats["bytes_limit"] - stats["bytes_in_use"]
    return min([psutil.virtual_memory().available, *_group_limits()])


def _group_limits() -> Iterable[int]:
    """The limits that a container or a batch scheduler has put on this process."""
    try:
        group = Path(Path("/proc/self/cgroup").read_text().rsplit(":", 1)[-1].strip().lstrip("/"))
    except OSError:
        return
    for folder in (group, *group.parents):
        try:
            yield int((Path("/sys/fs/cgroup") / folder / "memory.max").read_text())
        except (OSError, ValueError):
            continue


def require_precision(dtype: str, devices: tuple) -> None:
    if dtype == "float64" and devices[0].platform == "tpu":
        raise InputError(
            "precision 'float64' cannot run on a TPU, which has no 64-bit floating point. Use "
            "'float32', or set JAX_PLATFORMS=cpu to run on the host."
        )


def require_host_memory(size: int, what: str, remedy: str) -> None:
    free = free_memory()
    if size > 0.8 * free:
        raise InputError(
            f"{what} would take {readable(size)}, and {readable(free)} is free. {remedy}"
        )


def readable(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
