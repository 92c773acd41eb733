"""Chooses how the prox of a conic program is taken."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.dense import clipped, largest
from protocols.functions.dual_kernels import is_swamped
from protocols.functions.dual_steps import DualSteps
from protocols.functions.presolve import bounds_of
from protocols.functions.program import Program

if TYPE_CHECKING:
    from protocols.functions.conic import ConicSolver
    from protocols.functions.walk import Walk

_LARGEST = 300  # variables, for the active set methods. Their matrices are dense
_SWAMPED = 1e4  # how many times its own size an entry's forces could move it, before their rounding shows in it


class ProgramProx:
    """A quick method comes first. On a small polyhedron, `Walk` takes the proxes in which that loses an entry."""

    def __init__(self, program: Program, size: int) -> None:
        """The first `size` variables are the x of a prox."""
        self._program, self._size = program, size
        self._lower, self._upper = bounds_of(program, size)
        self._is_small = program.size <= _LARGEST and program.is_polyhedral
        self._dual = DualSteps(program) if self._is_small and program.size == size else None
        self._bends = _least_bends(program.P.dense(size, size)) if self._dual else np.zeros(size)
        self._start: Vector | None = None
        self._hard_steps: Vector | float = math.nan

    def prox(self, v: Vector, steps: Vector | float) -> Vector:
        if not largest(v) < math.inf:
            return np.full(len(v), math.nan)
        x = self._on_polyhedron(v, steps) if self._is_small else self._conic.prox(v, steps)
        return clipped(x, self._lower, self._upper)

    def forget(self) -> None:
        """The next prox will not depend on earlier ones, even in its rounding."""
        self._start, self._hard_steps = None, math.nan
        for solver in filter(None, map(vars(self).get, ("_conic", "_walk"))):
            solver.forget()

    def _on_polyhedron(self, v: Vector, steps: Vector | float) -> Vector:
        if found := self._quickly(v, steps):
            self._start, forces = found
            x = self._start[: self._size]
            if not is_swamped(x, v, forces, self._bends, steps, self._lower, self._upper, _SWAMPED):
                return x
        self._hard_steps = np.copy(steps)
        if self._start is not None:
            self._walk.start_from(self._start)
            self._start = None
        with suppress(ArithmeticError), np.errstate(all="ignore"):
            return self._walk.prox(v, steps)
        return self._conic.prox(v, steps)

    def _quickly(self, v: Vector, steps: Vector | float) -> tuple[Vector, Vector] | None:
        if self._start is None and np.all(steps >= self._hard_steps):
            return None
        if self._dual:
            return self._dual.solve(v, steps)
        with suppress(ArithmeticError):
            answer = self._conic.minimise(1.0, 1.0 / steps, v)
            if self._conic.is_sharp:
                return answer.z, self._conic.forces()[: self._size]
        return None

    @cached_property
    def _conic(self) -> ConicSolver:
        from protocols.functions.conic import ConicSolver  # loads scipy

        return ConicSolver(self._program, self._size)

    @cached_property
    def _walk(self) -> Walk:
        from protocols.functions.walk import Walk

        return Walk(self._program, self._size)


def _least_bends(P: Vector) -> Vector:
    """A diagonal that P lies above."""
    bends = np.abs(P.diagonal())
    units = np.sqrt(bends[bends > 0.0])
    scaled = P[np.ix_(bends > 0.0, bends > 0.0)] / np.outer(units, units)
    return bends * max(float(np.linalg.eigvalsh(scaled)[0]), 0.0) if len(units) else bends
