"""Solves a conic program in any units and from any origin."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.conditions import Answer, Conditions, Cost
from protocols.functions.passes import Look, Passes
from protocols.functions.program import NoSolution, Program
from protocols.functions.rebalancing import Rebalancing
from protocols.functions.sharpening import FLOOR
from protocols.functions.units import Units

_RESTATEMENTS = 6  # of the curved cones, in one solve
_ALIKE = 1e4  # a ratio of steps. Past it, the scales that checked one answer are too coarse for the next


class _Solved(NamedTuple):
    """A look at the program as some passes state it. `back` turns its multipliers into the given program's."""

    look: Look
    passes: Passes
    back: Any

    @property
    def multipliers(self) -> Vector:
        return self.look.multipliers.copy() if self.back is None else self.back @ self.look.multipliers


class ConicSolver:
    """The first `size` entries of z are the x of a prox.

    It raises NoSolution if it has a proof, and ArithmeticError if no answer passes the optimality conditions.
    """

    def __init__(self, program: Program, size: int, sharpen: bool = True) -> None:
        self._size, self._sharpen, self._conditions = size, sharpen, Conditions.of(program)
        self._passes = Passes(self._conditions, sharpen)
        self._last: _Solved | None = None
        self._firmness = math.nan  # of the springs against the cost, when it last solved afresh

    @property
    def units(self) -> Units:
        return self._passes.units

    @property
    def is_sharp(self) -> bool:
        """Whether the last answer meets the optimality conditions to rounding."""
        return self._last is not None and not self._last.look.error

    def forces(self) -> Vector:
        """The size of those on each variable in the last answer. A force below their rounding had no part in it."""
        assert self._last is not None
        (z, multipliers, frame, _), conditions = self._last.look, self._last.passes.conditions
        return conditions.turn(z)[1] + np.abs(conditions.q) + conditions.reaction(multipliers)[1] + FLOOR * frame.slope

    def prox(self, v: Vector, steps: Vector | float) -> Vector:
        if not np.isfinite(v).all():
            return np.full(len(v), math.nan)
        return self.minimise(1.0, 1.0 / steps, v).z[: self._size]

    def forget(self) -> None:
        self._last = None

    def update(self, q: Vector, c: Vector, c_sizes: Vector) -> None:
        """Gives the program a new q and c, with the sizes of the terms that c was summed from."""
        self._conditions.q, self._conditions.c, self._conditions.c_sizes, self._last = q, c, c_sizes, None

    def minimise(
        self, weight: float, stiffness: Vector | float = 0.0, centre: Vector | float = 0.0, start: Vector | None = None
    ) -> Answer:
        """argmin of weight · the cost + ½ Σ stiffness_k (x_k − centre_k)².

        `start` is a guess at x, or at all of z. Without one, it tries its last answer, and then the centre.
        """
        cost, last = Cost(weight, *np.zeros((2, len(self._conditions.q)))), self._last
        cost.stiffness[: self._size], cost.centre[: self._size] = stiffness, centre
        with np.errstate(all="ignore"):  # what overflows fails the checks
            firmness = float(cost.stiffness.max()) / weight if weight else math.inf
            is_alike = firmness <= _ALIKE * self._firmness and self._firmness <= _ALIKE * firmness
            if last and is_alike and start is None and (look := last.passes.again(cost, last.look)):
                self._last = _Solved(look, last.passes, last.back)
            else:
                z = cost.centre.copy()
                if start is not None:
                    z[: len(start)] = start
                self._last, self._firmness = self._solve_or_refute(cost, z), firmness
        return Answer(self._last.look.z.copy(), self._last.multipliers)

    @cached_property
    def _rebalancing(self) -> Rebalancing:
        return Rebalancing(self._conditions)

    def _solve_or_refute(self, cost: Cost, z: Vector) -> _Solved:
        """A cost falls without end only if some point meets the constraints."""
        try:
            return self._solve_afresh(cost, z)
        except NoSolution as error:
            if not error.infeasible:
                self._solve_afresh(Cost(0.0, self.units.columns**-2.0, z), z)
            raise

    def _solve_afresh(self, cost: Cost, z: Vector) -> _Solved:
        """An answer in cones that suit it is preferred to any in cones that do not."""
        rebalancing, passes, back, found = self._rebalancing, self._passes, None, None
        tilts, better = rebalancing.level, rebalancing.better(rebalancing.level, z, None, None)
        for left in reversed(range(_RESTATEMENTS)):
            if better is not None:
                conditions, back = rebalancing.restated(tilts := better)
                passes, better = Passes(conditions, self._sharpen), None
            for look in passes.looks(cost, z):
                solved = _Solved(look, passes, back)
                if look.is_answer and (not found or found.passes is not passes or look.error <= found.look.error):
                    found = solved
                if left and (better := rebalancing.better(tilts, look.z, look, solved.multipliers)) is not None:
                    z = look.z
                    break
            if better is None:
                break
        if found is None:
            raise ArithmeticError(
                "the solver found no answer that meets the optimality conditions. The constraints may leave no room "
                "inside them, or the cost may have no least value."
            )
        return found
