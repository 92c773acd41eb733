"""One run: it starts a runtime, injects the faults on time, and lets the observer decide when it is over."""

from __future__ import annotations

import heapq
import importlib
import math
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack
from types import TracebackType

import msgspec

from protocols.report import LinkReport, Report
from testbed.garbage import collecting_seldom
from testbed.network.change import Change
from testbed.network.faults import describe, is_repair
from testbed.observer.outcome import Outcome
from testbed.observer.samples import Entry, Listener, Sample, entry_of, take_sample
from testbed.observer.standing import Gauge, Standing
from testbed.output.formatting import seconds
from testbed.planning.plan import Plan, refusing
from testbed.result import Result
from testbed.runtimes import Runtime, Tracer
from testbed.scenario.schema import Fault

_END, _BEGIN = range(2)
_FOREVER = 2**62  # steps
SAMPLE_PERIOD = 0.25  # seconds between samples while no agent steps, at least
LINK_ROUNDS, LINK_PERIOD = 5, 1.0  # rounds on the virtual clock, and seconds, between readings of the links


class Session:
    """
    async with Session(plan) as session:
        result = await session.finish()

    On the virtual clock the result does not depend on how the run is sliced by `advance`, nor on who listens.
    """

    def __init__(self, plan: Plan, listeners: Sequence[Listener] = (), tracer: Tracer | None = None) -> None:
        self.plan, self.listeners, self._tracer = plan, list(listeners), tracer
        self.world = plan.world()
        self.outcome = Outcome(plan, self.world, self._awaits_repair)
        self.faults: list[Fault] = []
        """The schedule, with those that were injected by hand."""
        self.result: Result | None = None
        """Set when the run is over. A fault that is injected later reopens it."""
        self.measures_links = False
        """Whether listeners get each agent's links too, which takes a full report now and then."""
        self.measures_standing = False
        """Whether samples have the objective and the disagreement."""
        self._gauge: Gauge | None = None
        self._links: dict[str, list[LinkReport]] = {}
        self._links_at, self._links_steps = -math.inf, 0
        self._changed_at: float | None = None
        self._due: list[tuple[float, int, int]] = []
        for fault in plan.faults:
            self._schedule(fault)
        self._interrupted = False
        self._started, self._sampled_at = 0.0, -math.inf
        self._sampled_steps = 0

    async def __aenter__(self) -> Session:
        async with AsyncExitStack() as stack:
            stack.enter_context(collecting_seldom(len(self.plan.graph)))
            module = importlib.import_module(f"testbed.runtimes.{self.plan.scenario.run.runtime}")
            self.runtime: Runtime = module.open_runtime(self.plan, self._tracer)
            stack.push_async_callback(self.runtime.close)
            with refusing(self.plan.scenario.source):
                await self.runtime.start(self.world.start())
            self._cleanup = stack.pop_all()
        self._started = time.monotonic()
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await self._cleanup.aclose()

    @property
    def now(self) -> float:
        return self.runtime.now

    @property
    def wall_time(self) -> float:
        return time.monotonic() - self._started

    def interrupt(self) -> None:
        """End with the state so far."""
        self._interrupted = True
        self.runtime.nudge()

    def inject(self, fault: Fault) -> int:
        """Begin a fault now, whatever its `at`. Gives its number."""
        self._reopen()
        return self._schedule(msgspec.structs.replace(fault, at=self._next_instant()))

    def lift(self, number: int, rest: Fault | None = None) -> None:
        """End a fault now, and record for how long it lasted. `rest` is a part of it that goes on without a gap."""
        fault = self.faults[number]
        duration = max(round(self._next_instant() - fault.at + (2e-6 if rest else 0.0), 6), 1e-6)
        if fault.duration is None or duration < fault.duration:
            self._reopen()
            if rest:
                left = fault.duration and round(fault.at + fault.duration - self._next_instant(), 6)
                self.inject(msgspec.structs.replace(rest, duration=left))
            self.faults[number] = msgspec.structs.replace(fault, duration=duration)
            self._due = [due for due in self._due if due[1:] != (_END, number)]
            self._due = sorted([*self._due, (fault.at + duration, _END, number)])

    async def catch_up(self) -> None:
        """Run the few microseconds until all that `inject` and `lift` have asked for is in force."""
        horizon = self.now + 1e-5
        while self.result is None and self._due and self._due[0][0] <= horizon:
            await self.advance(max(self._due[0][0], self.now))

    def _reopen(self) -> None:
        self.result = None
        self.runtime.nudge()

    def _next_instant(self) -> float:
        """A time that a scenario can state exactly, and that has not come yet."""
        return round(self.now + 2e-6, 6)

    def _schedule(self, fault: Fault) -> int:
        number = len(self.faults)
        self.faults.append(fault)
        heapq.heappush(self._due, (fault.at, _BEGIN, number))
        if fault.duration is not None:
            heapq.heappush(self._due, (fault.at + fault.duration, _END, number))
        return number

    async def finish(self) -> Result:
        while self.result is None:
            await self.advance()
        return self.result

    async def advance(self, until: float = math.inf, steps: int = _FOREVER) -> None:
        """Run one slice: to this time or for this many steps at most, and less when there is something to see."""
        runtime, outcome = self.runtime, self.outcome
        with refusing(self.plan.scenario.source):
            if self.result is None:
                if self.listeners and self._sampled_at < 0:
                    await self.sample()
                await self._drift()
                await self._apply_due()
                await self._conclude()
            if self.result is not None:
                return
            until = min(until, self._due[0][0] if self._due else math.inf, outcome.next_look(self.changes_remain))
            until = min(until, self.world.next_drift)
            if self.listeners:
                until = min(until, max(self._sampled_at + max(SAMPLE_PERIOD, self.now / 50), self.now))
                steps = min(steps, max(self._sampled_steps + self._sample_steps() - runtime.steps, 1))
            await runtime.advance(until, steps)
            await self._take_events()
            await self._conclude()
            if self.listeners and self.result is None and self._sample_is_due():
                await self.sample()

    async def linger(self, duration: float) -> None:
        """Keep the agents of a finished run in touch. A real clock does not wait for the run to be reopened."""
        with refusing(self.plan.scenario.source):
            await self.runtime.advance(self.now + duration, _FOREVER)

    def _sample_steps(self) -> int:
        """A sample a round at first. Later they thin out, so that a long run keeps about 100 for each e-fold."""
        return max(len(self.plan.graph), self.runtime.steps // 100)

    def _sample_is_due(self) -> bool:
        if self.runtime.steps >= self._sampled_steps + self._sample_steps():
            return True
        return self.now >= self._sampled_at + max(SAMPLE_PERIOD, self._sampled_at / 50)

    async def sample(self, reports: dict[str, Report] | None = None) -> Sample:
        """Measure now, and tell the listeners."""
        sample, reports = await self.measure(reports)
        self._sampled_at, self._sampled_steps = sample.time, self.runtime.steps
        for listener in self.listeners:
            listener.sample(sample, reports)
        return sample

    async def measure(self, reports: dict[str, Report] | None = None) -> tuple[Sample, dict[str, Report]]:
        """Measure now, and tell no one."""
        reports = await self._reports() if reports is None else reports
        now, wall_time, traffic = self.now, self.wall_time, self.runtime.traffic()
        sample = take_sample(now, wall_time, reports, self.outcome.judge.error(reports), traffic)
        if self.measures_standing:
            sample = msgspec.structs.replace(sample, **(await self._standing(reports))._asdict())
        return sample, reports

    async def _standing(self, reports: dict[str, Report]) -> Standing:
        model = self.outcome.judge.model
        if self._gauge is None or self._gauge.model is not model:
            self._gauge = Gauge(model, self.plan.general)
        if self._gauge.needs_duals and self.result is None:
            reports = await self.runtime.reports(True)
        return self._gauge.read(reports)

    async def _reports(self) -> dict[str, Report]:
        if not self.measures_links:
            return await self.runtime.reports(False)
        steps = min(self._links_steps, LINK_ROUNDS * len(self.plan.graph))  # sooner at first, as the links come up
        is_due = self.plan.scenario.virtual and self.runtime.steps >= self._links_steps + steps
        if not is_due and self.now < self._links_at + LINK_PERIOD:
            brief = (await self.runtime.reports(False)).items()
            return {name: msgspec.structs.replace(report, links=self._links.get(name, [])) for name, report in brief}
        reports = await self.runtime.reports(True)
        self._links = {name: report.links for name, report in reports.items()}
        self._links_at, self._links_steps = self.now, self.runtime.steps
        return reports

    def _log(self, entry: Entry) -> None:
        for listener in self.listeners:
            listener.entry(entry)

    @property
    def changes_remain(self) -> bool:
        return bool(self._due) or self.world.still_moves

    def _awaits_repair(self) -> bool:
        due = any(is_repair(self.faults[number], action == _BEGIN) for _, action, number in self._due)
        return due or self.world.drifts_to_repair

    async def _drift(self) -> None:
        if self.world.next_drift > (now := self.now):
            return
        change, moves, has_relinked, has_repaired = self.world.drift(now)
        if has_relinked:
            self.outcome.unsettle(now)
        for move in moves:
            text = f"{move.pair[0]} and {move.pair[1]} {'come into' if move.linked else 'are out of'} range"
            self._log(Entry(time=now, kind="move", text=text, agent=move.pair[0], peer=move.pair[1]))
            self._changed_at = now
        if change.links:
            await self._apply(change, has_repaired)

    async def _apply(self, change: Change, repairs: bool) -> None:
        """The limit on rounds counts from the last repair, unless those rounds are all that the run asks for."""
        settings = self.plan.briefing.common
        if repairs and settings.tolerance:
            self.outcome.was_repaired = True
            change.rounds = {name: settings.max_rounds for name, state in self.world.agents.items() if state.running}
        await self.runtime.apply(change)

    async def _apply_due(self) -> None:
        """Listeners get a sample on each side of the change."""
        if not self._due or self._due[0][0] > self.now:
            return
        if self.listeners and self._sampled_at < self._due[0][0]:
            await self.sample()
        while self._due and self._due[0][0] <= self.now:
            _, action, number = heapq.heappop(self._due)
            fault, begins, now = self.faults[number], action == _BEGIN, self.now
            change = self.world.begin(number, fault) if begins else self.world.end(number)
            self.outcome.disturb(number, begins, self.world.touched(fault), now, self.runtime.traffic())
            text = describe(fault) if begins else f"end of {describe(fault)}"
            self._log(Entry(time=now, kind="fault" if begins else "repair", text=text, fault=number))
            await self._apply(change, is_repair(fault, begins))
            self._changed_at = now
        if self.listeners:
            await self.sample()

    async def _take_events(self) -> bool:
        """True if an agent has failed."""
        failed = []
        for event in self.runtime.events():
            self.outcome.notice(event)
            self._log(entry_of(event))
            self._links_at = -math.inf
            if event.kind == "failed":
                failed.append(event.agent)
        if failed:
            self._schedule(
                Fault(
                    at=round(self.now - 5e-7, 6) if self.now > 1e-6 else 0.0,
                    kind="crash",
                    agents=tuple(failed),
                )
            )
            await self._apply_due()
        return bool(failed)

    async def _conclude(self) -> None:
        runtime, outcome = self.runtime, self.outcome
        was_settled = outcome.settled
        ending = await outcome.look(runtime, self.changes_remain, self._interrupted)
        if outcome.settled and not was_settled:
            since = "" if self._changed_at is None else f", {seconds(self.now - self._changed_at)} after the change"
            self._log(Entry(time=self.now, kind="settled", text=f"all agents are idle{since}"))
            if self.listeners and not ending:
                await self.sample()
        if ending:
            now, wall_time = self.now, self.wall_time
            reports, traffic = await runtime.reports(True), runtime.traffic()
            if await self._take_events():  # one that froze or died is found out by its missing report
                return await self._conclude()
            self.result = outcome.result(ending, reports, self.faults, now, wall_time, traffic)
            if self.listeners:
                await self.sample(reports)
