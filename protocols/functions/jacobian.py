"""The linear system of a Newton step on a conic program's optimality conditions.

With A and B the derivatives of the cones' equations by the slack and by the multipliers:

    [ H    −Mᵀ ] [dz]
    [ A M   B  ] [dλ]

Its pattern is worked out once, since building sparse matrices costs many times what factoring a small one does.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from protocols.functions.base import Vector
from protocols.functions.conditions import DENSE, Conditions

RIDGE = 1e-11  # keeps a step finite where z or λ is not unique. It does not move the point that steps reach


class Jacobian:
    """A and B have an entry for each row, which only the linear rows use, and then a block for each curved cone."""

    def __init__(self, conditions: Conditions) -> None:
        P, M, tables = conditions.P, conditions.M, [rows for _, rows in conditions.cones.tables]
        (m, n), every = M.shape, np.arange(sum(M.shape))
        down = np.concatenate([every[:m], *(rows.repeat(rows.shape[1]) for rows in tables)])
        across = np.concatenate([every[:m], *(np.tile(rows, rows.shape[1]).ravel() for rows in tables)])
        self._ridge = RIDGE * (every >= n)
        turned = sparse.csr_matrix((np.arange(1, M.nnz + 1), (M.row, M.col)), M.shape)[across].tocoo()
        self._of_A, self._of_M = turned.row, turned.data - 1  # the factors of each product in A M
        rows = np.concatenate((P.row, M.col, every, every[:n], n + down[turned.row], n + down))
        columns = np.concatenate((P.col, n + M.row, every, every[:n], turned.col, n + across))
        places, self._slots = np.unique(columns * (n + m) + rows, return_inverse=True)
        starts = np.searchsorted(places, np.arange(n + m + 1) * (n + m))
        self._matrix = sparse.csc_matrix((np.ones(len(places)), places % (n + m), starts), shape=(n + m, n + m))

    def take(self, P: Vector, M: Vector) -> None:
        """New entries, in the order of the program's."""
        self._fixed = np.concatenate((P, -M, self._ridge))
        self._turned, self._key = M[self._of_M], b""

    def solve(self, springs: Vector, A: Vector, B: Vector, right: Vector) -> Vector:
        """H is P with the springs on its diagonal, and they bring its ridge. The factors last while the matrix does."""
        if (key := springs.tobytes() + A.tobytes()) != self._key:
            entries = np.concatenate((self._fixed, springs, A[self._of_A] * self._turned, B))
            self._matrix.data[:] = np.bincount(self._slots, entries)
            self._solve, self._key = self._factor(), key
        return self._solve(right)

    def solve_again(self, right: Vector) -> Vector:
        """With the last matrix."""
        return self._solve(right)

    def _factor(self) -> Callable[[Vector], Vector]:
        if self._matrix.shape[0] > DENSE:
            matrix = self._matrix.copy()
            matrix.eliminate_zeros()  # those of the inactive rows, which would fill the factors
            return splu(matrix, relax=4, panel_size=4).solve
        factors, pivots, _ = lapack.dgetrf(self._matrix.toarray(), overwrite_a=True)
        return lambda right: lapack.dgetrs(factors, pivots, right)[0]
