"""Large runs on a local Dask cluster. Each has a launcher of its own, whose time includes Python's start."""

import os
import resource
import time
from collections import defaultdict

import testbed
from tests.benchmarks.measure import apart, peak_mib, show


def _run(agents, degree, dimension):
    started = time.perf_counter()
    topology = {"generator": "regular", "n": agents, "degree": degree}
    run = {"runtime": "dask", "workers": 2}
    result = testbed.run({"seed": 1, "topology": topology, "problem": {"dimension": dimension}, "run": run})
    assert result.converged and not result.notes, (result.reason, result.notes[:3])
    times = os.times()
    launcher, workers = times.user + times.system, times.children_user + times.children_system
    return {
        "seconds in all": time.perf_counter() - started,
        "seconds of the agents' run": result.wall_time,
        "rounds": result.rounds,
        "error": result.error,
        "frames an agent and round": result.messages.sent / agents / result.rounds,
        "processor seconds, the workers": workers,
        "processor seconds, the launcher": launcher,
        "the launcher's share, %": 100 * launcher / (launcher + workers),
        "peak MiB, the launcher": peak_mib(),
        "peak MiB, the larger worker": peak_mib(resource.RUSAGE_CHILDREN),
    }


def _show(repeats, *size):
    figures = defaultdict(list)
    for _ in range(repeats):
        for label, value in apart(_run, *size).items():
            figures[label].append(value)
    show(figures)


def launcher(repeats):
    """20,000 agents of degree 4 with d = 4 on two Dask workers, from reading the scenario to the verdict"""
    _show(repeats, 20_000, 4, 4)


def largest(repeats):
    """The same with 100,000 agents of degree 6, and d = 10. It runs once, and needs 10 GiB"""
    _show(1, 100_000, 6, 10)


PARTS = (launcher, largest)
