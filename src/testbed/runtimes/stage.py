"""Agents as asyncio tasks in one process, with their outgoing links and one heap of all that is due.

An agent's task wakes when the agent has something to do, and not for each frame. The last task to finish its
turn works through the heap until it finds whose turn is next, so no task is needed to schedule the others.

On the virtual clock, time jumps from one entry of the heap to the next. On a real one, `advance` sleeps.
Frames for agents that live elsewhere wait out their delay here, and then go to `forward`.
"""

from __future__ import annotations

import asyncio
import math
from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any

import numpy as np

from protocols import wire
from protocols.agent import Agent
from protocols.report import Report
from testbed.network.link import Arrivals, Conditions, Link, Traffic
from testbed.runtimes import Change, Happening, Passage, Tracer

Builder = Callable[[str, list[str], int, float], Agent]
"""From a name, its links, a life number and the time, to an agent."""
Forward = Callable[[str, str, bytes], None]
"""Takes a sender, a target and a frame."""

HELD_FRAMES = 1024  # what a paused agent's socket keeps for it
_KINDS = {0: "ping", wire.CARD: "card", wire.VALUES: "values"}


class Seat:
    """An agent's place, which outlasts its lives."""

    __slots__ = ("agent", "alarm", "held", "links", "local", "name", "task", "turn", "working")

    def __init__(self, name: str) -> None:
        self.name = name
        self.local = False
        self.agent: Agent | None = None
        self.links: dict[str, tuple[Link, Seat]] = {}
        self.held: deque[tuple[str, bytes]] | None = None
        """The frames that wait for it, if it is paused."""
        self.alarm = math.inf
        """The earliest timer of its own in the heap."""
        self.working = False
        self.task: asyncio.Task[None] | None = None
        self.turn: asyncio.Future[None] | None = None


