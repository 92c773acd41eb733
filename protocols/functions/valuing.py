"""The value of a conic program at x: its least cost over all its other variables."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from protocols.functions.active_set import ProgramProx
from protocols.functions.base import Vector
from protocols.functions.conic import ConicSolver
from protocols.functions.presolve import restricting_rows
from protocols.functions.program import NoSolution, Program
from protocols.functions.units import Parts

_LEEWAY = 1e3  # how many roundings of its largest entry a point on the rim of the constraints may be outside
_SHORT = 1e-11  # of a point's size: how far the cost may move it in from that rim


class Valuer:
    """Its solvers leave the prox's warm start alone, and keep none, so a value does not depend on earlier ones."""

    def __init__(self, program: Program, size: int) -> None:
        self._constant, self._size = program.constant, size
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
            self._whole = ConicSolver(program, size)
            self._domain = ProgramProx(program.constraints(restricting, size), size) if restricting.any() else None

    def value(self, x: Vector) -> float:
        """Where the cost has variables of its own, a point outside the constraints is first moved onto them."""
        if not len(self._others):
            return self._cost_at(x, np.zeros(0))
        units = self._whole.units.columns
        if self._domain:
            self._domain.forget()
            with suppress(ArithmeticError):
                x = self._domain.prox(x, units[: self._size] ** 2)
        lengths = units * (np.abs(x / units[: self._size]).max() or 1.0)
        for sizes in (np.abs(x), _LEEWAY * lengths[: self._size]):
            with suppress(NoSolution, ArithmeticError):
                return self._cost_at(x, self._others_at(x, sizes))
        # On the rim of a curved cone, as of a logarithm at zero, the others may have no best value.
        energy = (lengths * (np.abs(self._q) + self._P.diagonal() * lengths)).max()
        self._whole.forget()
        with suppress(ArithmeticError):
            z = self._whole.minimise(_SHORT / energy, lengths[: self._size] ** -2.0, x).z
            return self._cost_at(z[: self._size], z[self._others])
        return np.nan

    def _others_at(self, x: Vector, sizes: Vector) -> Vector:
        """x is known to the rounding of these sizes."""
        slope = self._P[self._others][:, : self._size] @ x + self._q[self._others]
        self._inner.update(slope, self._rows @ x + self._offsets, abs(self._rows) @ sizes + np.abs(self._offsets))
        return self._inner.minimise(1.0).z

    def _cost_at(self, x: Vector, others: Vector) -> float:
        z = np.zeros(len(self._q))
        z[: self._size], z[self._others] = x, others
        return float(z @ (self._q + 0.5 * (self._P @ z))) + self._constant
