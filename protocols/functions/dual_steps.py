"""The prox of a quadratic on a polyhedron by DAQP's dual active set method, which is quick where numbers are alike."""

from __future__ import annotations

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.dual_kernels import checked, posed
from protocols.functions.program import Program

_EQUALITY = 5  # DAQP's flag for an equation
_MET = 1e-11  # of an equation's own terms: the most by which it may be missed


class DualSteps:
    def __init__(self, program: Program) -> None:
        import daqp

        self._solve, size = daqp.solve, program.size
        rows, equal = program.M.dense(program.rows, size), program.rows_in("zero")
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0.0] = 1.0
        both = np.vstack((program.P.dense(size, size), rows / lengths[:, None]))
        self._terms = both, np.concatenate((program.q, program.c / lengths)), equal.astype(float)
        self._rows, self._sense = both[size:], (_EQUALITY * equal).astype(np.intc)

    def solve(self, v: Vector, steps: Vector | float) -> tuple[Vector, Vector] | None:
        """The answer, and the size of the forces on each entry. None if it fails the optimality conditions."""
        hessian, slope, upper, lower, unit, _, sizes = step = posed(*self._terms, v, steps)
        if not unit:
            return v.copy(), sizes
        problem = hessian, slope, self._rows, upper, lower, self._sense.copy()
        move, _, flag, info = self._solve(*problem, primal_tol=1e-14, eps_prox=0.0)
        return checked(*self._terms, v, step, move, info["lam"], _MET) if flag > 0 else None