class Stage:
    def __init__(
        self,
        build: Builder,
        seed: int,
        *,
        clock: Callable[[], float] | None = None,
        forward: Forward | None = None,
        tracer: Tracer | None = None,
    ) -> None:
        """Without a `clock`, time is virtual."""
        self._build, self._seed, self._clock, self._forward, self._tracer = (
            build,
            seed,
            clock,
            forward,
            tracer,
        )
        self._loop = asyncio.get_running_loop()
        self._seats: dict[str, Seat] = {}
        self._heap: list[tuple[float, int, Seat, Any, Any]] = []
        self._order = 0
        self._time = self._until = 0.0
        self._last_step = math.inf
        self._working = self._turns = 0
        self._attention = False
        self._rest: asyncio.Future[None] | None = None
        self._error: BaseException | None = None
        self._traffic = Traffic()
        self._happenings: list[Happening] = []
        self.steps = 0

    @property
    def now(self) -> float:
        return self._clock() if self._clock else self._time

    @property
    def quiet(self) -> bool:
        return not self._working

    async def start(self, change: Change) -> None:
        await self.apply(change)

    async def apply(self, change: Change) -> None:
        now = self.now
        for name in change.stop:
            self._stop(self._seat(name))
        for name, start in change.start.items():
            seat = self._seat(name)
            seat.local = True
            self._set_links(seat, start.links, now)
            seat.agent = self._build(name, list(start.links), start.life, now)
            if seat.task is None:
                seat.turn = self._loop.create_future()
                seat.task = self._loop.create_task(self._live(seat), name=f"agent {name}")
        for name, links in change.links.items():
            self._set_links(self._seat(name), links, now)
        for name, paused in change.paused.items():
            self._pause(self._seat(name), paused, now)
        for name, step_time in change.step_time.items():
            if agent := self._seat(name).agent:
                agent.step_time = step_time
        for name in (*change.start, *change.links, *change.paused):
            seat = self._seats[name]
            self._count(seat)
            if seat.agent and seat.held is None:
                self._set_alarm(seat, max(seat.agent.deadline, now))

    def _seat(self, name: str) -> Seat:
        if name not in self._seats:
            self._seats[name] = Seat(name)
        return self._seats[name]

    def _stop(self, seat: Seat) -> None:
        if seat.agent:
            self._traffic.resent += seat.agent.resent
            self._traffic.rejected += seat.agent.rejected
        seat.agent = seat.held = None
        self._count(seat)

    def _set_links(self, seat: Seat, links: dict[str, Conditions], now: float) -> None:
        for other, conditions in links.items():
            if other not in seat.links:
                seat.links[other] = (
                    Link(seat.name, other, self._seed, conditions, self._traffic),
                    self._seat(other),
                )
            elif seat.links[other][0].conditions != conditions:
                seat.links[other][0].configure(conditions)
            if seat.agent:
                seat.agent.add_link(other, now)

    def _pause(self, seat: Seat, paused: bool, now: float) -> None:
        held, seat.held = seat.held, deque(maxlen=HELD_FRAMES) if paused else None
        if seat.agent and not paused:
            for sender, frame in held or ():
                seat.agent.receive(sender, frame, now)

    def _count(self, seat: Seat) -> None:
        working = seat.agent is not None and seat.held is None and not seat.agent.ended
        self._working += working - seat.working
        seat.working = working

    def _set_alarm(self, seat: Seat, at: float) -> None:
        if at < seat.alarm:
            seat.alarm = at
            self._order += 1
            heappush(self._heap, (at, self._order, seat, None, None))

    def deliver(self, sender: str, target: str, frame: bytes) -> None:
        """Take a frame that has come from elsewhere."""
        seat = self._seats.get(target)
        if seat is None or not seat.local:
            self._traffic.rejected += 1
            return
        self._order += 1
        heappush(self._heap, (self.now, self._order, seat, sender, frame))
        self._stir()

    def nudge(self) -> None:
        self._attention = True
        self._stir()

    def _stir(self) -> None:
        if not self._turns and self._rest and not self._rest.done():
            self._rest.set_result(None)

    async def advance(self, until: float, steps: int) -> None:
        self._until, self._last_step = until, self.steps + steps
        try:
            while True:
                self._rest = self._loop.create_future()
                if not self._turns:
                    self._hand_on()
                await self._rest
                if self._error:
                    raise self._error
                if self._attention or self.steps >= self._last_step or self.now >= until or not self._clock:
                    return
                await self._sleep(min(self._heap[0][0] if self._heap else math.inf, until) - self.now)
        finally:
            self._attention, self._until = False, -math.inf

    async def _sleep(self, seconds: float) -> None:
        self._rest = self._loop.create_future()
        timer = self._loop.call_later(min(seconds, 3600.0), self._stir)
        try:
            await self._rest
        finally:
            timer.cancel()

    async def _live(self, seat: Seat) -> None:
        """An agent's task."""
        create_future = self._loop.create_future
        with np.errstate(all="ignore"):  # a diverging run is reported as such, not warned about
            while seat.turn is not None:
                await seat.turn
                seat.turn = create_future()
                self._turns -= 1
                try:
                    self._take_turn(seat)
                    if not self._turns:
                        self._hand_on()
                except Exception as error:
                    self._error = error
                    self.nudge()

    def _take_turn(self, seat: Seat) -> None:
        agent = seat.agent
        if agent is None or seat.held is not None:
            return
        now = self._clock() if self._clock else self._time
        rounds, name, links, heap, order = agent.rounds, seat.name, seat.links, self._heap, self._order
        for other, frame in agent.poll(now):
            link, target = links[other]
            arrivals = link.carry(frame, now)
            for at, data in arrivals:
                order += 1
                heappush(heap, (at, order, target, name, data))
            if self._tracer:
                self._trace(self._tracer, now, name, other, frame, arrivals)
        self._order = order
        self.steps += agent.rounds - rounds
        if (deadline := agent.deadline) < seat.alarm:
            self._set_alarm(seat, max(deadline, now))
        if agent.events or agent.ended == seat.working:
            self._happenings += [Happening(now, name, e.kind, e.peer, e.before, e.after) for e in agent.events]
            agent.events.clear()
            self._count(seat)
            self._attention |= not self._working

    def _trace(self, tracer: Tracer, now: float, source: str, target: str, frame: bytes, arrivals: Arrivals) -> None:
        kind = _KINDS[frame[1] & (wire.CARD | wire.VALUES)]
        if not arrivals:
            tracer(Passage(now, source, target, kind, len(frame), "dropped", None))
        for copy, (at, data) in enumerate(arrivals):
            fate = "duplicate" if copy else "delivered" if data is frame else "corrupted"
            tracer(Passage(now, source, target, kind, len(frame), fate, at))

    def _hand_on(self) -> None:
        """Deliver what is due until it is some agent's turn, or let `advance` go on."""
        if not self._attention and self.steps < self._last_step:
            self._deliver_due()
        self._stir()

    def _deliver_due(self) -> None:
        heap, real = self._heap, self._clock is not None
        now = self.now
        until = min(now, self._until) if real else self._until
        while heap and heap[0][0] <= until:
            at, _, seat, sender, frame = heappop(heap)
            if not real:
                now = at
            agent = seat.agent
            if sender is None:
                if at != seat.alarm:
                    continue
                seat.alarm = math.inf
                if agent is None or seat.held is not None:
                    continue
            elif agent is None:
                if self._forward and not seat.local:
                    self._forward(sender, seat.name, frame)
                continue
            elif seat.held is not None:
                seat.held.append((sender, frame))
                continue
            elif not agent.receive(sender, frame, now):
                continue
            if (deadline := agent.deadline) > now:
                if deadline < seat.alarm:
                    self._set_alarm(seat, deadline)
            elif seat.turn is not None and not seat.turn.done():
                seat.turn.set_result(None)
                self._turns += 1
                until = now  # what is due at this same moment is delivered first
        if not real:
            self._time = now if self._turns else max(now, until if until < math.inf else now)

    async def reports(self, full: bool) -> dict[str, Report]:
        return {name: seat.agent.report(full) for name, seat in self._seats.items() if seat.agent}

    def agents(self) -> list[Agent]:
        return [seat.agent for seat in self._seats.values() if seat.agent]

    def traffic(self) -> Traffic:
        agents = self.agents()
        return self._traffic + Traffic(resent=sum(a.resent for a in agents), rejected=sum(a.rejected for a in agents))

    def happenings(self) -> list[Happening]:
        happenings, self._happenings = self._happenings, []
        return happenings

    async def close(self) -> None:
        tasks = [seat.task for seat in self._seats.values() if seat.task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._heap.clear()
