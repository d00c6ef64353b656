"""The processes of a `jax.distributed` job. They talk only to agree on who does what."""

import itertools
from collections.abc import Callable

import jax
from jax._src.distributed import global_state

from damavl_jax.errors import InputError

_DONE, _REFUSED = b"done:", b"refused:"
_rounds = itertools.count()


def position() -> tuple[int, int]:
    """This process's number, and how many there are."""
    if not jax.distributed.is_initialized():
        return 0, 1
    return global_state.process_id, global_state.num_processes


def together(step: Callable[[], bytes]) -> list[bytes]:
    """Take a step in every process, and return all their answers. If one refuses, all do.

    The answers go through the coordinator's key-value store. Unlike a collective, that needs
    no connections between devices, which may be of any kind and number.
    """
    process, processes = position()
    if processes == 1:
        return [step()]
    try:
        answer = _DONE + step()
    except InputError as error:
        answer = _REFUSED + f"process {process}: {error}".encode(errors="replace")
    prefix = f"damavl/{next(_rounds)}"
    global_state.client.key_value_set_bytes(f"{prefix}/{process}", answer)  # type: ignore[union-attr]
    answers = [_await(f"{prefix}/{other}") for other in range(processes)]
    for answer in answers:
        if answer.startswith(_REFUSED):
            raise InputError(answer.removeprefix(_REFUSED).decode())
    return [answer.removeprefix(_DONE) for answer in answers]


def _await(key: str) -> bytes:
    """Short waits let a signal through. JAX itself ends the process if a peer dies meanwhile."""
    while True:
        try:
            return global_state.client.blocking_key_value_get_bytes(key, 2_000)  # type: ignore[union-attr]
        except jax.errors.JaxRuntimeError as error:
            if "DEADLINE_EXCEEDED" not in str(error):
                raise
