"""Refuses a run that this machine cannot hold as processes, before any is started."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, NamedTuple

from protocols.errors import ProblemError
from testbed.planning import room
from testbed.planning.memory import PROCESS
from testbed.processors import cores

if TYPE_CHECKING:
    from testbed.planning.plan import Plan

LINK_MEMORY = 2**17  # bytes at each end, for two connections' buffers
DATA_COPIES = 4  # on the line, in the blueprint, and in the cost's factors
THREADS = 4  # in a process: the agent, ZeroMQ's two, and the one that watches for the launcher's death
PER_CORE = 128  # processes. With many more, a live agent could wait so long for a turn that it is given up
PORTS = 28_000  # what Linux hands out by default
SPARE_FILES = 64

_INSTEAD = 'Use run.runtime = "tasks", or "dask", which puts many agents in each process.'


class Need(NamedTuple):
    what: str
    needed: float
    available: float


def check_capacity(plan: Plan, transport: str) -> None:
    """Also raises this process's limit on open files, if that is needed and allowed."""
    if not hasattr(os, "fork"):
        raise ProblemError('run.runtime = "processes" needs Linux or macOS. Use "tasks" with run.clock = "real".')
    if transport == "ipc" and sys.platform != "linux":
        raise ProblemError('run.transport = "ipc" needs Linux. Use "tcp".')
    for what, needed, available in _needs(plan, transport):
        if needed > available:
            raise ProblemError(
                f'run.runtime = "processes" needs {needed:,.0f} {what} for these {len(plan.graph):,} agents, and '
                f"this machine has room for {max(available, 0):,.0f}. {_INSTEAD}"
            )


def _needs(plan: Plan, transport: str) -> list[Need]:
    count, ends = len(plan.graph), 2 * plan.graph.number_of_edges()
    data = sum(getattr(array, "nbytes", 8) for own in plan.data.values() for array in own.values())
    memory = count * PROCESS + ends * LINK_MEMORY + DATA_COPIES * data
    # The launcher has a listener and a line for each agent, and for a moment the line's other end. An agent has a
    # socket and two connections for each neighbour, of which there are fewer than agents.
    files = 3 * count + SPARE_FILES
    return [
        Need("processes", count, PER_CORE * cores()),
        Need("threads (ulimit -u)", THREADS * count, room.free_threads()),
        Need("MiB of memory", memory / 2**20, room.free_memory() / 2**20),
        Need("open files (ulimit -n)", files, room.allow_files(files)),
        Need("ports", count + ends if transport == "tcp" else 0, PORTS),
    ]
