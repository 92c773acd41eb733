"""Solves a conic program in any units and from any origin.

Each pass solves for the step from the last point, in a frame that suits it, by the interior point method. That is only
about the square root of its gap from the minimiser, so Newton's method sharpens it where the cones allow. If the answer
does not pass, the next frame is a closer look at it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.certificates import reach_of, refute_feasibility
from protocols.functions.conditions import Answer, Conditions, Cost
from protocols.functions.program import Program
from protocols.functions.sharpening import Sharpener
from protocols.functions.step import Frame, Step
from protocols.functions.units import Units, balanced, natural_units

_PASSES, _LOOKS = 10, 3  # in one set of units: in all, and those that give an answer
_GOOD, _ACCEPTED = 1e-9, 1e-7  # an interior point's relative error: one that needs no closer look, and the worst
_WARM_STEPS, _SHARPENING_STEPS = 6, 12


class ConicSolver:
    """The first `size` entries of z are the x of a prox.

    It raises NoSolution if it has a proof, and ArithmeticError if no answer passes the optimality conditions.
    """

    def __init__(self, program: Program, size: int, sharpen: bool = True) -> None:
        self._size, self._conditions = size, Conditions(program)
        self._sharpener = Sharpener.of(self._conditions) if sharpen else None
        self.is_sharp = False
        """Whether the last answer meets the optimality conditions to rounding."""
        self._last: tuple[Answer, Frame] | None = None

    @property
    def cost_sizes(self) -> tuple[float, float]:
        """The largest entries of q and of P."""
        return float(np.abs(self._conditions.q).max()), float(self._conditions.bends.max())

    def forces(self, answer: Answer) -> Vector:
        """The size of those that the program's cost and rows put on each variable."""
        conditions = self._conditions
        return conditions.turn(answer.z)[1] + np.abs(conditions.q) + conditions.reaction(answer.multipliers)[1]

    def prox(self, v: Vector, steps: Vector | float) -> Vector:
        if not np.isfinite(v).all():
            return np.full(len(v), math.nan)
        return self.minimise(1.0, 1.0 / steps, v).z[: self._size]

    def update(self, q: Vector, c: Vector) -> None:
        """Gives the program a new q and c, and forgets the last answer."""
        self._conditions.q, self._conditions.c, self._last = q, c, None

    def minimise(
        self, weight: float, stiffness: Vector | float = 0.0, centre: Vector | float = 0.0, start: Vector | None = None
    ) -> Answer:
        """argmin of weight · the cost + ½ Σ stiffness_k (x_k − centre_k)².

        `start` is a guess at x, or at all of z. Without one, it begins from its last answer, or else from the centre.
        """
        cost = Cost(weight, *np.zeros((2, len(self._conditions.q))))
        cost.stiffness[: self._size], cost.centre[: self._size] = stiffness, centre
        with np.errstate(all="ignore"):  # what overflows fails the checks
            found = None
            if self._last and start is None:
                found = self._sharpened(cost, *self._last, _WARM_STEPS)
            if found is None:
                z = cost.centre.copy()
                if start is not None:
                    z[: len(start)] = start
                found = self._solve_afresh(cost, z)
        self._last = found
        return Answer(found[0].z.copy(), found[0].multipliers.copy())

    def _sharpened(self, cost: Cost, start: Answer, frame: Frame, steps: int) -> tuple[Answer, Frame] | None:
        sharp = self._sharpener and self._sharpener.solve(cost, frame, start, steps)
        self.is_sharp = sharp is not None
        return (sharp, frame) if sharp else None

    def _solve_afresh(self, cost: Cost, z: Vector) -> tuple[Answer, Frame]:
        for units in self._each_units(cost):
            if found := self._passes(cost, units, z):
                return found
        raise ArithmeticError(
            "the solver found no answer that meets the optimality conditions. The constraints may leave no room "
            "inside them, or the cost may have no least value."
        )

    def _each_units(self, cost: Cost) -> Iterator[Units]:
        """Those of the program first. Entries that are only rounding can mislead them."""
        conditions = self._conditions
        yield self.units
        yield natural_units(conditions.M, conditions.groups, np.sqrt(cost.weight * conditions.bends + cost.stiffness))
        yield balanced(conditions.M, conditions.groups, Units(np.ones(len(conditions.q)), np.ones(len(conditions.c))))

    @cached_property
    def units(self) -> Units:
        """The program's natural ones. q counts only where the cost is straight, since elsewhere it has an origin."""
        conditions = self._conditions
        return natural_units(
            conditions.M, conditions.groups, np.sqrt(conditions.bends), conditions.q * (conditions.bends == 0.0)
        )

    def _passes(self, cost: Cost, units: Units, z: Vector) -> tuple[Answer, Frame] | None:
        conditions = self._conditions
        step = Step(conditions, units, cost, z)
        lengths, rigid, looks, failures = step.guess_lengths(), True, 0, 0
        best, least = None, _ACCEPTED
        for _ in range(_PASSES):
            lengths = np.maximum(lengths, step.violations)
            frame = step.frame(lengths, rigid)
            found = step.solve(frame, failures)
            looks = looks + 1 if found.error <= _ACCEPTED else 0
            failures += not looks
            if found.status == "unbounded":
                lengths = lengths * np.maximum(reach_of(conditions, cost, step, frame, found.step), 1.0)
            elif found.status == "infeasible" or not found.error < 1.0:
                refute_feasibility(conditions, step, frame, found.multipliers)
                step, rigid = self._nearer_constraints(step, step.frame(lengths, False)), False
                lengths = step.guess_lengths()
            else:
                answer = Answer(step.z + found.step, found.multipliers)
                if sharp := self._sharpened(cost, answer, frame, _SHARPENING_STEPS):
                    return sharp
                step = step.moved(found.step)
                if (error := step.relative_error(found)) <= least or (looks == _LOOKS and not best):
                    best, least = (answer, frame), error
                if looks == _LOOKS or (least <= _GOOD and (looks > 1 or not self._sharpener)):
                    break
                lengths = step.closer_lengths(lengths, found)
        return best

    def _nearer_constraints(self, step: Step, frame: Frame) -> Step:
        move, multipliers = step.towards_constraints(frame)
        refute_feasibility(self._conditions, step, frame, multipliers)
        nearer = step.moved(move)
        return nearer if np.abs(move / frame.z).max() < 1.0 / _ACCEPTED else step
