"""That nothing grows faster than the job. Each run has a process of its own, so that its memory is its own."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict

import testbed
from tests.benchmarks.measure import apart, peak_mib, show

NETWORK = {"latency": "10ms", "jitter": "3ms"}


def _run(scenario, record=False):
    with tempfile.TemporaryDirectory() as folder:
        testbed.run({"topology": {"generator": "ring", "n": 3}})  # the imports are no part of the job
        started = time.perf_counter()
        result = testbed.run({"seed": 1, "network": NETWORK} | scenario, out=f"{folder}/run" if record else None)
        seconds = time.perf_counter() - started
    assert result.converged or scenario["run"]["tolerance"] == 0, result.reason
    return {
        "seconds": seconds,
        "agents": result.wall_time,
        "rounds": result.rounds,
        "MiB": peak_mib(),
        "sent": result.messages.sent,
    }


def _regular(n, l1=0):
    return apart(_run, {"topology": {"generator": "regular", "n": n, "degree": 6}, "problem": {"l1": l1}})


def agents(repeats):
    """10,000 agents of degree 6 in one process, from reading the scenario to the verdict"""
    figures = defaultdict(list)
    for run in (_regular(10_000) for _ in range(repeats)):
        figures["seconds in all"].append(run["seconds"])
        figures["rounds"].append(run["rounds"])
        figures["us an agent's step"].append(1e6 * run["agents"] / 10_000 / run["rounds"])
        figures["seconds of set-up and the observer"].append(run["seconds"] - run["agents"])
        figures["their share of the run, %"].append(100 * (1 - run["agents"] / run["seconds"]))
        figures["peak MiB"].append(run["MiB"])
    show(figures)


def growth(repeats):
    """The same run with 1,000 and with 10,000 agents, without and with an l1 term"""
    for l1 in (0, 0.001):
        print(f"  with problem.l1 = {l1}")
        figures = defaultdict(list)
        for _ in range(repeats):
            costs = defaultdict(list)
            for n in (1000, 1000, 10_000, 1000, 1000):  # around the long run, since the machine's speed wanders
                run = _regular(n, l1)
                costs[n].append(run["seconds"] / n)
                figures[f"{n:,}: ms an agent"].append(1e3 * run["seconds"] / n)
                figures[f"{n:,}: rounds"].append(run["rounds"])
                figures[f"{n:,}: us an agent's step"].append(1e6 * run["agents"] / n / run["rounds"])
                figures[f"{n:,}: share of set-up and the observer, %"].append(
                    100 * (1 - run["agents"] / run["seconds"])
                )
                figures[f"{n:,}: peak MiB"].append(run["MiB"])
            small, large = map(statistics.mean, costs.values())
            figures["cost an agent at 10,000 over that at 1,000"].append(large / small)
        show(figures)


def memory(repeats):
    """Peak MiB of the paper's problem, with a recording and 10% loss"""
    figures = defaultdict(list)
    for _ in range(repeats):
        for rounds in (300, 3000):
            scenario = {"network": NETWORK | {"loss": 0.1}, "run": {"tolerance": 0, "max_rounds": rounds}}
            figures[f"{rounds:,} rounds"].append(apart(_run, scenario, True)["MiB"])
    show(figures)


def shapes(repeats):
    """Graphs that could make the handshake or the stopping grow faster than the job"""
    figures, once = defaultdict(list), {"tolerance": 0, "max_rounds": 1}
    for _ in range(repeats):
        for generator, n, links in (
            ("complete", 50, 1225), ("complete", 200, 19_900), ("star", 1000, 999), ("star", 10_000, 9999),
        ):  # fmt: skip
            run = apart(_run, {"topology": {"generator": generator, "n": n}, "run": once})
            figures[f"{generator} of {n:,}: us a link, to the end of round 1"].append(1e6 * run["seconds"] / links)
        for n in (50, 200):
            run = apart(_run, {"topology": {"generator": "path", "n": n}})
            figures[f"path of {n}: rounds to the end, over its length"].append(run["rounds"] / n)
    show(figures)


def startup(repeats):
    """Seconds until the command has answered"""
    figures = defaultdict(list)
    for _ in range(3 * repeats):
        for arguments in ("--help", "run --set network.latncy=5ms", "run"):
            started = time.perf_counter()
            subprocess.run([sys.executable, "-m", "testbed", *arguments.split()], capture_output=True, check=False)
            figures[f"testbed {arguments}"].append(time.perf_counter() - started)
    show(figures)


def sweep(repeats):
    """Seconds for a sweep of 24 runs of the demo"""
    figures = defaultdict(list)
    for _ in range(repeats):
        for workers in (1, 2):
            with tempfile.TemporaryDirectory() as folder:
                command = f"sweep demo --vary network.loss=0,0.1 --seeds 12 --workers {workers} --out".split()
                started = time.perf_counter()
                subprocess.run([sys.executable, "-m", "testbed", *command, folder], capture_output=True, check=True)
                figures[f"--workers {workers}"].append(time.perf_counter() - started)
    one, two = show(figures).values()
    print(f"  speed-up: {one / two:.2f}")


PARTS = (agents, growth, memory, shapes, startup, sweep)
