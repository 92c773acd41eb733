"""Agents as asyncio tasks in one process, with their outgoing links.

The engine works through its timetable, hands each agent its frames, and wakes the agent's task when it has
something to do. On the virtual clock, time jumps from one entry to the next. On a real one, `advance` sleeps.
Frames for agents that live elsewhere wait out their delay here, and then go to `forward`.
"""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable
from math import inf
from time import monotonic

import numpy as np
from msgspec.structs import replace

from protocols import wire
from protocols.links.outbox import Outbox
from protocols.participant import Participant
from protocols.report import Report
from protocols.wire.frames import Frame, read_frame
from testbed.network.change import Change
from testbed.network.distortions import Distortions
from testbed.network.link import Arrivals, Conditions, Link, Traffic, TrafficCounter
from testbed.runtimes import Passage, TimedEvent, Tracer
from testbed.runtimes.engine.feeding import Sharer, feed
from testbed.runtimes.engine.timetable import Seat, Timetable
from testbed.runtimes.engine.waker import Waker

Builder = Callable[[str, list[str], int, float], Participant]
"""From a name, its links, a life number and the time, to an agent."""
Forward = Callable[[str, str, bytes], None]
"""Takes a sender, a target and a frame."""

HELD_FRAMES = 1024  # what a paused agent's socket keeps for it
BURST = 0.005  # seconds of turns, after which the event loop gets one
_KINDS = {0: "ping", wire.CARD: "card", wire.VALUES: "values", wire.ONCE: "once"}


