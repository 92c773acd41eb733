"""Follows real agents round by round.

With a constant latency and no loss, all agents finish each round at one virtual instant. So a run that is
stopped after every n steps shows the paper's iterates.
"""

from __future__ import annotations

import asyncio
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from testbed.experiments.paper.claims import FLOOR, TARGET
from testbed.observer.reports import point_of
from testbed.planning.plan import Plan
from testbed.scenario.schema import Scenario
from testbed.session import Session

_START_STREAM = 0x57A7  # keeps the starts apart from the data that the same seed draws


class Curve(NamedTuple):
    """Entry k of each list is after round k, and entry 0 is the start."""

    residual: list[float]
    """|F(x) + G(x) − F* − G*| / (F* + G*), with each agent's terms at its own x."""
    error: list[float]
    """The largest difference from the optimal x, relative to its largest coordinate."""
    bytes: list[int]
    """Sent so far, with the handshake."""


def rounds_needed(values: list[float]) -> float:
    """The round from which the values stay below the target, or infinity. A residual may dip and rise again."""
    above = [k for k, value in enumerate(values) if not value <= TARGET]
    first = above[-1] + 1 if above else 0
    return first if first < len(values) else math.inf


def follow(scenario: Scenario, start: float = 0.0) -> Curve:
    """For a consensus problem in lockstep. Each agent starts at `start` times a standard normal draw."""
    plan = Plan(scenario)
    return asyncio.run(_follow(from_afar(plan, start) if start else plan))


def from_afar(plan: Plan, start: float) -> Plan:
    """The draw depends on the seed alone, so all methods start at the same point."""
    random = np.random.default_rng([_START_STREAM, plan.scenario.seed])
    starts = {name: start * random.standard_normal(share.dimension) for name, share in plan.shares.items()}
    problem = replace(plan.problem, share=lambda name, data: replace(plan.share_of(name, data), start=starts[name]))
    return Plan(plan.scenario, data=plan.data, problem=problem)


async def _follow(plan: Plan) -> Curve:
    costs, l1 = plan.whole.costs, plan.scenario.problem["l1"]

    def objective(x: dict[str, np.ndarray]) -> float:
        return float(sum(cost.value(x[name]) + l1 * np.abs(x[name]).sum() for name, cost in costs.items()))

    curve = Curve([], [], [])
    async with Session(plan) as session:
        runtime, reference = session.runtime, session.outcome.judge.reference
        assert reference is not None  # consensus knows its own optimum
        optimum = objective(dict(reference.x))
        size = max(np.abs(best).max() for best in reference.x.values())
        x = {name: np.zeros_like(best) for name, best in reference.x.items()}
        for k in range(plan.scenario.run.max_rounds + 1):
            while runtime.steps < k * len(costs) and session.result is None:
                await session.advance(steps=k * len(costs) - runtime.steps)
            reports = await runtime.reports(False)
            if (reached := {report.rounds for report in reports.values()}) != {k}:
                raise RuntimeError(f"The agents should all be at round {k}, but are at {sorted(reached)}.")
            x |= point_of(reports)
            curve.residual.append(abs(objective(x) - optimum) / optimum)
            curve.error.append(float(max(np.abs(x[name] - best).max() for name, best in reference.x.items()) / size))
            curve.bytes.append(runtime.traffic().bytes)
            if curve.residual[-1] < FLOOR and curve.error[-1] < TARGET / 5:
                break
    return curve
