"""Springs on a function that has only a prox. Newton's method finds the step under their matrix.

With g the springs' force at z, the answer is the z that the prox returns to from z + t g, whatever the step t. The
Jacobian is kept from one move to the next, so a quadratic on one face of its constraints takes one reading a move.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter

import numpy as np

from protocols.errors import ProblemError
from protocols.functions.base import Vector
from protocols.functions.springs.base import Springs, Sprung, as_give
from protocols.functions.springs.entrywise import SLACK
from protocols.functions.springs.readings import Prox, Reading, Readings

_CLOSE = 1e-3  # of a move: the error that may be left in it
_QUICK = 0.2  # of the miss: what a step leaves where the Jacobian is good
_BOLD, _MOST_JACOBIANS = 3, 12  # in one move. After the first few, or one in vain, a step is shortened until it gains
_SHARES = 3.0 ** -np.arange(1, 8)
_SLIGHT = 1e-5  # of the strain: a miss that may be all noise, if new Jacobians do not remove it
_RETRIES, _SHORTER = 3, 1e3

_miss = attrgetter("miss")


class Iterated(Sprung):
    _readings: Readings
    _best: Reading

    def __init__(self, prox: Prox, curvatures: Callable[[], Vector], former: Sprung | None = None) -> None:
        """It starts from the point and the Jacobian of a `former` one, as where only the data is new."""
        self._prox, self._curvatures = prox, curvatures
        self._has_moved, self._has_failed, self._longest = False, False, math.inf
        if isinstance(former, Iterated) and former._has_moved:
            self._has_moved, self._readings, self._best = True, former._readings, former._best
            self._longest = former._longest

    def attach(self, springs: Springs) -> None:
        self.springs, pulls = springs, springs.pulls
        free = np.zeros(len(pulls)) if pulls.all() else np.where(pulls, 0.0, self._curvatures())
        self._slack, own_steps = SLACK * free, np.minimum(1.0 / (pulls + free), self._longest)
        self._matrix = springs.rows.T.dot(springs.rows) + np.diag(self._slack)
        if not (self._has_moved and self._readings.goes_on_with(self._prox, own_steps)):
            self._readings = Readings(self._prox, own_steps)
        self._inverted: tuple[Vector | None, Vector] = None, np.eye(len(pulls))

    def move(self, x: Vector, stretch: Vector) -> Vector:
        """A prox may fail on a long step, as where that makes its system singular. It is then given shorter ones."""
        for _ in range(_RETRIES):
            try:
                return self._move(x, stretch)
            except ProblemError:
                self._has_moved, self._longest = False, float(self._readings.steps.max()) / _SHORTER
                self.attach(self.springs)
        return self._move(x, stretch)

    def _move(self, x: Vector, stretch: Vector) -> Vector:
        """Where the search fails, it gives the nearest miss, and the next move also tries other starts."""
        self._x, self._stretch, readings = x, stretch, self._readings
        start = self._origin = self._best.z if self._has_moved else x
        if self._has_moved and readings.jacobian is not None:
            foreseen = self._best.image + readings.steps * readings.jacobian.dot(self._force(start) - self._best.force)
            start = start + self._inverse().dot(foreseen - start)
        here = self._best = readings.at(start, self._force(start))
        if self._has_failed:
            here = min(here, self._read(self._origin), self._read(x), key=_miss)
        is_bold = True
        for jacobians in range(_MOST_JACOBIANS):
            if (left_at := self._search(here, jacobians, is_bold)) is None:
                break
            is_bold &= jacobians < _BOLD and (left_at is not here or not jacobians)
            readings.measure(here := left_at)
        self._has_moved, self._has_failed = True, left_at is not None
        return self._best.image

    def give(self, x: Vector, stretch: Vector, moved: Vector, turn: int) -> Vector:
        readings, rows = self._readings, self.springs.rows
        jacobian = readings.measure(self._best) if readings.jacobian is None else readings.jacobian
        found = rows.dot(self._inverse()).dot(readings.steps[:, None] * jacobian).dot(rows.T)
        return as_give(found) if np.isfinite(found).all() else np.full(len(stretch), 0.5)

    def _search(self, here: Reading, jacobians: int, is_bold: bool) -> Reading | None:
        """Steps with the Jacobian at hand. It returns where to measure a new one, or None at the end.

        Corrections by secants go on until they have cost a fair part of what measuring would.
        """
        readings, is_fresh = self._readings, jacobians > 0
        patience = is_bold * (len(here.z) // 3)
        while math.isfinite(here.miss):
            step = self._inverse().dot(here.image - here.z)
            allowed = _CLOSE * readings.distance(here.z - self._origin) + 4.0 * readings.noise(here)
            if max(here.miss, readings.distance(step)) <= allowed:
                self._best = here
                break
            if readings.jacobian is None:
                return here
            there = self._read(here.z + step)
            if not there.miss < _QUICK * here.miss:
                if is_fresh and jacobians > 1 and here.miss < readings.nudge + _SLIGHT * readings.strain(here):
                    break
                if is_fresh and not is_bold:
                    return self._shortened(here, step, there)
                if (patience := patience - 1) < 1:
                    return there if is_fresh else min(here, there, key=_miss)
            readings.correct(here, there)
            here, is_fresh = min(here, there, key=_miss), False
        return None

    def _shortened(self, here: Reading, step: Vector, there: Reading) -> Reading:
        for share in _SHARES:
            if there.miss < (1.0 - 0.75 * share) * here.miss:
                break
            there = self._read(here.z + share * step)
        return there

    def _force(self, z: Vector) -> Vector:
        move = z - self._x
        return -self.springs.force(self.springs.stretch(move) + self._stretch) - self._slack * move

    def _read(self, z: Vector) -> Reading:
        found = self._readings.at(z, self._force(z))
        self._best = min(self._best, found, key=_miss)
        return found

    def _inverse(self) -> Vector:
        """Of the slope of z less its image. With no Jacobian, a step goes to the image."""
        J, steps, lengths = self._readings.jacobian, self._readings.steps, self._readings.lengths
        if J is not None and J is not self._inverted[0]:
            inverse, units = np.eye(len(J)), lengths[:, None] / lengths
            with suppress(np.linalg.LinAlgError):
                inverse = np.linalg.inv((inverse - J + (steps[:, None] * J).dot(self._matrix)) / units) * units
            self._inverted = J, inverse
        return self._inverted[1]
