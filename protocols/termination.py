"""Termination detection, among neighbours alone.

An agent has converged locally when its own relative residuals are within the tolerance, and the error that it
estimates to be left is well within the tolerance's square root: both of the size of x and of its `span`, which does not
depend on where zero is. Its count of hops is 0 if it has not, and otherwise one more than the least count among itself
and its neighbours. A count of m therefore says that, m rounds ago, every agent within m hops had converged locally.

How far is far enough is learnt from the same messages. The agent with the least hash becomes the root, everyone
learns its distance from the root, and the greatest distance h spreads back. A change in any of these resets the
count. So at a count of 2h + 3, all agents within 2h + 1 hops agree on the root and are within h of it.
None can be that far away, so the count covers the whole component.

The first agent to get there sends a last message that says so, and whoever receives one does the same. In
lockstep the round at which each agent stops does not depend on the network.
"""

from __future__ import annotations

from math import inf
from typing import Protocol
from zlib import crc32

from protocols.functions.base import Vector
from protocols.functions.probing import BLUR, DIGITS
from protocols.kernels import distance, mean_move, sqrt
from protocols.wire.frames import Frame

FLOOR = 1e-6  # of the largest squared size so far: what residuals are relative to when the answer is zero
AMBIENT = 0.1  # of the squared size of the variables nearby: the same, when only this agent's are zero
BOUNDLESS = 1e200  # a squared size that only a diverging run reaches
NEAR = 1000.0  # times the tolerance: the residual below which the end is near, and x is watched

_LEFT = 0.05  # of the tolerance's square root: the most that the estimated error may be
_SPANS = 5.0  # times the way to its own optimum: the length that an error is measured against
_SPARE = DIGITS / 30  # of x: its error where it has no span. At such digits the estimate of what is left is rough
_LONGEST = 1e38  # that a frame can hold
_HORIZON = 1e7  # rounds: the longest that a steady drift is taken to go on
_LOW = 0xFFFFFFFF
_FLOOR = FLOOR  # typed, where compiled
_FADING = 0.5  # of a scale or a span, with each hop, so that an old one dies out


def relative(move: float, size: float, peak: float) -> float:
    """Every algorithm's residual: how far its variables move or are apart, over their size. It takes squares."""
    return sqrt(move / (size + _FLOOR * peak + 1e-300))


class Progress:
    """How near one agent's algorithm is to its end. Sizes are squared."""

    def __init__(self) -> None:
        self.residual = inf
        """Relative. Under async it takes in a move of each clique."""
        self.movement = inf
        """The same, of the last round alone."""
        self.diverged = False
        self.size = 0.0
        self.peak = 0.0
        """The largest size so far."""
        self.scale = 0.0
        """The size of the variables around it, which the agent sets."""

    def extent(self) -> float:
        """The length against which an error in x is measured."""
        return sqrt(self.size + AMBIENT * self.scale + FLOOR * FLOOR * self.peak + 1e-300)


class Estimates(Protocol):
    """What an algorithm is asked now and then, once its residual is small."""

    def error_left(self, drift: Drift) -> float: ...

    def unrest(self) -> float: ...

    def way_to_own_optimum(self) -> float: ...

    def blur(self) -> float: ...


