"""Reads a prox at z + t g, for a point z and a force g whose entries may have any units.

In rounded numbers, a step t shows only the entries whose stiffness is near 1/t: the prox hardly moves the softer ones,
and the position of the stiffer ones is lost beside t g. So the entries are grouped by their stiffness, and each is read
from the prox at its own group's step.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from protocols.functions.base import ROUNDING, Vector

Prox = Callable[[Vector, float], Vector]

_MISMATCH = 10.0  # the most that a new group's step is off from an entry's own. Groups last until it is the square
_CLEAR = 1e3  # times the noise: the least nudge


class Reading(NamedTuple):
    z: Vector
    force: Vector
    image: Vector
    miss: float
    """The distance from z to its image. It is zero where the force is a slope of the function at z."""


class Readings:
    """Every distance is in the entries' `lengths`, which are the roots of their own steps."""

    def __init__(self, prox: Prox, own_steps: Vector) -> None:
        self._prox, self.steps, self.lengths = prox, _shared(own_steps), np.sqrt(own_steps)
        self._groups = [(step, self.steps == step) for step in np.unique(self.steps).tolist()]
        self.jacobian: Vector | None = None
        """Each row is from the prox at that entry's step."""
        self.nudge = self._inexact = 0.0

    def goes_on_with(self, prox: Prox, own_steps: Vector) -> bool:
        """Take another prox and other lengths, if the groups still suit them."""
        if suits := bool(np.abs(np.log(self.steps / own_steps)).max() <= 2.0 * math.log(_MISMATCH)):
            self._prox, self.lengths = prox, np.sqrt(own_steps)
        return suits

    def distance(self, move: Vector) -> float:
        even = move / self.lengths
        return math.sqrt(even.dot(even))

    def at(self, z: Vector, force: Vector) -> Reading:
        image = np.empty(len(z))
        for step, members in self._groups:
            np.copyto(image, self._prox(z + step * force, step), where=members)
        return Reading(z, force, image, self.distance(image - z))

    def noise(self, here: Reading) -> float:
        """Of its image: rounding, and what a prox that is not exact showed when it was last measured."""
        return ROUNDING * self.distance(np.abs(here.z) + self.steps * np.abs(here.force)) + self._inexact

    def strain(self, here: Reading) -> float:
        return self.distance(here.force * self.lengths**2) + here.miss

    def measure(self, here: Reading) -> Vector:
        """The Jacobian, by differences as small as the noise allows, so that they seldom cross a kink."""
        z, force, image, _ = here
        jitter = 1.0 + ROUNDING * np.cos(2.4 * np.arange(len(z)))
        self._inexact = self.distance(self.at(z * jitter, force * jitter).image - image)
        noise = self.noise(here)
        self.nudge = max(math.sqrt(noise * self.strain(here)), _CLEAR * noise) or 1.0
        self.jacobian = np.empty((len(z), len(z)))
        for step, members in self._groups:
            v = z + step * force
            for entry, nudged in enumerate(v + np.diag(self.nudge * (self.lengths + step / self.lengths))):
                self.jacobian[members, entry] = (self._prox(nudged, step) - image)[members] / (nudged - v)[entry]
        return self.jacobian

    def correct(self, here: Reading, there: Reading) -> None:
        """Broyden's update: the least change of the Jacobian that explains both."""
        assert self.jacobian is not None
        moves = (there.z - here.z) + np.outer(self.steps, there.force - here.force)
        errors = there.image - here.image - np.einsum("ij,ij->i", self.jacobian, moves)
        if _MISMATCH * self.noise(there) < self.distance(errors) < math.inf:
            toward = moves / (self.lengths + self.steps[:, None] / self.lengths) ** 2
            sizes = np.einsum("ij,ij->i", toward, moves)
            self.jacobian = self.jacobian + toward * (errors / np.where(sizes, sizes, np.inf))[:, None]


def _shared(own_steps: Vector) -> Vector:
    steps, left = own_steps.copy(), np.isfinite(own_steps)
    while left.any():
        least = own_steps[left].min()
        members = left & (own_steps <= least * _MISMATCH**2)
        steps[members], left = math.sqrt(least) * math.sqrt(own_steps[members].max()), left & ~members
    return steps
