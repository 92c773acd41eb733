"""The `tasks` runtime: one engine that holds every agent."""

from __future__ import annotations

from typing import TYPE_CHECKING

from testbed.runtimes import Runtime, Tracer
from testbed.runtimes.engine.scheduler import Engine

if TYPE_CHECKING:
    from testbed.planning.plan import Plan


def open_runtime(plan: Plan, tracer: Tracer | None) -> Runtime:
    scenario = plan.scenario
    return Engine(plan.build_agent, scenario.seed, real=not scenario.virtual, tracer=tracer, share_of=plan.share_of)
