"""decent-bench's ADMM on a least-squares consensus problem. It needs Python 3.13, so this file runs as a script."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import networkx as nx
import numpy as np

MISSING = (
    "decent-bench was not measured. Install it with: pip install decent-bench (on Python 3.13 or later; "
    "if that is not this Python, name it in DECENT_BENCH_PYTHON)"
)


@contextmanager
def started(graph, data):
    """Gives `_solve` on this graph and data, as a function of its other arguments, or None without decent-bench.

    One process serves all the calls, since the import takes longer than a run. It is idle between them.
    """
    if importlib.util.find_spec("decent_bench"):
        python = [sys.executable]
    elif other := os.environ.get("DECENT_BENCH_PYTHON"):
        python = [other, "-E"]  # PYTHONPATH holds packages for this Python, not for that one
    else:
        yield None
        return

    def ask(rounds, **settings):
        print(json.dumps({"rounds": rounds} | settings), file=process.stdin, flush=True)
        seconds, points = json.loads(reply())
        return seconds, np.array(points)

    def reply():
        if line := process.stdout.readline():
            return line
        raise RuntimeError(f"decent-bench did not run under {python[0]}, which ended with status {process.wait()}")

    names = list(graph)
    links = [(names.index(one), names.index(another)) for one, another in graph.edges]
    rows = [[data[name][key].tolist() for key in ("features", "target")] for name in names]
    with tempfile.TemporaryDirectory() as folder:
        task = Path(folder, "task.json")
        task.write_text(json.dumps([links, rows]))
        command = [*python, "-P", __file__, task]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
            reply()  # its start must not overlap another contestant's run
            yield ask


def _solve(links, rows, rounds, penalty=1.0, relaxation=0.5, loss=0.0, every_round=False):
    """Gives the seconds that the rounds took, and the agents' x after the last round or after every round."""
    from decent_array.interoperability import from_numpy, to_numpy
    from decent_bench.agents import Agent
    from decent_bench.algorithms.p2p import ADMM
    from decent_bench.costs import QuadraticCost
    from decent_bench.networks import P2PNetwork
    from decent_bench.schemes import UniformDropRate

    graph = nx.empty_graph(len(rows))
    graph.add_edges_from(links)
    # LinearRegressionCost has the same prox, but multiplies the features by the target again in each call.
    costs = [QuadraticCost(from_numpy(a.T @ a), from_numpy(-a.T @ b)) for a, b in rows]
    agents = [Agent(cost, state_snapshot_period=rounds + 1) for cost in costs]
    network = P2PNetwork(graph, agents, message_drop=UniformDropRate(loss) if loss else None)
    algorithm, points = ADMM(penalty=penalty, relaxation=relaxation), []

    def note(_=None):
        points.append([to_numpy(agent.x).tolist() for agent in agents])

    algorithm.initialize(network)
    began = time.perf_counter()
    # A run that starts past iteration 0 skips `initialize`, so only the rounds are timed.
    algorithm.run(network, rounds + 1, start_iteration=1, progress_callback=note if every_round else None)
    seconds = time.perf_counter() - began
    if not every_round:
        note()
    return seconds, points


def _serve(task, replies):
    from decent_array.types import Devices, Frameworks
    from decent_bench.benchmark import configure

    configure(Frameworks.NUMPY, Devices.CPU, seed=1)
    links, rows = json.loads(task.read_text())
    rows = [(np.array(features), np.array(target)) for features, target in rows]
    _solve(links, rows, 5)  # warms the interpreter up
    print("ready", file=replies, flush=True)
    for line in sys.stdin:
        print(json.dumps(_solve(links, rows, **json.loads(line))), file=replies, flush=True)


if __name__ == "__main__":
    with redirect_stdout(sys.stderr):  # keeps its log out of the replies
        _serve(Path(sys.argv[1]), sys.__stdout__)
