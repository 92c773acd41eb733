"""Every application beside consensus: an agent's step, and a command's time outside the agents."""

import asyncio
import math
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import AsyncExitStack

import numpy as np

from testbed.planning.plan import Plan
from testbed.scenario.files import load
from testbed.session import Session
from tests.benchmarks.measure import show
from tests.benchmarks.tasks import PAPER, TURN

KINDS = ("consensus", "network-lasso", "allocation", "formation", "multi-task", "robust-pca")
SETTINGS = {"seed": 1, "topology.generator": "regular", "topology.n": 100, "topology.degree": 6}
SETTINGS |= {"network.latency": "10ms", "network.jitter": "3ms"}
ROUNDS = 300
PROBLEMS = {kind: {"problem.kind": kind} for kind in KINDS} | {
    "logistic": {"problem.loss": "logistic", "problem.l2": 0.1}
}


async def _step_seconds(graph):
    """Of each problem over a whole run, less its handshake. They take turns, so that all meet the same machine."""
    seconds = dict.fromkeys(PROBLEMS, 0.0)
    async with AsyncExitStack() as stack:
        plans = [Plan(load({}, graph | settings | {"run.tolerance": 0})) for settings in PROBLEMS.values()]
        runtimes = [(await stack.enter_async_context(Session(plan))).runtime for plan in plans]
        agents = len(plans[0].graph)
        for runtime in runtimes:
            await runtime.advance(math.inf, 1)
        for _ in range(ROUNDS // TURN):
            for label, runtime in zip(PROBLEMS, runtimes, strict=True):
                started = time.process_time()
                await runtime.advance(math.inf, TURN * agents)
                seconds[label] += time.process_time() - started
        assert all(runtime.steps >= ROUNDS * agents for runtime in runtimes)
        return {label: seconds[label] / runtime.steps for label, runtime in zip(PROBLEMS, runtimes, strict=True)}


def _show_over_consensus(figures):
    show(figures)
    print("  over consensus in the same repeat:")
    base = figures.pop("consensus")
    show({label: np.divide(own, base) for label, own in figures.items()})


def applications(repeats):
    """Microseconds of processor time for an agent's step, over 300 rounds with no tolerance"""
    for title, graph in (("100 agents of degree 6", SETTINGS), ("the paper's graph", PAPER)):
        runs = [asyncio.run(_step_seconds(graph)) for _ in range(repeats)]
        print(f"  {title}:")
        _show_over_consensus({label: [1e6 * run[label] for run in runs] for label in PROBLEMS})


def overhead(repeats):
    """Seconds of a whole command that takes one round on the same graph"""
    figures = defaultdict(list)
    for _ in range(repeats):
        for label, settings in PROBLEMS.items():
            keys = [f"--set={key}={value}" for key, value in (SETTINGS | settings | {"run.max_rounds": 1}).items()]
            started = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-m", "testbed", "run", "paper", "--set=problem={}", *keys], capture_output=True
            )
            assert done.returncode == 3, done.stderr
            figures[label].append(time.perf_counter() - started)
    _show_over_consensus(figures)


PARTS = (applications, overhead)
