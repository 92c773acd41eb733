"""The value of a conic program at x: its least cost over all its other variables."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from protocols.functions.active_set import solver_for
from protocols.functions.base import Vector
from protocols.functions.conic import ConicSolver
from protocols.functions.presolve import restricting_rows
from protocols.functions.program import NoSolution, Program
from protocols.functions.units import Parts

_LEEWAYS = 1.0, 1e3  # how many roundings outside the constraints a point on their rim may be
_NUDGES = 1e-12, 1e-9, 1e-6  # of the way from the rim of the constraints to a point inside them


class Valuer:
    """Its solvers leave the prox's warm start alone, and keep none, so a value does not depend on earlier ones."""

    def __init__(self, program: Program, size: int) -> None:
        self._program, self._size = program, size
        self._P, self._q = program.P.sparse(program.size, program.size).tocsr(), program.q
        M = program.M.sparse(program.rows, program.size).tocsr()
        parts = Parts(self._P[size:, size:].tocoo(), M[:, size:].tocoo(), program.groups)
        costly = parts.largest(np.abs(self._q[size:]) + self._P.diagonal()[size:], parts.columns) > 0.0
        self._others, rows = size + np.flatnonzero(costly[parts.columns]), costly[parts.rows]
        if len(self._others):
            self._rows, self._offsets, inner = M[rows][:, :size], program.c[rows], Program()
            others = inner.variables(len(self._others))
            inner.add_quadratic(self._P[self._others][:, self._others], others, 1.0)
            inner.require(program.cones_of(rows), self._offsets, (M[rows][:, self._others], others))
            self._inner, restricting = ConicSolver(inner, 0), restricting_rows(program, size)
            self._domain = solver_for(program.constraints(restricting, size), size) if restricting.any() else None

    def value(self, x: Vector) -> float:
        """Where the cost has variables of its own, a point outside the constraints is first moved onto them."""
        if not len(self._others):
            return self._cost_at(x)
        if self._domain:
            self._domain.forget()
            x = self._domain.prox(x, 1.0)
        for leeway in _LEEWAYS:
            with suppress(NoSolution, ArithmeticError):
                return self._cost_at(x, leeway)
        inside = ConicSolver(self._program, self._size).prox(x, 1.0)
        for share in _NUDGES:
            with suppress(NoSolution, ArithmeticError):
                return self._cost_at(x + share * (inside - x))
        return np.nan

    def _cost_at(self, x: Vector, leeway: float = 1.0) -> float:
        z = np.zeros(len(self._q))
        z[: self._size] = x
        if len(self._others):
            sizes = leeway * (abs(self._rows) @ np.abs(x) + np.abs(self._offsets))
            self._inner.update((self._P @ z + self._q)[self._others], self._rows @ x + self._offsets, sizes)
            z[self._others] = self._inner.minimise(1.0).z
        return float(z @ (self._q + 0.5 * (self._P @ z))) + self._program.constant
