"""The linear system of a Newton step on a conic program's optimality conditions. With J the projection's derivative:

    [ P    −Mᵀ   ] [dz]
    [ J M  I − J ] [dλ]

Its pattern is worked out once, since building sparse matrices costs many times what factoring a small one does.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from protocols.functions.base import Vector
from protocols.functions.conditions import Conditions, Cost
from protocols.functions.step import Frame

_RIDGE = 1e-10  # keeps a step finite where z or λ is not unique. It does not move the point that steps reach
_MOST_ENTRIES = 2_000_000  # J is dense over each second-order cone


class Jacobian:
    @classmethod
    def of(cls, conditions: Conditions) -> Jacobian | None:
        """None for cones whose projection is not known here, or that are too large."""
        cones, counts = conditions.duals, conditions.M.getnnz(axis=1) + 1
        return cls(conditions) if cones.are_known and cones.widths @ counts <= _MOST_ENTRIES else None

    def __init__(self, conditions: Conditions) -> None:
        self._P, self._M, self._cones = P, M, cones = conditions.P, conditions.M, conditions.duals
        (m, n), (down, across) = M.shape, cones.pattern()
        every = np.arange(n + m)
        entries = np.append(M.data, -np.ones(m)), (np.append(M.row, every[:m]), np.append(M.col, every[n:]))
        self._turned = turned = sparse.csr_matrix(entries, (m, n + m))[across].tocoo()
        self._turned_rows = across[turned.row]
        rows = np.concatenate((P.row, every[:n], every[n:], M.col, n + down[turned.row], every))
        columns = np.concatenate((P.col, every[:n], every[n:], n + M.row, turned.col, every))
        places, self._slots = np.unique(columns * (n + m) + rows, return_inverse=True)
        starts = np.searchsorted(places, np.arange(n + m + 1) * (n + m))
        self._matrix = sparse.csc_matrix((np.ones(len(places)), places % (n + m), starts), shape=(n + m, n + m))
        self._ridge, self._key = np.full(n + m, _RIDGE), b""
        self._frame: Frame | None = None

    def solve(self, cost: Cost, frame: Frame, point: Vector, right: Vector) -> Vector:
        """In this frame, with J at this point. The factors last while those and the cost's curvature do."""
        if frame is not self._frame:
            self._scale(frame)
        slopes = self._cones.derivative(point)
        if (key := np.concatenate(((cost.weight,), cost.stiffness, slopes)).tobytes()) != self._key:
            springs, turned = cost.stiffness * frame.z / frame.slope, slopes[self._turned.row] * self._turned_entries
            entries = np.concatenate((cost.weight * self._bends, springs, self._fixed, turned, self._ridge))
            self._matrix.data[:] = np.bincount(self._slots, entries)
            self._factors, self._key = splu(self._matrix), key
        return np.asarray(self._factors.solve(right))

    def _scale(self, frame: Frame) -> None:
        P, M, turned, self._frame, self._key = self._P, self._M, self._turned, frame, b""
        self._bends = P.data * frame.z[P.col] / frame.slope[P.row]
        self._fixed = np.append(np.ones(M.shape[0]), -M.data * frame.z[M.col] / frame.slack[M.row])
        self._turned_entries = (
            turned.data * np.append(frame.z, frame.slack)[turned.col] / frame.slack[self._turned_rows]
        )
