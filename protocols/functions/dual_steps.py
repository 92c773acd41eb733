"""The prox of a quadratic on a polyhedron by DAQP's dual active set method, which is quick where numbers are alike."""

from __future__ import annotations

import numpy as np

from protocols.functions.base import ROUNDING, Vector
from protocols.functions.program import Program

_EQUALITY, _FAR = 5, 1e30  # DAQP's flag for an equation, and its infinity
_MET = 1e-11  # of an equation's own terms: the most by which it may be missed


class DualSteps:
    def __init__(self, program: Program) -> None:
        import daqp

        self._solve, size = daqp.solve, program.size
        self._P, self._q, rows = program.P.dense(size, size), program.q, program.M.dense(program.rows, size)
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0.0] = 1.0
        self._rows, self._c, self._equal = rows / lengths[:, None], program.c / lengths, program.rows_in("zero")
        self._row_sizes, self._c_sizes, self._P_sizes = np.abs(self._rows), np.abs(self._c), np.abs(self._P)
        self._sense, self._room = (_EQUALITY * self._equal).astype(np.intc), np.where(self._equal, 0.0, _FAR)

    def solve(self, v: Vector, steps: Vector | float) -> tuple[Vector, Vector] | None:
        """The answer, and the size of the forces on each entry. None if it fails the optimality conditions."""
        hessian, slope, slack = self._P.copy(), self._P @ v + self._q, self._rows @ v + self._c
        diagonal = hessian.reshape(-1)[:: len(v) + 1]
        diagonal += 1.0 / steps
        scale = diagonal.max()
        outside = np.where(self._equal, np.abs(slack), -slack).max(initial=0.0)
        if not (size := max(np.abs(slope).max() / scale, outside)):
            return v.copy(), np.zeros(len(v))
        lower = np.maximum(slack / -size, -_FAR)  # it solves for the step, and its tolerances are absolute
        problem = hessian / scale, slope / (scale * size), self._rows, lower + 2 * self._room, lower, self._sense.copy()
        move, _, flag, info = self._solve(*problem, primal_tol=1e-14, eps_prox=0.0)
        if flag <= 0:
            return None
        move, multipliers = size * np.asarray(move), -scale * size * np.asarray(info["lam"])
        x, lengths = v + move, np.abs(move)
        x *= np.abs(x) > 1e-3 * _MET * lengths
        forces = self._P_sizes @ lengths + lengths / steps + np.abs(slope) + np.abs(multipliers) @ self._row_sizes
        if (np.abs(hessian @ move + slope - multipliers @ self._rows) > _MET * forces).any():
            return None
        slack, sizes = self._rows @ x + self._c, self._row_sizes @ np.abs(x) + self._c_sizes
        missed = np.where(self._equal | (multipliers != 0.0), np.abs(slack), -slack)
        allowed = _MET * np.minimum(sizes, self._row_sizes @ lengths) + ROUNDING * sizes
        return (x, forces + self._P_sizes @ np.abs(v)) if (missed <= allowed).all() else None
