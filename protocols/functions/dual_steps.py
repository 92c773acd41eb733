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
        self._P, rows = program.P.dense(size, size), program.M.dense(program.rows, size)
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0.0] = 1.0
        self._both = np.vstack((self._P, rows / lengths[:, None]))  # for the slope, and then the slacks
        self._offsets = np.concatenate((program.q, program.c / lengths))
        self._both_sizes, self._offset_sizes = np.abs(self._both), np.abs(self._offsets)
        self._rows, self._row_sizes = self._both[size:], self._both_sizes[size:]
        self._c, self._c_sizes, self._equal = self._offsets[size:], self._offset_sizes[size:], program.rows_in("zero")
        self._sense, self._room = (_EQUALITY * self._equal).astype(np.intc), np.where(self._equal, 0.0, 2 * _FAR)
        self._sides = np.where(self._equal, 1.0, 0.0)

    def solve(self, v: Vector, steps: Vector | float) -> tuple[Vector, Vector] | None:
        """The answer, and the size of the forces on each entry. None if it fails the optimality conditions."""
        n, levels = len(v), self._both.dot(v) + self._offsets
        level_sizes = self._both_sizes.dot(np.abs(v)) + self._offset_sizes
        levels *= np.abs(levels) > ROUNDING * level_sizes
        slope, slack, hessian = levels[:n], levels[n:], self._P.copy()
        diagonal = hessian.reshape(-1)[:: n + 1]
        diagonal += 1.0 / steps
        scale = diagonal.max()
        if not (size := np.maximum(self._sides * slack, -slack).max(initial=np.abs(slope).max() / scale)):
            return v.copy(), level_sizes[:n]
        lower = np.maximum(slack / -size, -_FAR)  # it solves for the step, and its tolerances are absolute
        problem = hessian / scale, slope / (scale * size), self._rows, lower + self._room, lower, self._sense.copy()
        move, _, flag, info = self._solve(*problem, primal_tol=1e-14, eps_prox=0.0)
        if flag <= 0:
            return None
        move, pushes = size * move, (scale * size) * info["lam"]
        x, lengths = v + move, np.abs(move)
        x *= np.abs(x) > 1e-3 * _MET * lengths
        forces = np.abs(hessian).dot(lengths) + np.abs(pushes).dot(self._row_sizes)
        unbalanced = np.abs(hessian.dot(move) + slope + pushes.dot(self._rows)) > _MET * forces
        slack, sizes = self._rows.dot(x) + self._c, self._row_sizes.dot(np.abs(x)) + self._c_sizes
        allowed = _MET * np.minimum(sizes, self._row_sizes.dot(lengths)) + 2 * ROUNDING * sizes
        met = np.where(self._equal | (pushes != 0.0), np.abs(slack), -slack) <= allowed
        if np.count_nonzero(unbalanced) or np.count_nonzero(met) < len(met):
            return None
        return x, forces + level_sizes[:n]
