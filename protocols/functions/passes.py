"""Solves for the step from a point, and then again from the answer.

The interior point method is only about the square root of its gap from the minimiser, so Newton's method sharpens its
answer where the cones allow. If that fails, the next frame is a closer look.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.certificates import reach_of, refute_feasibility
from protocols.functions.conditions import EXACT, Answer, Conditions, Cost
from protocols.functions.sharpening import Sharpener
from protocols.functions.step import Found, Frame, Step
from protocols.functions.units import Parts, Units, balanced, natural_units

_PASSES, _LOOKS = 10, 3  # in one set of units: in all, and those that are accurate in their own frames
_GOOD, _ACCEPTED, _USEFUL = 1e-9, 1e-7, 1e-2  # relative errors: needs no closer look, is an answer, is a way there
_VANISHED = 1e-10  # of the closest look's energy: the error that is allowed where no force does any work
_FAR = 1e3  # frames: a step that is tested as a ray
_FADED = 1e-5  # of its frame: a slope for which that frame no longer serves
_WARM_STEPS, _SHARPENING_STEPS = 6, 12


class Look(NamedTuple):
    """`error` is relative. It is zero for an answer that is exact to rounding."""

    z: Vector
    multipliers: Vector
    frame: Frame
    error: float

    @property
    def is_answer(self) -> bool:
        return self.error <= _ACCEPTED


class _Best:
    """The best inexact answer so far, for each part of a program."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._errors = parts, np.full(parts.count, np.inf)
        self._z, self._multipliers = np.zeros(len(parts.columns)), np.zeros(len(parts.rows))
        self._looks, self._closest = np.zeros(parts.count), np.full(parts.count, np.inf)

    def take(self, step: Step, found: Found, frame: Frame) -> Look:
        """`step` starts where `found` led."""
        accurate = found.shares <= _ACCEPTED
        self._closest = np.minimum(self._closest, found.energies)
        self._looks += accurate
        errors = step.relative_errors(found, frame, _VANISHED * self._closest * (self._looks >= _LOOKS))
        errors[~accurate] = np.inf
        taken = (errors < self._errors) | (self._errors > _ACCEPTED)
        self._errors = np.where(taken, errors, self._errors)
        self._z = np.where(taken[self._parts.columns], step.z, self._z)
        self._multipliers = np.where(taken[self._parts.rows], found.multipliers, self._multipliers)
        return Look(self._z, self._multipliers, frame, max(float(self._errors.max()), EXACT))

    def is_final(self, least_looks: int) -> bool:
        good = (self._errors <= _GOOD) & (self._looks >= least_looks)
        return bool((good | ((self._errors <= _ACCEPTED) & (self._looks >= _LOOKS))).all())


class Passes:
    def __init__(self, conditions: Conditions, sharpen: bool) -> None:
        self.conditions, self._sharpener = conditions, Sharpener.of(conditions) if sharpen else None

    @cached_property
    def units(self) -> Units:
        """The program's natural ones. q counts only where the cost is straight, since elsewhere it has an origin."""
        conditions = self.conditions
        slopes = conditions.q * (conditions.bends == 0.0)
        return natural_units(conditions.M, conditions.groups, np.sqrt(conditions.bends), slopes)

    def again(self, cost: Cost, last: Look) -> Look | None:
        """The answer for another cost, if Newton's method reaches it from the last."""
        look = self._sharpened(cost, Answer(last.z, last.multipliers), last.frame, _WARM_STEPS)
        parts = self.conditions.parts
        if look is None or (parts.count == 1 and np.abs(look.z).dot(cost.stiffness / look.frame.slope) >= _FADED):
            return look
        # The multipliers of a far greater cost can stay and cancel, and their rounding then hides this one.
        forces = self.conditions.slope_sizes(cost, look.z) / look.frame.slope
        return None if look.multipliers[parts.largest(forces, parts.columns)[parts.rows] < _FADED].any() else look

    def looks(self, cost: Cost, z: Vector) -> Iterator[Look]:
        """Each point that it reaches, until one is an answer that it cannot better."""
        for units in self._each_units(cost):
            is_answered = False
            for look in self._looks(cost, Step(self.conditions, units, cost, z)):
                is_answered |= look.is_answer
                yield look
            if is_answered:
                return

    def _each_units(self, cost: Cost) -> Iterator[Units]:
        """The program's, the springs', and those that it was given in. Entries that are rounding mislead the first."""
        M, groups = self.conditions.M, self.conditions.groups
        yield self.units
        yield natural_units(M, groups, np.sqrt(cost.weight * self.conditions.bends + cost.stiffness))
        yield balanced(M, groups, Units(np.ones(M.shape[1]), np.ones(M.shape[0])))

    def _looks(self, cost: Cost, step: Step) -> Iterator[Look]:
        lengths, rigid, failures, best = step.guess_lengths(), True, 0, _Best(self.conditions.parts)
        if self.conditions.cones.equal.all():  # the optimality conditions are linear
            start = Answer(step.z, np.zeros(len(step.slack)))
            if sharp := self._sharpened(cost, start, step.frame(lengths, False), _WARM_STEPS):
                yield sharp
                return
        for _ in range(_PASSES):
            lengths = np.maximum(lengths, step.violations)
            frame = step.frame(lengths, rigid)
            found = step.solve(frame, failures)
            failures += not found.error <= _ACCEPTED
            if found.status == "unbounded":
                lengths = lengths * np.maximum(reach_of(self.conditions, cost, step, frame, found.step), 1.0)
                continue
            if found.status == "point" and np.abs(found.step / frame.z).max() > _FAR:
                ray = found.step if cost.stiffness.any() else step.nearest_ray(frame, found.step)
                reach_of(self.conditions, cost, step, frame, ray)  # it may be only rounding that ended the step
            if not found.error < _USEFUL and (way := step.way_beyond(frame, found)) is not None:
                step, lengths = step.moved(way), np.maximum(lengths, step.lengths_of(way))
                yield Look(step.z, found.multipliers, frame, np.inf)
                continue
            if found.status == "infeasible" or not found.error < _USEFUL:
                refute_feasibility(self.conditions, step, frame, found.multipliers)
                move, multipliers = step.towards_constraints(frame := step.frame(lengths, False))
                refute_feasibility(self.conditions, step, frame, multipliers)
                rigid = False
                if np.abs(move / frame.z).max() < 1.0 / _ACCEPTED:
                    step = step.moved(move)
                    lengths = np.maximum(step.guess_lengths(), _USEFUL * step.lengths_of(move))
                    yield Look(step.z, multipliers, frame, np.inf)
                continue
            step = step.moved(found.step)
            if sharp := self._sharpened(cost, Answer(step.z, found.multipliers), frame, _SHARPENING_STEPS):
                yield sharp
                return
            yield best.take(step, found, frame)
            if best.is_final(least_looks=2 if self._sharpener else 1):
                return
            lengths = step.closer_lengths(lengths, found)

    def _sharpened(self, cost: Cost, start: Answer, frame: Frame, steps: int) -> Look | None:
        sharp = self._sharpener and self._sharpener.solve(cost, frame, start, steps)
        return Look(*sharp, frame, 0.0) if sharp else None
