"""When each seat next needs a look: one heap for a whole stage.

A frame on its way lies in its target's inbox, in the order of arrival. The heap holds no frames, but each seat's
alarm, for its agent's deadline, and its bell, for the moment when the frames that the agent awaits are there. So
a round of lockstep costs an agent one entry, however many neighbours it has.
"""

from __future__ import annotations

import asyncio
from bisect import bisect, insort
from collections import deque
from heapq import heappop, heappush
from math import inf
from operator import itemgetter

from protocols.agent import Agent
from protocols.wire import Arrival
from testbed.network.link import Link
from testbed.runtimes.turn import Turn

_TIME = itemgetter(0)


class Seat:
    """An agent's place, which outlasts its lives."""

    __slots__ = (
        "agent", "alarm", "awaited", "bell", "held", "hurry", "inbox", "links", "name", "task", "turn", "working",
    )  # fmt: skip

    def __init__(self, name: str, turn: Turn) -> None:
        self.name, self.turn = name, turn
        self.task: asyncio.Task[None] | None = None
        """None if the agent lives elsewhere, or has not been started yet."""
        self.agent: Agent | None = None
        self.working = False
        self.links: dict[str, tuple[Link, Seat]] = {}
        self.held: deque[Arrival] | None = None
        """The frames that wait for it, if it is paused."""
        self.inbox: list[Arrival] = []
        self.awaited = 1
        """How many frames of the inbox must have arrived before they are read."""
        self.hurry = -inf
        """Until this time a frame that is not routine is on its way, and each frame is read as it arrives."""
        self.alarm = self.bell = inf

    def take_arrived(self, now: float) -> list[Arrival]:
        arrived = self.inbox
        if not arrived or arrived[-1][0] <= now:
            self.inbox = []
            return arrived
        count = bisect(arrived, now, key=_TIME)
        taken = arrived[:count]
        del arrived[:count]
        return taken


class Timetable:
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Seat]] = []
        self._order = 0
        self.time = 0.0
        """That of the last entry to be taken."""
        self.rang = False
        """Whether that entry was a bell."""

    def next_time(self) -> float:
        return self._heap[0][0] if self._heap else inf

    def post(self, seat: Seat, arrival: Arrival, routine: bool) -> None:
        at, inbox = arrival[0], seat.inbox
        if not inbox or inbox[-1][0] <= at:
            inbox.append(arrival)
        else:
            insort(inbox, arrival, key=_TIME)
        if not routine:
            seat.awaited, seat.hurry = 1, max(seat.hurry, at)
        self._set_bell(seat)

    def wait(self, seat: Seat, deadline: float, awaited: int, now: float) -> None:
        """A seat needs a look at its deadline, or once so many routine frames have arrived."""
        if deadline < seat.alarm:
            seat.alarm = max(deadline, now)
            self._push(seat.alarm, seat)
        seat.awaited = awaited if seat.hurry <= now else 1
        self._set_bell(seat)

    def _set_bell(self, seat: Seat) -> None:
        if len(seat.inbox) >= seat.awaited:
            at = seat.inbox[seat.awaited - 1][0]
            if at < seat.bell:
                seat.bell = at
                self._push(at, seat)

    def _push(self, at: float, seat: Seat) -> None:
        self._order += 1
        heappush(self._heap, (at, self._order, seat))

    def take(self, until: float) -> Seat | None:
        """The next seat that is due by this time. An entry that an earlier one has replaced is passed over."""
        heap = self._heap
        while heap and heap[0][0] <= until:
            at, _, seat = heappop(heap)
            self.rang = at == seat.bell
            if self.rang:
                seat.bell = inf
            elif at == seat.alarm:
                seat.alarm = inf
            else:
                continue
            self.time = at
            return seat
        return None
