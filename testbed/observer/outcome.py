"""Decides when a run is over and why, and keeps what its result will tell of its course."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import networkx as nx

from protocols.report import Report
from testbed.network.link import Traffic
from testbed.network.world import World
from testbed.observer.overseer import Overseer, place_of
from testbed.observer.poor_links import given_up, no_progress, out_of_reach, some_links
from testbed.observer.recovery import Recoveries
from testbed.observer.status import Ending
from testbed.observer.verdict import Judge
from testbed.result import Recovery
from testbed.runtimes import Runtime, TimedEvent

if TYPE_CHECKING:
    from testbed.planning.plan import Plan

STALL = 600.0  # seconds without a round, beyond what the links' delays explain, after which a run is stuck
FALSE_ALARMS = 20  # for each link, after the last fault


class Outcome:
    def __init__(self, plan: Plan, world: World, awaits_repair: Callable[[], bool] = lambda: False) -> None:
        self._awaits_repair = awaits_repair
        self.plan, self.world, self._keys = plan, world, plan.scenario.run
        self._judge: Judge | None = None
        self._recoveries = Recoveries()
        self._overseer = Overseer(world, self._keys.tolerance if plan.is_program else 0.0)
        self.records: dict[tuple[int, bool], Recovery] = {}
        self.notes: list[str] = []
        self._rows: dict[str, int] = {}  # the agents that have the data of a fault
        self.was_misled = False
        self._slowest = 0.0  # a step that has begun outlasts the fault that made it long
        self.given_up: list[tuple[str, str]] | None = None
        self._awaited: list[tuple[str, str]] = []  # the poor links that idle agents lack, and cannot do without
        self._awaited_since = math.inf
        self.was_repaired = False
        self.settled = False
        """Whether all agents are idle on the network as it is."""
        self._stall_at, self._steps, self._losses = 0.0, -1, 0

    @property
    def judge(self) -> Judge:
        """Of the network as it is now."""
        if self._judge is None:
            self._judge = self.judge_of(self.world.usable())
        return self._judge

    def judge_of(self, graph: nx.Graph) -> Judge:
        plan, given = self.plan, self.world.given
        is_as_stated = not (self._rows or given) and plan.whole.is_on(graph)
        model = plan.whole if is_as_stated else plan.model(graph, self._rows, given)
        return Judge(model, self._keys.tolerance, plan.general, self._keys.centralised, model is plan.whole)

    def disturb(
        self, number: int, begins: bool, links: Iterable[tuple[str, str]], now: float, traffic: Traffic
    ) -> None:
        """A fault has begun or ended."""
        self.records[number, begins] = self._recoveries.open(now, links, traffic)
        states = self.world.agents
        self._slowest = max(self._slowest, self.world.longest_step)
        self.was_misled |= any(state.lie for state in states.values()) or self.world.noise > 0
        self._follow_rows()
        self.unsettle(now)

    def take_data(self, now: float) -> None:
        """Agents have been given some from outside."""
        self._follow_rows()
        self._judge = None
        self.unsettle(now)

    def _follow_rows(self) -> None:
        rows = {name: state.rows for name, state in self.world.agents.items() if state.rows is not None}
        if rows != self._rows:
            self._rows, self._judge = rows, None

    def unsettle(self, now: float) -> None:
        """The network may have changed."""
        if self._judge and not self._judge.model.is_on(self.world.usable()):
            self._judge = None
        self.settled, self._losses, self._steps, self._stall_at = False, 0, -1, now
        self._overseer.unsettle(now)
        self._awaited_since = math.inf

    def notice(self, event: TimedEvent) -> None:
        self._recoveries.notice(event)
        self._losses += event.kind == "lost"
        if event.kind == "failed":
            self.notes.append(f"Agent {event.agent} failed at {event.time:.3g} s: {event.detail}")

    def next_look(self, faults_remain: bool) -> float:
        """When `look` must be called at the latest."""
        own = math.inf if faults_remain else min(self._stall_at, self._overseer.look_at)
        return min(self._keys.max_time or math.inf, own)

    async def look(self, runtime: Runtime, faults_remain: bool, interrupted: bool) -> Ending | None:
        """Why the run is over, or None if it goes on."""
        if interrupted:
            return self.cut_short(runtime.now, interrupted)
        if not runtime.quiet:
            self.settled = False
        elif not self.settled and (ending := self._look_at_quiet(runtime, await runtime.reports(False), faults_remain)):
            return ending
        if not faults_remain:
            if not self.judge.model.graph:
                return Ending("limit", "No agent is left running.")
            if not self._may_hold and (obstacle := self.judge.obstacle):
                return Ending("diverged", obstacle)
            if self.settled:
                return Ending(None)
            if ending := await self._overseer.look(runtime, self.judge):
                self._recoveries.settle(runtime.now, runtime.traffic())
                return ending
        if self._keys.max_time is not None and runtime.now >= self._keys.max_time:
            waiting = ", with faults still to come" if faults_remain else ""
            return Ending("limit", f"run.max_time came first{waiting}.", "run.max_time")
        return None if faults_remain or runtime.now < self._stall_at else await self._look_for_stall(runtime)

    def cut_short(self, now: float, interrupted: bool) -> Ending | None:
        """The only endings of a run that goes on whatever its agents do."""
        if interrupted:
            return Ending("interrupted", "The run was stopped by hand.")
        return Ending("limit", "run.max_time came first.") if now >= (self._keys.max_time or math.inf) else None

    @property
    def _may_hold(self) -> bool:
        """Whether the agents' problem may have couplings that the judge's lacks."""
        return self.plan.problem.holds and not self.plan.whole.is_on(self.judge.model.graph)

    def _look_at_quiet(self, runtime: Runtime, reports: Mapping[str, Report], faults_remain: bool) -> Ending | None:
        working = [reports[name] for name in self.judge.model.graph if name in reports]
        if lost := [report for report in working if report.phase == "diverged"]:
            if self.was_misled and (faults_remain or not self._know_their_neighbours(working)):
                return None  # the next change starts them afresh
            first = min(lost, key=lambda report: report.rounds)
            return Ending("diverged", f"The values grew without bound, by round {first.rounds} at agent {first.name}.")
        if any(report.phase == "spent" for report in working):
            if self._keys.tolerance and self._awaits_repair():
                self._stall_at = runtime.now + STALL
                return None  # which gives them new rounds
            if self.was_repaired and any(set(self.judge.model.graph[r.name]) - set(r.neighbours) for r in working):
                return None  # as does meeting the neighbours that it has brought back
            asked = "as run.tolerance = 0 asks" if not self._keys.tolerance else "before they could settle"
            took = f"The agents took run.max_rounds = {self._keys.max_rounds} rounds, {asked}."
            if faults_remain and self._keys.tolerance:
                return Ending("limit", f"{took} Faults were still to come, so raise it to cover them.")
            return Ending("limit", took, "run.max_rounds" if self._keys.tolerance else None)
        if stuck := [report for report in working if report.phase == "stuck"]:
            return None if faults_remain else self._overseer.explain(self.judge, reports, stuck)
        self.given_up = given_up(self.world, self.judge, self.judge_of, reports)
        self.settled = self.given_up is not None
        self._awaited = [] if self.settled else out_of_reach(self.world, self.judge.model.graph, reports)
        if self._awaited:
            self._awaited_since = min(self._awaited_since, runtime.now)
        if self.settled and working:
            self._recoveries.settle(runtime.now, runtime.traffic())
        return None

    def _know_their_neighbours(self, reports: list[Report]) -> bool:
        graph = self.judge.model.graph
        return all(set(report.neighbours) == set(graph[report.name]) for report in reports)

    async def _look_for_stall(self, runtime: Runtime) -> Ending | None:
        programs = list((await runtime.reports(False)).values()) if self.plan.is_program else []
        links = [conditions for state in self.world.agents.values() for conditions in state.links.values()]
        chosen = max((each.program.timeout for each in programs if each.program), default=0.0)
        is_still, self._slowest = runtime.steps == self._steps and chosen <= self._slowest, max(self._slowest, chosen)
        if is_still and (waiting := next(filter(place_of, programs), None)):
            return Ending(
                "limit",
                f"The run cannot progress: no program has ended an iteration for over {STALL / 60:g} minutes. Agent "
                f"{waiting.name} is at {place_of(waiting)}. Check that it comes to node.step(), and that messages get "
                "through.",
            )
        if is_still:
            return Ending("limit", no_progress("too few messages get through for any agent to step", links))
        if runtime.quiet and self._awaited and runtime.now >= self._awaited_since + STALL:
            cause = f"neighbours cannot keep in touch on {some_links(self._awaited)}"
            return Ending("limit", no_progress(cause, links))
        if self._losses > FALSE_ALARMS * (self.plan.graph.number_of_edges() + 5):
            return Ending("limit", no_progress("the links lose too much for neighbours to keep in touch", links))
        delay = max((c.latency + c.jitter for c in links), default=0.0)
        slowest = max(self._slowest, self.world.longest_step)
        patience = self.plan.settings("").patience
        self._steps, self._stall_at = (
            runtime.steps,
            runtime.now + STALL + 3000 * delay + 10 * slowest + 2 * patience,
        )
        return None
