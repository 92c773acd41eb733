"""The fault campaign: random combinations of graph, problem, schedule and faults, each of which must converge.

A trial is decided by its number alone, and is an ordinary scenario, so a failure can be replayed with `testbed run`.
"""

from __future__ import annotations

import random
from typing import Any

from msgspec import Struct

from testbed.api import run
from testbed.result import Result

TOLERANCE = 1e-6
MAX_ROUNDS = 50_000
OBJECTIVE_GAP = 1e-4  # relative, between the agents' point and the centralised one

Table = dict[str, Any]


class Trial(Struct, frozen=True):
    number: int
    faults: int
    rounds: int
    complaint: str | None


def run_trial(number: int) -> Trial:
    result = run(draw_scenario(number))
    return Trial(number, len(result.faults), result.rounds, complaint(result))


def complaint(result: Result) -> str | None:
    """What is wrong with a trial's result. The verdict is checked against the centralised objective too."""
    if not any(agent.alive for agent in result.agents.values()):
        return None  # the faults left no problem to solve
    if not result.converged:
        return f"{result.status}: {result.reason}"
    if result.optimum is not None and result.objective is not None:
        gap = abs(result.objective - result.optimum) / max(abs(result.optimum), 1.0)
        if gap > OBJECTIVE_GAP:
            return f"converged, but the objective is {result.objective:.8g} and the optimum {result.optimum:.8g}"
    return None


def draw_scenario(number: int) -> Table:
    draw = random.Random(f"campaign {number}")
    latency = draw.choice((0.5, 2, 10, 40))  # ms
    problem = _draw_problem(draw)
    return {
        "seed": number,
        "topology": _draw_topology(draw),
        "problem": problem,
        "algorithm": _draw_algorithm(draw, problem["kind"]),
        "network": _draw_network(draw, latency),
        "random_faults": _draw_faults(draw, latency),
        "run": {"tolerance": TOLERANCE, "max_rounds": MAX_ROUNDS},
    }


def _draw_topology(draw: random.Random) -> Table:
    n = draw.randint(5, 14)
    return draw.choice(
        (
            {"generator": "erdos-renyi", "n": n, "p": draw.choice((0.35, 0.6))},
            {"generator": "geometric", "n": n, "radius": 0.55},
            {"generator": "ring", "n": n},
            {"generator": "path", "n": draw.randint(2, 8)},
            {"generator": "star", "n": n},
            {"generator": "complete", "n": draw.randint(2, 6)},
            {"generator": "grid", "rows": draw.randint(2, 3), "columns": draw.randint(2, 4)},
            {"generator": "small-world", "n": n + 1, "k": 4},
            {"generator": "scale-free", "n": n, "m": 2},
            {"generator": "caveman", "n": 12, "size": draw.choice((3, 4))},
        )
    )


def _draw_problem(draw: random.Random) -> Table:
    dimension = draw.randint(2, 5)
    costs = {"dimension": dimension, "scale": draw.choice((0.01, 1.0, 100.0)), "spread": draw.choice((1.0, 30.0))}
    dynamics = draw.choice(("single-integrator", "double-integrator"))
    return draw.choice(
        (
            {"kind": "consensus", "l1": draw.choice((0.0, 0.05)) * costs["scale"], **costs},
            {"kind": "consensus", "l1": 0.001, "dimension": dimension},
            {"kind": "consensus", "loss": "logistic", "l1": 0.01, "l2": 0.5, "dimension": dimension, "samples": 8},
            {"kind": "network-lasso", "weight": draw.choice((0.1, 1.0)), "dimension": dimension},
            {"kind": "multi-task", "weight": draw.choice((0.2, 1.0)), "dimension": dimension},
            {"kind": "allocation"},
            {"kind": "robust-pca", "weight": 1.2, "dimension": 4, "frames": 1},
            {"kind": "formation", "horizon": draw.randint(2, 5), "step": 0.5, "dynamics": dynamics},
        )
    )


def _draw_algorithm(draw: random.Random, kind: str) -> Table:
    schedule = draw.choice(("lockstep", "async"))
    # Replicas on stale values are known to end at a wrong point.
    states = ("sliced", "sliced", "hosted", "replicated" if schedule == "lockstep" else "hosted")
    pairwise = kind in ("network-lasso", "formation")
    return {
        "name": draw.choice(("cl-admm", "cl-admm", "cl-flip-admm")),
        "schedule": schedule,
        "state": draw.choice(states),
        "cliques": "edges" if pairwise else draw.choice(("maximal", "maximal", "edges")),
    }


def _draw_network(draw: random.Random, latency: float) -> Table:
    network: Table = {
        "latency": f"{latency}ms",
        "jitter": f"{latency * draw.choice((0.1, 0.3, 0.8)):.3g}ms",
        "loss": draw.choice((0.0, 0.02, 0.1, 0.3, 0.5)),
    }
    for key, value in (("burst", 3.0), ("duplicate", 0.1), ("corrupt", 0.05), ("tail", 2.0), ("bandwidth", "2Mbit/s")):
        if draw.random() < 0.2:
            network[key] = value
    return network


def _draw_faults(draw: random.Random, latency: float) -> Table:
    """Periods are counted in link delays, so that faults strike the handshake, the solving and the idle network."""
    until = latency * draw.choice((10, 100, 1000))  # ms
    return {
        "rate": round(draw.choice((2, 4, 8)) * 1000 / until, 3),
        "until": f"{until:g}ms",
        "kinds": ["crash", "crash", "pause", "slow", "partition", "join", "cut", "link", "degrade"],
        "duration": f"{latency * draw.choice((2, 50, 400)):g}ms",
        "permanent": draw.choice((0.0, 0.3)),
    }
