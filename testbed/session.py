"""One run: it starts a runtime, injects the faults on time, and lets the observer decide when it is over."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from types import TracebackType

import msgspec

from protocols.report import Report
from testbed.garbage import collecting_seldom
from testbed.network.change import Change
from testbed.network.faults import describe, is_repair
from testbed.network.timeline import Timeline
from testbed.network.world import Drift
from testbed.observer.closing import End, judged
from testbed.observer.outcome import Outcome
from testbed.observer.sampler import Sampler
from testbed.observer.samples import Entry, Listener, Sample, entry_of
from testbed.output.formatting import seconds
from testbed.planning.plan import Plan, refusing
from testbed.problems.problem import Data
from testbed.result import Result
from testbed.runtimes import Runtime, TimedEvent, Tracer
from testbed.scenario.schema import Fault

FOREVER = 2**62  # steps


class Session:
    """
    async with Session(plan) as session:
        result = await session.finish()

    On the virtual clock the result does not depend on how the run is sliced by `advance`, nor on who listens.
    """

    def __init__(self, plan: Plan, listeners: Sequence[Listener] = (), tracer: Tracer | None = None) -> None:
        self.plan, self.listeners, self._tracer = plan, list(listeners), tracer
        self.world = plan.world()
        self.timeline = Timeline(plan.faults)
        self.outcome = Outcome(plan, self.world, lambda: self.timeline.has_repairs or self.world.drifts_to_repair)
        self.sampler = Sampler(plan, self.outcome)
        self.result: Result | None = None
        """Set when the run is over. A fault that is injected later reopens it."""
        self.is_driven = False
        """While it is, more may be done to the agents, so the run does not end when they do."""
        self._changed_at: float | None = None
        self._interrupted, self._started = False, 0.0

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

    def inject(self, fault: Fault, later: bool = False) -> int:
        """Begin a fault now, or `later` at its own time. Gives its number."""
        self._reopen()
        return self.timeline.add(fault if later else msgspec.structs.replace(fault, at=self._next_instant()))

    async def update(self, data: Mapping[str, Data], tick: int | None = None) -> None:
        """Give these agents new data, and all agents their rounds anew. With its number, a tick begins."""
        change = self.world.give(data, tick)
        self.outcome.take_data(self.now)
        with refusing(self.plan.scenario.source):
            await self.runtime.apply(self._with_rounds(change))

    def lift(self, number: int, rest: Fault | None = None) -> None:
        """End a fault now, and record for how long it lasted. `rest` is a part of it that goes on without a gap."""
        fault = self.timeline.faults[number]
        duration = max(round(self._next_instant() - fault.at + (2e-6 if rest else 0.0), 6), 1e-6)
        if fault.duration is None or duration < fault.duration:
            self._reopen()
            if rest:
                left = fault.duration and round(fault.at + fault.duration - self._next_instant(), 6)
                self.inject(msgspec.structs.replace(rest, duration=left))
            self.timeline.shorten(number, duration)

    async def catch_up(self) -> None:
        """Run the few microseconds until all that `inject` and `lift` have asked for is in force."""
        horizon = self.now + 1e-5
        while self.result is None and self.timeline.next_time <= horizon:
            await self.advance(max(self.timeline.next_time, self.now))

    async def enforce(self) -> None:
        """Put in force every move and fault whose time has come. No time passes."""
        await self._drift()
        await self._apply_due()

    def _reopen(self) -> None:
        self.result = None
        self.runtime.nudge()

    def _next_instant(self) -> float:
        """A time that a scenario can state exactly, and that has not come yet."""
        return round(self.now + 2e-6, 6)

    async def finish(self) -> Result:
        while self.result is None:
            await self.advance()
        return self.result

    async def advance(self, until: float = math.inf, steps: int = FOREVER) -> None:
        """Run one slice: to this time or for this many steps at most, and less when there is something to see."""
        runtime, outcome = self.runtime, self.outcome
        with refusing(self.plan.scenario.source):
            if self.result is None:
                if self.listeners and self.sampler.sampled_at < 0:
                    await self._sample()
                await self.enforce()
                await self._conclude()
            if self.result is not None:
                return
            until = min(until, self.next_change, outcome.next_look(self.changes_remain))
            if self.listeners:
                until = min(until, self.sampler.next_time(self.now))
                steps = min(steps, max(self.sampler.steps_left(runtime), 1))
            await runtime.advance(until, steps)
            await self._take_events()
            await self._conclude()
            if self.listeners and self.result is None and self.sampler.is_due(runtime):
                await self._sample()

    async def linger(self, duration: float) -> None:
        """Keep the agents of a finished run in touch. A real clock does not wait for the run to be reopened."""
        with refusing(self.plan.scenario.source):
            await self.runtime.advance(self.now + duration, FOREVER)

    async def _sample(self, final: dict[str, Report] | None = None) -> None:
        """Measure now, and tell the listeners."""
        sample, reports = await self._measure(final)
        self.sampler.note(sample, self.runtime)
        for listener in self.listeners:
            listener.sample(sample, reports)

    async def measure(self) -> tuple[Sample, dict[str, Report]]:
        """Measure now, and tell no one."""
        return await self._measure(None)

    async def _measure(self, final: dict[str, Report] | None) -> tuple[Sample, dict[str, Report]]:
        return await self.sampler.measure(self.runtime, self.wall_time, final)

    def _log(self, entry: Entry) -> None:
        for listener in self.listeners:
            listener.entry(entry)

    @property
    def changes_remain(self) -> bool:
        return self.is_driven or self.timeline.next_time < math.inf or self.world.still_moves

    @property
    def next_change(self) -> float:
        return min(self.timeline.next_time, self.world.next_drift)

    async def _drift(self) -> None:
        if self.world.next_drift <= self.now:
            await self._follow(self.world.drift(self.now))

    async def _follow(self, drift: Drift) -> None:
        (change, moves, has_relinked, has_repaired), now = drift, self.now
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
        if repairs and self.plan.briefing.common.tolerance:
            self.outcome.was_repaired, change = True, self._with_rounds(change)
        await self.runtime.apply(change)

    def _with_rounds(self, change: Change) -> Change:
        most = self.plan.briefing.common.max_rounds
        change.rounds = {name: most for name, state in self.world.agents.items() if state.running}
        return change

    async def _apply_due(self) -> None:
        """Listeners get a sample on each side of the change."""
        if self.timeline.next_time > self.now:
            return
        if self.listeners and self.sampler.sampled_at < self.timeline.next_time:
            await self._sample()
        while self.timeline.next_time <= self.now:
            number, begins = self.timeline.take()
            fault, now = self.timeline.faults[number], self.now
            change = self.world.begin(number, fault) if begins else self.world.end(number)
            self.outcome.disturb(number, begins, self.world.touched(fault), now, self.runtime.traffic())
            text = describe(fault) if begins else f"end of {describe(fault)}"
            self._log(Entry(time=now, kind="fault" if begins else "repair", text=text, fault=number))
            await self._apply(change, is_repair(fault, begins))
            self._changed_at = now
        if self.listeners:
            await self._sample()

    async def _take_events(self) -> bool:
        """True if an agent has failed."""
        failed = []
        for event in self.runtime.events():
            self._notice(event)
            if event.kind == "failed":
                failed.append(event.agent)
        if failed:
            at = round(self.now - 5e-7, 6) if self.now > 1e-6 else 0.0
            self.timeline.add(Fault(at=at, kind="crash", agents=tuple(failed)))
            await self._apply_due()
        return bool(failed)

    def _notice(self, event: TimedEvent) -> None:
        self.outcome.notice(event)
        self._log(entry_of(event))
        self.sampler.doubt_links()

    async def _conclude(self) -> None:
        runtime, outcome = self.runtime, self.outcome
        was_settled = outcome.settled
        ending = await outcome.look(runtime, self.changes_remain, self._interrupted)
        if self.is_driven:
            ending = outcome.cut_short(self.now, self._interrupted)
        if outcome.settled and not was_settled:
            since = "" if self._changed_at is None else f", {seconds(self.now - self._changed_at)} after the change"
            self._log(Entry(time=self.now, kind="settled", text=f"all agents are idle{since}"))
            if self.listeners and not ending:
                await self._sample()
        if ending:
            now, wall_time = self.now, self.wall_time
            reports, traffic = await runtime.reports(True), runtime.traffic()
            if await self._take_events():  # one that froze or died is found out by its missing report
                return await self._conclude()
            self.result = judged(outcome, End(ending, reports, self.timeline.faults, now, wall_time, traffic))
            if self.listeners:
                await self._sample(reports)
