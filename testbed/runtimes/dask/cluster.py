"""Finds or starts a cluster, and opens a host on each of its workers."""

from __future__ import annotations

import asyncio
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from typing import Any, NamedTuple

import msgspec

from protocols.errors import ProblemError
from testbed.planning.memory import WORKER as WORKER_MEMORY
from testbed.planning.room import free_memory
from testbed.processors import cores
from testbed.runtimes.remote.helper import Helper
from testbed.runtimes.transport.security import Contact
from topologies.errors import quoted

CONNECT_PATIENCE = 10.0  # seconds
WORKER_PATIENCE = 60.0  # seconds for a first worker to join


class Opened(NamedTuple):
    inbox: Contact
    line: Contact


_read_hosts: Callable[[bytes], dict[str, Opened] | str] = msgspec.json.Decoder(dict[str, Opened] | str).decode


def start_local(workers: int | None, agents: int, launcher_key: str) -> Helper:
    """By default a worker for each core."""
    count, room = min(workers or cores(), agents), int(max(free_memory(), 0) // WORKER_MEMORY)
    if not hasattr(os, "fork"):
        raise ProblemError("a local cluster needs Linux or macOS. Start one yourself, and name it as run.scheduler.")
    if count > room:
        raise ProblemError(
            f"this machine's free memory holds about {room} Dask workers, not {count}. Lower run.workers, or name "
            "a cluster as run.scheduler."
        )
    return Helper("testbed.runtimes.dask.local", str(count), launcher_key)


async def local_hosts(local: Helper) -> dict[str, Opened]:
    """The cluster opens them itself, which spares the launcher the import of Dask. Its line has them, or a refusal."""
    line, loop = b"", asyncio.get_running_loop()
    with suppress(OSError):
        async with asyncio.timeout(2 * WORKER_PATIENCE):
            while not line.endswith(b"\n") and (part := await loop.sock_recv(local.channel, 4096)):
                line += part
    if not line.endswith(b"\n"):
        raise ProblemError("the local Dask cluster did not start. Lower run.workers, or name one as run.scheduler.")
    if isinstance(answer := _read_hosts(line), str):
        raise ProblemError(answer)
    return answer


async def open_hosts(scheduler: str, launcher_key: str, most: int) -> dict[str, Opened]:
    """By worker. Dask has no further part in the run, so losing the scheduler later does no harm."""
    from distributed import Client

    from testbed.runtimes.dask.worker import open_host

    place = f"run.scheduler = {quoted(scheduler)}"
    client: Any = None  # its methods are typed for the blocking mode
    try:
        client = Client(scheduler, asynchronous=True, set_as_default=False, timeout=CONNECT_PATIENCE)
        await client
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        if client is not None:
            await client.close()
        raise ProblemError(
            f"{place} cannot be reached ({error}). Give the address that `dask scheduler` prints, such as "
            '"tcp://10.0.0.1:8786", or remove the key to use a local cluster.'
        ) from None
    workers: list[str] = []
    try:
        if not await client.nthreads():
            print(f"{place} has no worker yet. Waiting {WORKER_PATIENCE:.0f} s for one.", file=sys.stderr, flush=True)
        await client.wait_for_workers(1, timeout=WORKER_PATIENCE)
        workers = sorted(await client.nthreads())[:most]
        async with asyncio.timeout(WORKER_PATIENCE):
            found = await client.run(open_host, launcher_key, version("clique-testbed"), workers=workers)
    except OSError as error:
        if not workers:
            raise ProblemError(f"{place} has no worker. Start some with `dask worker {scheduler}`.") from None
        cause = str(error) or "it timed out"
        raise ProblemError(f"a worker of {place} did not answer ({cause}). Look at its log, and run again.") from None
    except Exception as error:
        raise ProblemError(
            f"a worker of {place} cannot host agents ({type(error).__name__}: {error}). Install the same release "
            "of clique-testbed on every worker."
        ) from None
    finally:
        await client.close()
    return {worker: Opened(Contact(inbox, key), Contact(line, key)) for worker, (key, inbox, line) in found.items()}
