"""Agents as asyncio tasks in one process, with their outgoing links and one heap of all that is due.

A frame on its way lies in its target's inbox, in the order of arrival. The heap holds a seat's next timer, and the
moment at which the frames that its agent awaits are there. Then the agent reads them all, and its task wakes if it
has something to do. The last task to finish its
turn works through the heap until it finds whose turn is next, so no task is needed to schedule the others.

On the virtual clock, time jumps from one entry of the heap to the next. On a real one, `advance` sleeps.
Frames for agents that live elsewhere wait out their delay here, and then go to `forward`.
"""

from __future__ import annotations

import asyncio
import math
from bisect import bisect, insort
from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from operator import itemgetter

import numpy as np

from protocols import wire
from protocols.agent import Agent
from protocols.report import Report
from protocols.wire import Arrival
from testbed.network.link import Arrivals, Conditions, Link, Traffic
from testbed.runtimes import Change, Happening, Passage, Tracer

Builder = Callable[[str, list[str], int, float], Agent]
"""From a name, its links, a life number and the time, to an agent."""
Forward = Callable[[str, str, bytes], None]
"""Takes a sender, a target and a frame."""

HELD_FRAMES = 1024  # what a paused agent's socket keeps for it
_TIME = itemgetter(0)
_KINDS = {0: "ping", wire.CARD: "card", wire.VALUES: "values"}


class Seat:
    """An agent's place, which outlasts its lives."""

    __slots__ = (
        "agent", "alarm", "awaited", "bell", "held", "hurry", "inbox", "links", "local", "name", "task", "turn",
        "working",
    )  # fmt: skip

    def __init__(self, name: str) -> None:
        self.name = name
        self.local = False
        self.agent: Agent | None = None
        self.links: dict[str, tuple[Link, Seat]] = {}
        self.inbox: list[Arrival] = []
        self.awaited = 1
        """How many frames of the inbox must have arrived before they are read."""
        self.bell = math.inf
        """When they will have, if that is in the heap."""
        self.hurry = -math.inf
        """Until this time a frame that is not routine is on its way, and each frame is read as it arrives."""
        self.held: deque[Arrival] | None = None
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
        self._heap: list[tuple[float, int, Seat]] = []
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
        touched = [self._seat(name) for name in (*change.stop, *change.start, *change.links, *change.paused)]
        for seat in touched:
            self._read(seat, now)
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
        for seat in touched:
            self._count(seat)
            self._wait(seat, now)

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
            seat.agent.receive([(now, sender, frame) for _, sender, frame in held or ()])

    def _count(self, seat: Seat) -> None:
        working = seat.agent is not None and seat.held is None and not seat.agent.ended
        self._working += working - seat.working
        seat.working = working

    def _wait(self, seat: Seat, now: float) -> None:
        """Put in the heap what a seat waits for: its agent's deadline, and its frames."""
        agent, awaited = seat.agent, 1
        if agent is not None and seat.held is None:
            deadline = agent.deadline
            if deadline < seat.alarm:
                seat.alarm = deadline = deadline if deadline > now else now
                self._order += 1
                heappush(self._heap, (deadline, self._order, seat))
            if seat.hurry <= now:
                awaited = agent.awaited
        seat.awaited, inbox = awaited, seat.inbox
        if len(inbox) >= awaited and inbox[awaited - 1][0] < seat.bell:
            self._ring(seat, inbox[awaited - 1][0])

    def _ring(self, seat: Seat, at: float) -> None:
        seat.bell = at
        self._order += 1
        heappush(self._heap, (at, self._order, seat))

    def _read(self, seat: Seat, now: float) -> None:
        """Hand over the frames that have arrived."""
        inbox = seat.inbox
        count = bisect(inbox, now, key=_TIME)
        arrived = inbox[:count]
        del inbox[:count]
        if seat.held is not None:
            seat.held.extend(arrived)
        elif seat.agent is not None:
            seat.agent.receive(arrived)
        elif self._forward and not seat.local:
            for _, sender, frame in arrived:
                self._forward(sender, seat.name, frame)

    def deliver(self, sender: str, target: str, frame: bytes) -> None:
        """Take a frame that has come from elsewhere."""
        seat = self._seats.get(target)
        if seat is None or not seat.local:
            self._traffic.rejected += 1
            return
        now = self.now
        insort(seat.inbox, (now, sender, frame), key=_TIME)
        if now < seat.bell:
            self._ring(seat, now)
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
        rounds, name, links, tracer = agent.rounds, seat.name, seat.links, self._tracer
        out = agent.poll(now)
        routine = agent.routine
        for other, frame in out:
            link, target = links[other]
            arrivals = link.carry(frame, now)
            for arrival in arrivals:
                inbox = target.inbox
                insort(inbox, arrival, key=_TIME)
                if not routine:
                    target.awaited, target.hurry = 1, max(target.hurry, arrival[0])
                if len(inbox) >= target.awaited and (at := inbox[target.awaited - 1][0]) < target.bell:
                    self._ring(target, at)
            if tracer:
                self._trace(tracer, now, name, other, frame, arrivals)
        self.steps += agent.rounds - rounds
        self._wait(seat, now)
        if agent.events or agent.ended == seat.working:
            self._happenings += [Happening(now, name, e.kind, e.peer, e.before, e.after) for e in agent.events]
            agent.events.clear()
            self._count(seat)
            self._attention |= not self._working

    def _trace(self, tracer: Tracer, now: float, source: str, target: str, frame: bytes, arrivals: Arrivals) -> None:
        kind = _KINDS[frame[1] & (wire.CARD | wire.VALUES)]
        if not arrivals:
            tracer(Passage(now, source, target, kind, len(frame), "dropped", None))
        for copy, (at, _, data) in enumerate(arrivals):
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
            at, _, seat = heappop(heap)
            if not real and at > now:
                now = at
            agent, turn = seat.agent, seat.turn
            if at == seat.bell:
                seat.bell = math.inf
                self._read(seat, now)
            elif at == seat.alarm:
                seat.alarm = math.inf
                if agent is not None and agent.deadline <= now:
                    self._read(seat, now)
            else:
                continue
            if agent is None or turn is None or seat.held is not None or agent.deadline > now:
                self._wait(seat, now)
            elif not turn.done():
                turn.set_result(None)
                self._turns += 1
                until = now  # all that is due at this same moment is read first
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