class Engine:
    def __init__(
        self,
        build: Builder,
        seed: int,
        *,
        real: bool = False,
        forward: Forward | None = None,
        tracer: Tracer | None = None,
        share_of: Sharer | None = None,
    ) -> None:
        """Time is virtual unless it is `real`. Without `share_of`, no change may carry data."""
        self._share_of = share_of
        self._build, self._seed, self._real, self._forward, self._tracer = build, seed, real, forward, tracer
        self.origin: float | None = None
        """The `time.monotonic` of a real clock's zero. Until it is set, the clock stands there."""
        self.burst = BURST
        self._loop = asyncio.get_running_loop()
        self._seats: dict[str, Seat] = {}
        self._timetable, self._outbox = Timetable(), Outbox()
        self._time = 0.0
        self._working = self._brief_turns = 0
        self._attention = False
        self._nap: asyncio.Future[None] | None = None
        self._error: Exception | None = None
        self._counter = TrafficCounter()
        self._former = Traffic()  # what only agents count, of those that are gone
        self._events: list[TimedEvent] = []
        self.steps = 0

    @property
    def now(self) -> float:
        return self._now()

    def _now(self) -> float:
        return self._time if self.origin is None else monotonic() - self.origin

    @property
    def quiet(self) -> bool:
        return not self._working

    async def start(self, change: Change) -> None:
        """A real clock starts once these first agents are built."""
        await self.apply(change)
        if self._real:
            self.origin = monotonic()

    async def apply(self, change: Change) -> None:
        now = self.now
        names = *change.stop, *change.start, *change.links, *change.paused, *change.lies, *change.data, *change.rounds
        touched = [self._seat(name) for name in dict.fromkeys((*names, *change.ticks))]
        for seat in touched:
            self._read(seat, now)
        for name in change.stop:
            self._stop(self._seat(name))
        for name, start in change.start.items():
            others = [self._seat(other).name for other in start.links]  # one object a name is quicker to look up
            self._seat(name).agent = self._build(name, others, start.life, now)
        for name, start in change.start.items():  # in one loop, the code would not fit the processor's caches
            self._set_links(self._seat(name), start.links, now)
        for name in change.start:
            if (seat := self._seat(name)).task is None:
                seat.task = self._loop.create_task(self._live(seat), name=f"agent {name}")
        for name, links in change.links.items():
            self._set_links(self._seat(name), links, now)
        for name, paused in change.paused.items():
            self._pause(self._seat(name), paused, now)
        for name, step_time in change.step_time.items():
            if agent := self._seat(name).agent:
                agent.step_time = step_time
        for name, lie in change.lies.items():
            if agent := self._seat(name).agent:
                self._distortions(self._seat(name), agent).tell(lie)
                agent.stir()
        for name, tick in change.ticks.items():
            if agent := self._seat(name).agent:
                agent.tick(now, tick)
        for name, data in change.data.items():
            agent, share_of = self._seat(name).agent, self._share_of
            if (
                agent
                and share_of
                and not feed(agent, share_of, wire.unpack_announcement(data), name in change.ticks, now)
            ):
                self._events.append(TimedEvent(now, name, "infeasible"))
        for name, rounds in change.rounds.items():
            if agent := self._seat(name).agent:
                agent.allow(rounds, now)
        for seat in touched:
            self._count(seat)
            self._wait(seat, now)

    def attend(self, name: str) -> None:
        """Its agent has been handed something directly."""
        self._count(self._seat(name))
        self._wait(self._seat(name), self.now)
        self.nudge()

    def _seat(self, name: str) -> Seat:
        if name not in self._seats:
            self._seats[name] = self._timetable.new_seat(name, Waker(self._loop))
        return self._seats[name]

    def _stop(self, seat: Seat) -> None:
        if seat.agent:
            self._former += _counted([seat.agent])
        seat.agent = seat.held = seat.distortions = None
        self._count(seat)

    def _set_links(self, seat: Seat, links: dict[str, Conditions], now: float) -> None:
        for other, conditions in links.items():
            if other not in seat.links:
                target = self._seat(other)
                seat.links[target.name] = Link(seat.name, other, self._seed, conditions, self._counter), target
            elif seat.links[other][0].conditions != conditions:
                self._drain(seat, other, now)
                seat.links[other][0].configure(conditions, now)
                self._drain(seat, other, now)
            if seat.agent:
                seat.agent.add_link(other, now)
                if (conditions.noise or seat.distortions) and conditions.passes:
                    self._distortions(seat, seat.agent).noise[other] = conditions.noise

    def _distortions(self, seat: Seat, agent: Participant) -> Distortions:
        if seat.distortions is None:
            seat.distortions = Distortions(seat.name, self._seed)
            agent.filter_values(seat.distortions.apply)
        return seat.distortions

    def _pause(self, seat: Seat, paused: bool, now: float) -> None:
        held, seat.held = seat.held, deque(maxlen=HELD_FRAMES) if paused else None
        if seat.agent and not paused:
            for sender, frame in held or ():
                seat.agent.take(now, sender, frame)

    def _count(self, seat: Seat) -> None:
        working = seat.agent is not None and seat.held is None and not seat.agent.has_ended()
        self._working += working - seat.working
        seat.working = working

    def _wait(self, seat: Seat, now: float) -> None:
        agent = seat.agent
        if agent is None or seat.held is not None:
            self._timetable.wait(seat, inf, 1, inf, now)
        else:
            self._timetable.wait(seat, agent.deadline(), 1 if self._real else agent.awaited(), agent.slack(), now)

    def _read(self, seat: Seat, now: float) -> None:
        """Hand over the frames that have arrived."""
        inbox, agent = seat.inbox, seat.agent
        arrived = inbox.arrived(now)
        for k in range(1, arrived + 1):
            sender, frame = inbox.sender_of(k), inbox.frame_of(k)
            if seat.held is not None:
                seat.held.append((sender, frame))
            elif agent is not None:
                # On a real clock, the time that this computer kept a frame waiting is part of its delay.
                agent.take(now if self._real else inbox.time_of(k), sender, frame)
            elif self._forward and seat.task is None:
                self._forward(sender, seat.name, frame)
        inbox.drop(arrived)

    def deliver(self, sender: str, target: str, frame: bytes) -> None:
        """Take a frame that has come from elsewhere."""
        seat = self._seats.get(target)
        if seat is None or seat.task is None:
            self._former.rejected += 1
        else:
            self._timetable.post(seat, self._now(), sender, frame, True)

    def nudge(self) -> None:
        self._attention = True
        self._end_nap()

    def _end_nap(self) -> None:
        if self._nap and not self._nap.done():
            self._nap.set_result(None)

    async def advance(self, until: float, steps: int) -> None:
        last_step = self.steps + steps
        try:
            while True:
                played = self._loop.create_future()
                self._loop.call_soon(self._play_on, played, until, last_step)
                await played
                if not self._real or self._attention or self.steps >= last_step or self.now >= until:
                    return
                self._nap = self._loop.create_future()
                timer = self._loop.call_later(min(self._free_time(until), 3600.0), self._end_nap)
                try:
                    await self._nap
                finally:
                    timer.cancel()
        finally:
            self._attention = False

    def _free_time(self, until: float) -> float:
        return min(self._timetable.next_time(), until) - self._now()

    def block(self, seconds: float) -> bool:
        """Wait this long at most by blocking the thread. False for an engine that shares its event loop."""
        return False

    def _play_on(self, played: asyncio.Future[None], until: float, last_step: int) -> None:
        if played.cancelled():
            return
        try:
            if self._play(until, last_step):
                played.set_result(None)
            else:
                self._loop.call_soon(self._play_on, played, until, last_step)
        except asyncio.CancelledError:
            played.cancel()
        except Exception as error:
            played.set_exception(error)

    def _play(self, until: float, last_step: int) -> bool:
        """Give turns for one burst. True if `advance` has no more to give for now."""
        stop_at, is_late = monotonic() + self.burst, False
        while not is_late:
            if self._error is not None:
                raise self._error
            # What is due at `until` itself is never cut in two, or a fault would fall elsewhere in a sliced run.
            if self._attention or (self.steps >= last_step and self._time < until):
                return True
            seat = self._next_turn(until)
            if seat is None:
                if not self._real or self._now() >= until or not self.block(self._free_time(until)):
                    return True
            elif not self._real and seat.agent is not None and not seat.agent.has_work(self._time):
                self._take_turn(seat)  # as a kernel acks for a process that sleeps
                self._brief_turns += 1
                if self._brief_turns & 63:  # reading the clock would be a good part of such a turn
                    continue
            else:
                seat.waker.give()
            is_late = monotonic() >= stop_at
        return False

    def _next_turn(self, until: float) -> Seat | None:
        """Deliver what is due until it is some agent's turn."""
        timetable, real, now = self._timetable, self._real, self._now()
        if real:
            until = min(now, until)
        while (seat := timetable.take(until)) is not None:
            if not real and timetable.time > now:
                self._time = now = timetable.time
            if seat.outlet is not None:
                self._release(seat, now)
                continue
            agent = seat.agent if seat.held is None else None
            if timetable.rang or (agent is not None and agent.deadline() <= now):
                self._read(seat, now)
            if agent is not None and agent.deadline() <= now:
                return seat
            self._wait(seat, now)
        if not real and now < until < inf:
            self._time = until
        return None

    async def _live(self, seat: Seat) -> None:
        """An agent's task."""
        with np.errstate(all="ignore"):  # a diverging run is reported as such, not warned about
            while True:
                await seat.waker
                try:
                    self._take_turn(seat)
                except Exception as error:
                    self._error = error

    def _take_turn(self, seat: Seat) -> None:
        agent = seat.agent
        assert agent is not None
        now, rounds, out = self._now(), agent.rounds, self._outbox
        agent.poll(now, out)
        for k in range(out.count):
            other, frame = out.neighbours[k], out.frames[k]
            link, target = seat.links[other]
            if link.is_plain and self._tracer is None:
                if (delay := link.delay_of(len(frame))) >= 0.0:
                    self._timetable.post(target, now + delay, seat.name, frame, agent.routine)
                continue
            self._carry(seat, other, frame, now, agent.routine)
        self.steps += agent.rounds - rounds
        self._wait(seat, now)
        if agent.events or agent.has_ended() == seat.working:
            self._events += [TimedEvent(now, seat.name, e.kind, e.peer, e.before, e.after) for e in agent.events]
            agent.events.clear()
            self._count(seat)
            self._attention |= not self._working

    def _carry(self, seat: Seat, other: str, frame: bytes, now: float, routine: bool) -> None:
        link, target = seat.links[other]
        if link.due() <= now:
            self._drain(seat, other, now)
        if (arrivals := link.carry(frame, now, routine)) is None:
            self._drain(seat, other, now)
        else:
            self._post_all(seat.name, target, now, frame, arrivals, routine)

    def _drain(self, seat: Seat, other: str, now: float) -> None:
        """Send on what has got through the queue of this link, and come back for the rest."""
        gate = seat.gates.get(other)
        if gate is None and seat.links[other][0].due() < inf:
            gate = seat.gates[other] = self._timetable.new_seat(seat.name, seat.waker)
            gate.outlet = seat.links[other]
        if gate is not None:
            self._release(gate, now)

    def _release(self, gate: Seat, now: float) -> None:
        assert gate.outlet is not None
        link, target = gate.outlet
        while link.due() <= now:
            sent_at, frame, arrivals, routine = link.release()
            self._post_all(gate.name, target, sent_at, frame, arrivals, routine)
        self._timetable.wait(gate, link.due(), 1, inf, now)

    def _post_all(self, source: str, target: Seat, at: float, frame: bytes, arrivals: Arrivals, routine: bool) -> None:
        for arrival, sender, data in arrivals:
            self._timetable.post(target, arrival, sender, data, routine)
        if self._tracer is not None:
            _trace(self._tracer, at, source, target.name, frame, arrivals)

    async def reports(self, full: bool) -> dict[str, Report]:
        reports, now = {}, self.now
        for name, seat in self._seats.items():
            if seat.agent:
                reports[name] = report = seat.agent.report(full)
                if report.waiting_for and (arrived := seat.inbox.arrived(now)):
                    unread = {seat.inbox.sender_of(k) for k in range(1, arrived + 1)}
                    reports[name] = replace(report, waiting_for=[n for n in report.waiting_for if n not in unread])
        return reports

    def agents(self) -> list[Participant]:
        return [seat.agent for seat in self._seats.values() if seat.agent]

    def traffic(self) -> Traffic:
        return self._counter.traffic() + self._former + _counted(self.agents())

    def events(self) -> list[TimedEvent]:
        events, self._events = self._events, []
        return events

    async def close(self) -> None:
        tasks = [seat.task for seat in self._seats.values() if seat.task]
        for task in tasks:
            task.cancel()
        while not all(task.done() for task in tasks):  # `gather` would schedule a callback for each
            await asyncio.sleep(0)
        for seat in self._seats.values():  # with no cycle left, the agents are freed at once
            self._stop(seat)
            seat.links.clear()
            seat.gates.clear()
        self._seats, self._timetable = {}, Timetable()


def _counted(agents: list[Participant]) -> Traffic:
    resent, rejected, values, payload = map(sum, zip((0, 0, 0, 0), *[agent.counts() for agent in agents], strict=True))
    return Traffic(resent=resent, rejected=rejected, values=values, payload=payload)


def _trace(tracer: Tracer, now: float, source: str, target: str, frame: bytes, arrivals: Arrivals) -> None:
    head = read_frame(frame) or Frame()
    kind = _KINDS[head.flags & (wire.CARD | wire.VALUES | wire.ONCE)]
    place = (
        head.epoch // wire.EPOCH,
        wire.NUMBER.unpack_from(frame, wire.HEAD.size)[0] if kind == "once" else head.number,
    )
    if not arrivals:
        tracer(Passage(now, source, target, kind, len(frame), "dropped", None, *place))
    for copy, (at, _, data) in enumerate(arrivals):
        fate = "duplicate" if copy else "delivered" if data is frame else "corrupted"
        tracer(Passage(now, source, target, kind, len(frame), fate, at, *place))
