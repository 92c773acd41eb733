"""A Dask cluster for one run: a scheduler and its workers on 127.0.0.1, with no dashboard.

`distributed.LocalCluster` is not used because its workers import the user's main script again, take the terminal's
Ctrl-C, and leave files behind when their parent is killed.
"""

from __future__ import annotations

import asyncio
import logging
import os
import signal
import sys
import tempfile
from contextlib import suppress
from functools import partial

import dask.config
import msgspec
from distributed import Scheduler, Worker

import testbed.runtimes.dask.worker  # noqa: F401  so that the workers inherit it
from protocols.errors import ProblemError
from testbed.runtimes.dask.cluster import open_hosts
from testbed.runtimes.remote.helper import Family
from testbed.runtimes.transport.addresses import LOOPBACK

_QUIET = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}
_ADDRESS_SIZE = 64  # bytes. Each worker reads one record of this size from a shared pipe


def _work(news: int) -> int:
    async def work(scheduler: str) -> None:
        async with Worker(
            scheduler, host=LOOPBACK, nthreads=1, memory_limit=0, dashboard=False, dashboard_address=f"{LOOPBACK}:0"
        ) as worker:
            await worker.finished()

    asyncio.run(work(os.read(news, _ADDRESS_SIZE).decode().strip()))
    return 0


async def _hosts(scheduler: str, launcher_key: str, count: int) -> bytes:
    try:
        return msgspec.json.encode(await open_hosts(scheduler, launcher_key, count))
    except ProblemError as error:
        return msgspec.json.encode(str(error))


async def _schedule(family: Family, news: int, launcher_key: str) -> None:
    """Opens the hosts for the launcher once all workers have joined, and returns when the launcher is gone."""
    ended = asyncio.Event()
    loop = asyncio.get_running_loop()
    loop.add_reader(family.channel, ended.set)
    loop.add_signal_handler(signal.SIGTERM, ended.set)
    scheduler = await Scheduler(host=LOOPBACK, port=0, dashboard=False, dashboard_address=f"{LOOPBACK}:0")
    for _ in family.children:
        os.write(news, scheduler.address.ljust(_ADDRESS_SIZE).encode())
    while len(scheduler.workers) < len(family.children) and not ended.is_set():
        await asyncio.sleep(0.01)
    if not ended.is_set():
        with suppress(ConnectionError):
            family.channel.sendall(await _hosts(scheduler.address, launcher_key, len(family.children)) + b"\n")
    await ended.wait()


def main() -> None:
    logging.disable()  # the run itself reports a lost worker
    with Family() as family, tempfile.TemporaryDirectory(prefix="testbed-dask-") as scratch:
        dask.config.set(_QUIET | {"temporary-directory": scratch})
        reading, writing = os.pipe()
        try:
            for _ in range(int(sys.argv[2])):
                family.fork(partial(_work, reading))
            asyncio.new_event_loop().run_until_complete(_schedule(family, writing, sys.argv[3]))
        finally:
            family.end_children()


if __name__ == "__main__":
    main()