class Drift:
    """How far x has yet to go, from how its speed falls. Small steps at a slow rate add up to a large error.

    With the velocities v₀ and v₁ over two windows whose middles are Δ rounds apart, Aitken's extrapolation leaves
    Δ ‖v₁‖² / ‖v₁ − v₀‖. That is exact for one slow mode, and about one window's move for ringing or noise.
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._x: Vector | None = None
        self._velocity: Vector | None = None
        self._former: Vector | None = None
        self._at = self._window = self._apart = 0

    def watch(self, x: Vector, number: int) -> bool:
        """Take in x after this round of the epoch. True if that ended a window. Windows grow with the rounds."""
        window = number - self._at
        if self._x is not None:
            if window < 2 or window < number >> 4:
                return False
            self._former, self._velocity = self._velocity, mean_move(x, self._x, window)
            self._apart, self._window = self._window + window, window
        self._x, self._at = x, number
        return True

    def speed(self) -> float:
        """The distance a round."""
        return inf if self._velocity is None else distance(self._velocity, None, None)

    def left(self, units: Vector | None) -> float:
        """The distance still to go, with each coordinate times its unit."""
        velocity, former = self._velocity, self._former
        if velocity is None or former is None:
            return inf
        speed, slowing = distance(velocity, None, units), 2.0 * distance(velocity, former, units) / self._apart
        return speed * (speed / slowing if speed < _HORIZON * slowing else _HORIZON)


class TerminationDetector:
    """`tree` is (root, distance) and `reach` is (−root, h), each in one integer so that min and max do the work."""

    def __init__(self, name: str, tolerance: float) -> None:
        self._name, self._tolerance = name, tolerance
        self.drift = Drift()
        self.restart()

    def restart(self) -> None:
        """Begin an epoch."""
        self.tree = crc32(self._name.encode()) << 32
        self.reach = self.tree ^ (_LOW << 32)
        self.scale = 0.0
        """The squared size of the variables around here. An agent whose own are zero measures against it."""
        self.span = self._own_span = self._span_around = 0.0
        """How far the couplings hold x from its own optimum, here or nearby."""
        self.age = 0
        """The rounds of this epoch, or under async its laps."""
        self._unsettled = _LOW  # rounds since it had last converged locally
        self.disturb()

    def disturb(self) -> None:
        """What it has seen of its own convergence no longer counts."""
        self.hops, self._disturbed_at = 0, self.age
        self._little_left: bool | None = None  # None until the error of this window is estimated
        self.drift.clear()

    def grow_older(self) -> None:
        self.age += 1

    def has_converged(self, progress: Progress, x: Vector, algorithm: Estimates) -> bool:
        """Locally. The algorithm is asked once a window at the most, and only when the residual is small."""
        tolerance = self._tolerance
        if not progress.residual <= NEAR * tolerance:
            self._own_span = 0.0  # it was of another point, or of other data
        elif self.drift.watch(x, self.age - self._disturbed_at):
            self._little_left = None
        if not progress.residual <= tolerance:
            return False
        if self._little_left is None:
            is_near = algorithm.error_left(self.drift) <= _LEFT * sqrt(tolerance)
            self._little_left = is_near and self._is_near_wherever_zero_is(progress, x, algorithm)
        return self._little_left

    def _is_near_wherever_zero_is(self, progress: Progress, x: Vector, algorithm: Estimates) -> bool:
        """Where nothing holds any x from its own optimum, there is no span, and x must have all but its last digits."""
        size, allowed, unrest = distance(x, None, None), sqrt(self._tolerance), algorithm.unrest()
        self._own_span = min(max(_SPANS * algorithm.way_to_own_optimum(), _SPARE * size / allowed), _LONGEST)
        is_zero = progress.size + progress.scale <= FLOOR * FLOOR * progress.peak
        if is_zero or max(self.drift.speed(), unrest) <= BLUR * size:
            return True
        left = max(self.drift.left(None), unrest)
        return left <= _LEFT * allowed * max(self._own_span, self._span_around) or left <= algorithm.blur()

    def update(self, converged: bool, size: float, heard: list[Frame], missing_neighbour: bool) -> bool:
        """Take in the neighbours' figures of one round. True when the whole component has converged.

        An agent that is missing some neighbour speaks for itself alone.
        """
        least, nearest, around, span = self.hops, self.tree, 0.0, 0.0
        for frame in heard:
            if frame.reach != self.reach:
                missing_neighbour = True
                if frame.reach > self.reach:
                    self.reach, converged = frame.reach, False
            if frame.tree < nearest:
                nearest = frame.tree
            if frame.hops < least:
                least = frame.hops
            if frame.scale > around:
                around = frame.scale
            if span < frame.span <= _LONGEST:
                span = frame.span
        self._span_around = _FADING * span
        self.span = max(self._own_span, self._span_around)
        around *= _FADING
        self.scale = around if size < around < BOUNDLESS else size
        if self.tree - nearest > 1:
            self.tree, converged = nearest + 1, False
            self.reach = max(self.reach, self.tree ^ (_LOW << 32))
        if not converged:
            self.hops = 0
            self._unsettled += 1
            return False
        self._unsettled = 0
        self.hops = 1 if missing_neighbour else least + 1
        height = self.reach & _LOW
        return self.hops >= 2 * height + 3

    def lateness(self) -> float:
        """The rounds since it was disturbed, over what an easy problem takes on a graph this wide. 0 once converged."""
        return 0.0 if self.hops else (self.age - self._disturbed_at) / (100.0 + 20.0 * (self.reach & _LOW))

    def is_far_from_stopping(self) -> bool:
        """Whether no last message can be on its way: this agent last converged too long ago for anyone to count on."""
        height = self.reach & _LOW
        return self._unsettled > 4 * height + 6
