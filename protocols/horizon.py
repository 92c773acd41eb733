"""An agent's count of ticks, and the plans that move on with them: its own, and those that stand in for neighbours."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from math import inf

import numpy as np

from protocols.functions.base import Vector
from protocols.problem import Share
from protocols.problem.costs import first_x
from protocols.problem.shift import Shift
from protocols.problem.view import Remnant, View

LONGEST_LEAP = 1000  # ticks. A plan that is older is of no use


class Horizon:
    def __init__(self, name: str, share: Share, holds: bool) -> None:
        self._name, self.holds, self.moves = name, holds, bool(share.shift)
        self._shift = Shift(f"agent {name}", share.shift) if share.shift else None
        if self._shift:
            self._shift.check(share.dimension)
        self.tick = self.stamp = 0  # of its data, and of its algorithm's variables
        self.x = np.zeros(share.dimension)
        """Its plan for the present tick."""
        self.is_due = False
        """Whether those variables have yet to follow a tick."""
        self._leaps, self._is_stale = 0, False
        self._ticked_at = -inf
        self._later: deque[tuple[int, float]] = deque(maxlen=2)  # neighbours' ticks, each with when it was first heard
        self.plans: dict[str, bytes] = {}
        """The neighbours' last, moved on with its own."""

    def advance(self, now: float, number: int | None) -> float:
        """Begin a tick. Gives the time at which the former one began."""
        former, self._ticked_at = self._ticked_at, now
        leap = 1 if number is None else number - self.tick
        number = self._count(former, now) if number is None else number
        if not 0 <= leap <= LONGEST_LEAP or (former == -inf and number > 1):
            leap, self._is_stale = 0, True
        self.tick, self._leaps, self.is_due = number, self._leaps + leap, self.moves
        self.x = self._moved(self.x, leap)
        return former

    def hear(self, tick: int, now: float) -> None:
        """A neighbour's numbers were for this tick."""
        if 2**62 > tick > max([self.tick, *(later for later, _ in self._later)]):
            self._later.append((tick, now))

    def _count(self, former: float, now: float) -> int:
        """It has missed ticks if a neighbour was ahead for most of the last one, and not only for its last moments."""
        if former == -inf:
            return max([1, *(tick for tick, _ in self._later)])
        return 1 + max([self.tick, *(tick for tick, at in self._later if at < (former + now) / 2)])

    def _moved(self, x: Vector, leaps: int) -> Vector:
        for _ in range(leaps):
            x = self._shift(x) if self._shift else x
        return x

    def show(self, x: Vector) -> Vector:
        """Take the algorithm's x, which may still be of a former tick."""
        self.x = self._moved(x, self._leaps)
        return self.x

    def catch_up(self, share: Share) -> list[Shift]:
        """Gives the shifts that bring the algorithm's variables to the present tick, between two of its exchanges."""
        assert self._shift
        shift, count = self._shift, self._leaps
        if self._is_stale:
            start = first_x(self._name, share)
            shift, count = Shift(f"agent {self._name}", lambda x: start), 1
        shift.tick = self.tick
        for name, plan in self.plans.items():
            self.plans[name] = self._moved(np.frombuffer(plan), self._leaps).tobytes()
        self.stamp, self._leaps, self._is_stale, self.is_due = self.tick, 0, False, False
        return [shift] * count

    def with_plans(self, view: View) -> View:
        """The same view, unless it needs any to stand in."""
        return replace(view, plans=dict(self.plans)) if any(type(each) is Remnant for each in view.cliques) else view
