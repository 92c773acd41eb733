"""Does many independent jobs on all cores, or on a Dask cluster. Each is safe from the others' failures.

The standard library's pool will not do: one dead process breaks it for every job, and it runs the user's script
again in each child.
"""

from __future__ import annotations

import queue
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

import cloudpickle

from testbed.experiments.pool.worker import Failure, Worker, pack
from testbed.processors import cores
from topologies.errors import InputError, quoted

__all__ = ["Failure", "check_pool", "run_all"]

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

MOST_WORKERS_A_CORE = 8
CONNECT_TIMEOUT = 10  # seconds
LOOK_PERIOD = 1.0  # seconds between looks at whether a cluster has workers

_children: dict[tuple[str, int], Worker] = {}
"""In a Dask worker: the child process of each of its threads, by the batch of jobs that it serves."""


def check_pool(workers: int | None, scheduler: str | None) -> None:
    """Refuse what `run_all` would, before anything is written."""
    most = MOST_WORKERS_A_CORE * cores()
    if workers is not None and scheduler:
        raise InputError("workers counts this machine's processes, but scheduler names a cluster. Keep one.")
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= most):
        raise InputError(f"workers = {quoted(workers)} is out of range. Give 1 to {most}; there are {cores()} cores.")
    if scheduler:
        from testbed.runtimes.dask import require_dask  # loads numpy

        require_dask("A scheduler")


def run_all(
    function: Callable[[Job], Outcome], jobs: Iterable[Job], workers: int | None = None, scheduler: str | None = None
) -> Generator[tuple[Job, Outcome | Failure], None, None]:
    """Yield each job with `function(job)` as it finishes, or with a `Failure` if it raised or its process died.

    When the generator is closed, or Ctrl-C passes through it, the running jobs are ended with their processes.
    """
    check_pool(workers, scheduler)
    if not (listed := list(jobs)):
        return
    try:
        packed, pickled = pack(function), [cloudpickle.dumps(job) for job in listed]
    except Exception as error:
        raise InputError(
            f"The work cannot be sent to another process: {error}. Leave open files and locks out of it."
        ) from error
    finished = _on_cluster(packed, pickled, scheduler) if scheduler else _here(packed, pickled, workers or cores())
    with closing(finished):
        for index, outcome in finished:
            yield listed[index], outcome


def _here(function: bytes, jobs: Sequence[bytes], count: int) -> Generator[tuple[int, Any], None, None]:
    workers = [Worker() for _ in jobs[:count]]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def call(job: bytes) -> Any:
        worker = idle.get()
        try:
            return worker.call(function, job)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(workers))
    try:
        indices = {threads.submit(call, job): index for index, job in enumerate(jobs)}
        for future in as_completed(indices):
            yield indices.pop(future), future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()
        threads.shutdown()


def _on_cluster(function: bytes, jobs: Sequence[bytes], address: str) -> Generator[tuple[int, Any], None, None]:
    import distributed

    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {quoted(address)} ({error}). Give the address that `dask scheduler` prints."
        ) from None
    batch = uuid.uuid4().hex
    with client, _telling_of_no_workers(client, address):
        indices = {client.submit(_in_child, batch, function, job, pure=False): k for k, job in enumerate(jobs)}
        try:
            for future in distributed.as_completed(indices, loop=client.loop):
                if future.cancelled():
                    raise InputError(f"The Dask scheduler at {quoted(address)} was lost. Start it, and try again.")
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = Failure(f"The cluster could not run it. {type(error).__name__}: {error}")
                yield indices.pop(future), outcome
        finally:
            if client.status == "running":
                with suppress(Exception):  # the cluster may be gone, and then so are the children
                    client.cancel(list(indices))
                    client.run(_close_children, batch)


@contextmanager
def _telling_of_no_workers(client: Any, address: str) -> Iterator[None]:
    """The jobs go on waiting, since a batch system may take hours to start a worker."""
    left = threading.Event()

    def watch() -> None:
        looks, tell_at = 0, 2
        with suppress(Exception):  # the jobs find out for themselves that the scheduler is gone
            while not left.wait(LOOK_PERIOD):
                looks, tell_at = (0, 2) if client.nthreads() else (looks + 1, tell_at)
                if looks == tell_at:
                    tell_at *= 4
                    print(
                        f"The Dask scheduler at {quoted(address)} has no worker, so the runs are waiting. Start some "
                        "with `dask worker ADDRESS`, or press Ctrl-C.",
                        file=sys.stderr,
                        flush=True,
                    )

    threading.Thread(target=watch, name="pool watch", daemon=True).start()
    try:
        yield
    finally:
        left.set()


def _in_child(batch: str, function: bytes, job: bytes) -> Any:
    """Dask's threads share one interpreter and one fate, so each hands its jobs to a process of its own."""
    return _children.setdefault((batch, threading.get_ident()), Worker()).call(function, job)


def _close_children(batch: str) -> None:
    for key in [key for key in list(_children) if key[0] == batch]:
        _children.pop(key).close()
