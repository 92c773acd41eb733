"""Puts together the result of a run that is over."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import networkx as nx
import numpy as np
from msgspec.structs import replace

from protocols.report import Report
from testbed.network.conditions import directions
from testbed.network.faults import describe
from testbed.network.link import Traffic
from testbed.observer import prices
from testbed.observer.advice import broken_ways, false_numbers, few_bits
from testbed.observer.lost_couplings import dropped_note, held_cause, held_verdict, not_held, not_held_note, with_held
from testbed.observer.outcome import Outcome
from testbed.observer.poor_links import no_progress, some_links
from testbed.observer.status import Ending, status_of
from testbed.observer.verdict import Judge
from testbed.result import AgentResult, FaultResult, Result
from testbed.result.answer import agent_result, finite
from testbed.scenario.convert import to_table
from testbed.scenario.files import with_short_paths
from testbed.scenario.schema import Fault
from testbed.scenario.writing import dump_faults

if TYPE_CHECKING:
    from testbed.planning.plan import Plan

_MISLED = "The agents were sent false numbers for a time, and may not have recovered: nobody tells them of those."


class End(NamedTuple):
    """A run at its last moment."""

    ending: Ending
    reports: Mapping[str, Report]
    """Full ones."""
    faults: Sequence[Fault]
    now: float
    wall_time: float
    traffic: Traffic


def judged(outcome: Outcome, end: End) -> Result:
    plan, world, ending, reports = outcome.plan, outcome.world, end.ending, end.reports
    judge, meant = outcome.judge, world.usable(despite_settings=True)
    working = judge.model.graph
    dead = [] if meant is working else [edge for edge in meant.edges if not working.has_edge(*edge)]
    with np.errstate(all="ignore"):
        whole = with_held(meant, plan.graph, world, reports) if plan.problem.holds else meant
        at_work = {name: reports[name] for name in meant if name in reports and not plan.is_program}
        unheld = [] if whole is meant else not_held(whole.edges, world, at_work)
        judge = outcome.judge_of(whole) if dead or whole is not meant else judge
        found = judge.assess(reports)
        cause = false_numbers(world) or (_MISLED if outcome.was_misled else "")
        has_missed = found.optimal is False and (ending.limit or ending.status in (None, "diverged"))
        if has_missed and not judge.model.obstacle:
            cause = cause or broken_ways(world, working)
        if whole is not meant and ending.limit and not unheld:
            cause = cause or held_cause(whole, meant)
        status, reason = status_of(ending, found, judge, plan.scenario, reports, cause)
        if has_missed and plan.is_program and not (cause or judge.model.obstacle or judge.proved_obstacle):
            reason = f"{reason} {few_bits(plan.scenario)}".strip()
        if whole is not meant and ending.status is None:
            status, reason = held_verdict((status, reason), found, whole, meant, not unheld)
        agents = _agents(plan, judge, reports, meant)
        notes = [*_first_notes(outcome), *dropped_note(plan.whole, judge.model), *not_held_note(unheld)]
        prices.add_duals(agents, judge.model, reports, plan.general)
        total_prices = [] if status == "diverged" else prices.total_prices(judge.model, reports, notes)
        notes += prices.doubts(judge, found.findings, agents) if status == "converged" else []
    if outcome.settled and outcome.given_up:
        notes.append(f"The agents gave up {some_links(outcome.given_up)}, and the problem is the same without.")
    elif dead and status in ("wrong", "unverified", "limit"):
        links = [world.agents[a].links[b] for a, b in directions(dead)]
        status, reason = "limit", no_progress(f"no message gets through on {some_links(dead)}", links)
    violation, owner = found.violation or (None, None)
    return replace(
        _result_with(outcome, end._replace(ending=Ending(status, reason)), agents),
        objective=finite(found.objective),
        optimum=finite(found.optimum),
        error=finite(found.error),
        optimality=finite(found.optimality),
        feasible=found.feasible,
        violation=finite(violation),
        violated_at=owner if violation else None,
        total_prices=total_prices,
        notes=notes,
    )


def unjudged(outcome: Outcome, end: End) -> Result:
    """Of a closed loop, whose last plans are no answer."""
    with np.errstate(all="ignore"):
        agents = _agents(outcome.plan, outcome.judge, end.reports, outcome.world.usable(despite_settings=True))
    return _result_with(outcome, end, agents)


def _first_notes(outcome: Outcome) -> list[str]:
    return [*with_short_paths(outcome.plan.notes, outcome.plan.scenario), *outcome.notes]


def _agents(plan: Plan, judge: Judge, reports: Mapping[str, Report], meant: nx.Graph) -> dict[str, AgentResult]:
    return {
        name: agent_result(plan.problem, judge.model.data[name], reports[name], name in meant)
        if name in reports
        else AgentResult(alive=False)
        for name in plan.graph
    }


def _result_with(outcome: Outcome, end: End, agents: dict[str, AgentResult]) -> Result:
    ending, reports, faults, now, wall_time, traffic = end
    assert ending.status
    tables = [to_table(fault) for fault in faults]
    return Result(
        status=ending.status,
        reason=ending.reason,
        rounds=max((report.rounds for report in reports.values()), default=0),
        emulated_time=now,
        wall_time=wall_time,
        objective=None,
        optimum=None,
        error=None,
        optimality=None,
        messages=traffic,
        agents=agents,
        coefficients=outcome.plan.coefficients,
        faults=[
            FaultResult(
                fault=table,
                description=describe(fault),
                onset=outcome.records.get((number, True)),
                repair=outcome.records.get((number, False)),
            )
            for number, (fault, table) in enumerate(zip(faults, tables, strict=True))
        ],
        schedule=dump_faults(tables),
        notes=_first_notes(outcome),
    )
