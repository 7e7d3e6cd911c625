"""Several processes under `jax.distributed`.

Members are independent, so processes meet only to check that they run the same sweep and to hand
round its results. They do so through the coordinator's key-value store: unlike a collective, it
needs no further ports and lets one process finish hours before another.
"""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from diffwave.errors import InputError, SimulationError

_PATIENCE = 30 * 24 * 3600 * 1000  # ms. A process that dies is found out by its heartbeat.
_PIECE = 64 * 2**20  # bytes, well under what one message may hold
_meetings = itertools.count()


def join(coordinator: str, processes: int | None, process: int | None, bind: str | None) -> None:
    """Connect this process to the others. Nothing is detected, so nothing else is contacted."""
    for option, address in (("--coordinator", coordinator), ("--bind", bind or coordinator)):
        match = re.fullmatch(r"\S+:(\d{1,5})", address)
        if not match or not 0 < int(match[1]) < 2**16:
            raise InputError(f"{option} {address}: write it as HOST:PORT, such as node01:29500.")
    if processes is None or process is None or not 0 <= process < processes:
        raise InputError(
            "--coordinator needs --processes N and --process I, with I from 0 to N - 1. "
            "Under Slurm's srun they are read from the environment."
        )
    jax.config.update("jax_cpu_collectives_implementation", None)  # It would open a port.
    jax.distributed.initialize(
        coordinator,
        processes,
        process,
        cluster_detection_method="deactivate",
        coordinator_bind_address=bind or coordinator,
    )


def _client() -> Any:
    # JAX has no public name for this, though its own checkpoint libraries rely on it.
    from jax._src.distributed import global_state

    return global_state.client


def exchange(content: bytes) -> Iterator[bytes]:
    """Hand `content` to all other processes, and yield theirs. Each must call this in its turn."""
    me, count = jax.process_index(), jax.process_count()
    if count == 1:
        return
    client, meeting = _client(), f"diffwave/{next(_meetings)}"
    starts = range(0, len(content), _PIECE)
    for piece, start in enumerate(starts):
        client.key_value_set_bytes(f"{meeting}/{me}/{piece}", content[start : start + _PIECE])
    client.key_value_set(f"{meeting}/{me}/pieces", str(len(starts)))
    for other in sorted(set(range(count)) - {me}):
        pieces = int(client.blocking_key_value_get(f"{meeting}/{other}/pieces", _PATIENCE))
        yield b"".join(
            client.blocking_key_value_get_bytes(f"{meeting}/{other}/{piece}", _PATIENCE)
            for piece in range(pieces)
        )
    client.wait_at_barrier(meeting, _PATIENCE)
    client.key_value_delete(f"{meeting}/{me}/")


@contextmanager
def together() -> Iterator[None]:
    """A stage that fails in every process if it fails in one, so that none waits for ever."""
    try:
        yield
    except Exception as error:
        kind = "input" if isinstance(error, InputError) else "run"
        list(exchange(f"{kind} Process {jax.process_index()} stopped: {error}".encode()))
        raise
    for complaint in filter(None, list(exchange(b""))):
        kind, _, message = complaint.decode().partition(" ")
        raise (InputError if kind == "input" else SimulationError)(message)
