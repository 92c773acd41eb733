"""A run with a plant in the loop. At each tick the agents get its measurement, and at the deadline it gets plans."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from protocols.errors import ProblemError
from protocols.report import Report
from testbed.control.optimum import Solved, solve
from testbed.control.yardstick import Yardstick
from testbed.observer.closing import End, unjudged
from testbed.observer.lost_couplings import not_held, not_held_note, some
from testbed.observer.samples import Entry, Listener, Sample, TickListener, take_sample
from testbed.observer.status import Ending
from testbed.planning.plan import Plan
from testbed.planning.plant import within_range
from testbed.problems.component import Point
from testbed.result import Result
from testbed.result.answer import reported_x
from testbed.result.control import Control, Tick
from testbed.runtimes import TimedEvent, Tracer
from testbed.session import FOREVER, Session
from topologies.errors import InputError, counted, quoted

_NAMED_TICKS = 8


class ClosedLoop(Session):
    """Its listeners get one sample a tick, at the deadline."""

    def __init__(self, plan: Plan, listeners: Sequence[Listener] = (), tracer: Tracer | None = None) -> None:
        super().__init__(plan, listeners, tracer)
        assert plan.stage
        self._keys, self._plant = plan.stage.keys, plan.take_plant()
        self._deadline = self._keys.deadline or self._keys.period
        self._has_observer = plan.scenario.run.centralised is not False
        self._yardstick: Yardstick | None = None
        self.world.is_fed = True
        self.control = Control()
        self._origin = self._keys.start  # the time of tick 0, had none been late
        self._is_measured = False  # whether the present tick awaits its deadline
        self._ending: Ending | None = None
        self._solved, self._centralised = Solved(), dict[str, float]()
        self._plans: Point = {}
        self._rounds: dict[str, tuple[int, int]] = {}  # each agent's life and rounds, at the measurement
        self._late, self._first_obstacle, self._notes = 0, "", list[str]()
        self._lost: dict[tuple[str, ...], None] = {}
        self._coupled: dict[tuple[str, str], None] = {}  # every link that there has been
        self._unheld: dict[tuple[str, ...], None] = {}
        self._unheld_ticks, self._last_late = 0, -1
        self._given: Counter[str] = Counter()  # the ticks at which the plant gave each number

    @property
    def changes_remain(self) -> bool:
        return True

    def _reopen(self) -> None:
        """A plant that has stopped does not start again."""
        self.runtime.nudge()

    @property
    def _due(self) -> float:
        return round(self._origin + self.control.ticks * self._keys.period + self._is_measured * self._deadline, 9)

    async def advance(self, until: float = float("inf"), steps: int = FOREVER) -> None:
        if self.result is not None:
            return
        try:
            await self.enforce()
            if not self._is_measured and self._due <= self.now and not self._interrupted:
                await self._begin_tick()
            ends_at = self.plan.scenario.run.max_time or until
            await self.runtime.advance(min(until, ends_at, self._due, self.next_change), steps)
            await self._take_events()
            if self._is_measured and self._due <= self.now:
                await self._end_tick()
        except (InputError, ProblemError) as error:
            self._ending = Ending("failed", f"At tick {self.control.ticks}, {error}")
        await self._conclude()

    async def enforce(self) -> None:
        self._put_off_if_late()
        await super().enforce()

    def _put_off_if_late(self) -> None:
        """Only on a real clock. The scenario's faults keep their places among the ticks."""
        if not self._is_measured and (lateness := self.now - self._due) > self._deadline / 2:
            self._origin += lateness
            self.timeline.put_off(len(self.plan.faults), lateness)
            self._late, self._last_late = self._late + (self._last_late < self.control.ticks), self.control.ticks

    async def _begin_tick(self) -> None:
        plant, tick = self._plant, self.control.ticks
        data = plant.measure() if tick else plant.data
        if self._keys.radius is not None:
            await self._follow(self.world.relink(within_range(plant.places, self._keys.radius), self.now))
        self._put_off_if_late()
        self._is_measured, self._solved = True, Solved()
        self._rounds = self._counts(await self.runtime.reports(False))
        await self.update(data, tick)
        if self._has_observer:
            self._solved = solve(self.plan.model(self.world.graph, given=plant.data), self._plans)
            self._centralised = self._step_yardstick(tick)

    def _step_yardstick(self, tick: int) -> dict[str, float]:
        try:
            self._yardstick = self._yardstick if tick else Yardstick(self.plan)
            return self._yardstick.tick() if self._yardstick else {}
        except (InputError, ProblemError) as error:
            self._notes.append(f"There is no centralised run to compare with. At its tick {tick}, {error}")
            self._yardstick = None
            return {}

    def _counts(self, reports: Mapping[str, Report]) -> dict[str, tuple[int, int]]:
        return {name: (self.world.agents[name].lives, report.rounds) for name, report in reports.items()}

    async def _end_tick(self) -> None:
        """An agent has a plan once it has taken a round. One that is paused cannot hand it over."""
        plant, control, states, solved = self._plant, self.control, self.world.agents, self._solved
        now, reports = self.now, await self.runtime.reports(not self.plan.scenario.virtual)
        able = {n: np.frombuffer(r.x) for n, r in reports.items() if r.rounds and r.phase != "diverged"}
        self._plans = plans = {name: x for name, x in able.items() if not states[name].paused and np.isfinite(x).all()}
        numbers = plant.apply({n: reported_x(self.plan.problem, n, plant.data[n], x) for n, x in plans.items()})
        taken = [
            rounds - (self._rounds[name][1] if self._rounds.get(name, (0, 0))[0] == life else 0)
            for name, (life, rounds) in self._counts({name: reports[name] for name in plans}).items()
        ]
        misses = [float(np.abs(x - solved.x[name]).max()) for name, x in plans.items()] if solved.x else []
        tick = Tick(
            tick=control.ticks, time=now, numbers=numbers, centralised=self._centralised, plans=len(plans),
            rounds=min(taken, default=0), miss=max(misses, default=None), infeasible=bool(solved.obstacle),
            positions=plant.places,
        )  # fmt: skip
        if solved.obstacle:
            self._first_obstacle = self._first_obstacle or solved.obstacle
            self._log(Entry(time=now, kind="infeasible", text=f"tick {tick.tick} has no solution"))
        control.add(numbers, tick.infeasible)
        control.missing_plans += len(states) - len(plans)
        control.stale_plans += sum(_is_stale(reports[name]) for name in plans)
        self._given.update(numbers.keys())
        if self.plan.problem.holds and not self.plan.is_program:
            self._look_for_unheld({name: reports[name] for name in plans})
        if not (tick.tick or tick.rounds or self.plan.scenario.virtual):
            self._notes.append(
                "Tick 0 ended before every agent had taken a round, as they were still starting. Give them time with "
                "control.start."
            )
        control.centralised = copy.deepcopy(self._yardstick.tally) if self._yardstick else None
        self._is_measured = False
        if control.ticks == self._keys.ticks:
            self._ending = Ending("completed", f"The plant took its {counted(control.ticks, 'tick')}.")
        for listener in self.listeners:
            if isinstance(listener, TickListener):
                listener.tick(tick)
        if self.listeners and not self._ending:
            await super()._sample()

    def _look_for_unheld(self, reports: Mapping[str, Report]) -> None:
        self._coupled.update(dict.fromkeys(self.world.graph.edges))
        if links := not_held(self._coupled, self.world, reports):
            self._unheld.update(dict.fromkeys(links))
            self._unheld_ticks += 1

    def _notice(self, event: TimedEvent) -> None:
        super()._notice(event)
        if event.kind == "lost":
            self._lost[tuple(sorted((event.agent, event.peer)))] = None
        if event.kind == "infeasible" and not self._solved.obstacle:
            self._solved = Solved(obstacle=f"The constraints of agent {event.agent} cannot all be met.")

    async def _sample(self, final: dict[str, Report] | None = None) -> None:
        if final is not None:
            await super()._sample(final)

    async def _measure(self, final: dict[str, Report] | None) -> tuple[Sample, dict[str, Report]]:
        """The verdict's error would take a careful solution of every tick. A `Tick` has `miss` in its place."""
        reports = await self.sampler.reports(self.runtime) if final is None else final
        return take_sample(self.now, self.wall_time, reports, None, self.runtime.traffic()), reports

    async def _conclude(self) -> None:
        runtime, ending = self.runtime, self._ending or self.outcome.cut_short(self.now, self._interrupted)
        if ending is None:
            return
        now, wall_time = self.now, self.wall_time
        try:
            reports = await runtime.reports(True)
        except ProblemError:  # it is what ended the run
            reports = await runtime.reports(False)
        end = End(ending, reports, self.timeline.faults, now, wall_time, runtime.traffic())
        self.result = self._with_control(unjudged(self.outcome, end))
        if self.listeners:
            await self._sample(reports)

    def _with_control(self, result: Result) -> Result:
        control = result.control = self.control
        result.notes += self._notes
        if control.infeasible:
            ticks = ", ".join(map(str, control.infeasible_ticks[:_NAMED_TICKS]))
            more = ", ..." * (control.infeasible > _NAMED_TICKS)
            count = counted(control.infeasible, "tick")
            result.notes.append(f"The problem was infeasible at {count}: {ticks}{more}. {self._first_obstacle}")
        problem = self.plan.problem
        if self._lost and not (problem.holds or problem.has_only_total):
            cure = "" if self._keys.plant == "formation" or problem.total else ' on_loss = "hold" keeps them.'
            result.notes.append(
                f"The couplings of {some(list(self._lost))} were dropped while their links were lost.{cure}"
            )
        result.notes += not_held_note(list(self._unheld), f" at {counted(self._unheld_ticks, 'tick')}")
        if short := [f"{quoted(name)} at only {count}" for name, count in self._given.items() if count < control.ticks]:
            result.notes.append(
                f"Of {counted(control.ticks, 'tick')}, the plant's apply() gave {', '.join(short[:_NAMED_TICKS])}"
                f"{', ...' * (len(short) > _NAMED_TICKS)}. The sum, least and most are of those ticks alone."
            )
        if self._late:
            result.notes.append(
                f"This computer was late for {counted(self._late, 'tick')}, and later ticks and faults were put off. "
                "Use a longer control.period, or run.centralised = false."
            )
        return result


def _is_stale(report: Report) -> bool:
    """An agent that has settled needs no round."""
    return report.phase != "idle" and report.rounds <= report.stale_until
