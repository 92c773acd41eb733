"""The prox of a quadratic on a polyhedron by a primal active set method, for steps and units of any size.

It walks from face to face, and never adds a large force to a small one that it will need. For that the quadratic is
written as ½ ‖t‖² with t = R z, so that all curvature is on the diagonal.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.conditions import EXACT, denoised
from protocols.functions.conic import ConicSolver
from protocols.functions.elimination import CANCELLED, have_drifted, triangular_root
from protocols.functions.program import NoSolution, Program
from protocols.functions.tableau import Tableau

_LIMP = 1e-100  # the firmness of a variable with no curvature, over its unit
_REFINEMENTS = 4  # whole steps on one face


class Walk:
    def __init__(self, program: Program, size: int) -> None:
        n, m = program.size, program.rows
        self._size, self._root = size, triangular_root(program.P.dense(n, n))[0]
        k = len(self._root)
        self._M = np.block([[self._root, -np.eye(k)], [program.M.dense(m, n), np.zeros((m, k))]])
        self._M_sizes, self._c, self._q = np.abs(self._M), np.pad(program.c, (k, 0)), np.pad(program.q, (0, k))
        self._equal, self._bends = np.pad(program.rows_in("zero"), (k, 0), constant_values=True), np.zeros(n + k)
        self._bends[n:] = 1.0
        self._inside = ConicSolver(program.constraints(np.ones(m, bool), n), n)
        self._z: Vector | None = None
        self._tableau: Tableau | None = None

    @cached_property
    def _home(self) -> Vector:
        """The least point that meets the constraints, which therefore has the least rounding."""
        return self._inside.minimise(0.0, self._inside.units.columns**-2.0).z

    def forget(self) -> None:
        self._z = None

    def start_from(self, z: Vector) -> None:
        """It must meet the constraints."""
        self._z, self._tableau = np.concatenate((z, self._root @ z)), None

    def prox(self, v: Vector, steps: Vector | float) -> Vector:
        bends, centre = self._bends.copy(), np.zeros(len(self._q))
        bends[: self._size], centre[: self._size] = 1.0 / steps, v
        for afresh in (False, True):  # the way back from a far answer can leave its rounding in the slacks
            if afresh or self._z is None:
                self.start_from(self._home)
            z, self._z = self._z, None
            assert z is not None
            if self._walk(z, bends, centre):
                self._z = z
                return z[: self._size].copy()
        raise ArithmeticError("the active set method did not end.")

    def _walk(self, z: Vector, bends: Vector, centre: Vector) -> bool:
        """Moves z to the minimiser, and says whether it got there."""
        firmness, limp = np.sqrt(bends), np.flatnonzero(bends == 0.0)
        firmness[limp] = _LIMP / self._inside.units.columns[limp]
        tableau, whole_steps, tried = self._tableau, 0, set()
        if tableau is None or have_drifted(tableau.firmness**2, firmness**2):
            tableau = Tableau(self._M, firmness, self._equal | (self._slack(z)[0] <= 0.0))
        for _ in range(20 * sum(self._M.shape)):
            free, moves, rows = tableau.free, tableau.moves, tableau.owners - len(z)
            z[:] = denoised(z - moves[:, ~free] @ self._slack(z)[0][rows[~free]], np.abs(z), CANCELLED)
            slopes, sizes = self._slopes(moves, z, bends, centre)
            pulled = free & (np.abs(slopes) > EXACT * sizes)
            if free.any() and (not whole_steps or (pulled.any() and whole_steps < _REFINEMENTS)):
                blocked = self._advance(tableau, z, bends, slopes)
                whole_steps = 0 if blocked else whole_steps + 1
                continue
            face = np.sort(rows[~free]).tobytes()
            columns = np.flatnonzero(~free & (slopes < 0.0))
            columns = np.array([k for k in columns if not self._equal[rows[k]] and (face, rows[k]) not in tried], int)
            if len(columns):
                column = columns[(slopes[columns] / (firmness @ np.abs(moves[:, columns]))).argmin()]
                tried.add((face, rows[column]))
                tableau.release(column)
            elif tableau.is_fresh:
                self._tableau, (slack, sizes) = tableau, self._slack(z)
                return bool((np.where(self._equal, np.abs(slack), -slack) <= CANCELLED * sizes).all())
            else:
                tableau = Tableau(self._M, firmness, np.isin(np.arange(len(self._c)), rows) | self._equal)
            whole_steps = 0
        return False

    def _slack(self, z: Vector) -> tuple[Vector, Vector]:
        sizes = self._M_sizes @ np.abs(z) + np.abs(self._c)
        return denoised(self._M @ z + self._c, sizes), sizes

    def _slopes(self, moves: Vector, z: Vector, bends: Vector, centre: Vector) -> tuple[Vector, Vector]:
        """The cost's slope along each column, and its terms' sizes. For a held row, that is its multiplier."""
        lengths, forces = np.abs(moves), bends * denoised(z - centre, np.abs(z))
        linear = denoised(self._q @ moves, np.abs(self._q) @ lengths, 10 * EXACT)
        slopes = denoised(linear + forces @ moves, np.abs(forces) @ lengths)
        return slopes, (bends * np.abs(z)) @ lengths + np.abs(linear)

    def _advance(self, tableau: Tableau, z: Vector, bends: Vector, slopes: Vector) -> bool:
        """Moves z towards the minimiser on its face. If a row stops it, that row is held, and the answer is true."""
        free = np.flatnonzero(tableau.free)
        moves, slopes = tableau.moves[:, free], slopes[free]
        hessian = (moves.T * bends) @ moves
        units, flat = np.sqrt(hessian.diagonal()), hessian.diagonal() == 0.0
        if slopes[flat].any():
            way, length, first = np.zeros(len(free)), np.inf, (flat & (slopes != 0.0)).argmax()
            way[first] = -np.sign(slopes[first])
        else:
            units[flat], length = 1.0, 1.0
            way = -np.linalg.solve(hessian / np.outer(units, units) + np.diag(flat), slopes / units) / units
        rates = tableau.slacks[:, free] @ way
        closing = np.flatnonzero((rates < 0.0) & ~self._equal)
        lengths = np.maximum(self._slack(z)[0][closing], 0.0) / -rates[closing]
        if blocked := bool(lengths.min(initial=np.inf) < length):
            length = lengths.min()
        elif length == np.inf:
            raise NoSolution(False, (moves @ way)[: self._root.shape[1]])
        z[:] = denoised(z + length * (moves @ way), length * (np.abs(moves) @ np.abs(way)))
        if blocked:
            tableau.hold(int(closing[lengths.argmin()]))
        return blocked
