"""Restates curved cones so that their rows are of one size at the answer.

CVXPY writes x² ≤ t as ‖(t − 1, 2x)‖ ≤ t + 1, and t ≤ log x as (t, 1, x) in the exponential cone. That 1 is a unit, and
far from it a solver sees only one of the rows. Each such cone has a family of maps onto itself that changes the unit:

    (p, m, r) to (p / k, k m, r), where p m ≥ r²          (a, b, c) to (a − b log k², b, c / k²)
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from protocols.functions.base import Vector
from protocols.functions.conditions import Conditions, denoised
from protocols.functions.passes import Look

_UNEVEN, _MOST = 7.0, 20.0  # log₂ k: from which cones are restated, and its greatest change at one look
_BLUR = 1e-5  # of its frame: what an interior point leaves of a row that is zero at the answer
_MATTERS = 1e-3  # of the greatest work on an exponential cone. Those that bear less may stay as they are


class Rebalancing:
    """A tilt is log₂ k. The rotated cones' come first, and then the exponential ones'."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions, cones, m = conditions, conditions.cones, len(conditions.c)
        self._heads, self._firsts = cones.rotated, cones.exponential
        self.level = np.zeros(len(self._heads) + len(self._firsts))
        """The tilts of the program as it was given."""
        if len(self.level):
            p, one = self._heads, np.ones(len(self._heads))
            self._turn = _identity_but(m, (p, p + 1, one), (p + 1, p, one), (p + 1, p + 1, -2.0 * one))
            self._M, self._sides = self._turn @ conditions.M, np.zeros(m, bool)
            self._sides[np.concatenate((p, p + 1, self._firsts + 2))] = True  # which a tilt may have to bring to light

    def better(self, tilts: Vector, z: Vector, look: Look | None, multipliers: Vector | None) -> Vector | None:
        """Tilts that suit this point, or None if these will do. Newton's method is exact on any exponential cone."""
        if not len(tilts):
            return None
        c = self._turn @ self._conditions.c
        slack = denoised(self._M @ z + c, abs(self._M) @ np.abs(z) + np.abs(c))
        is_sharp = look is not None and not look.error
        if look is not None:
            slack = denoised(slack, abs(self._M) @ look.frame.z * ~self._sides, _BLUR**2 if is_sharp else _BLUR)
        exponential = np.where(is_sharp, np.nan, self._exponential(slack, multipliers))
        changes = np.concatenate((self._rotated(slack), exponential)) - tilts
        changes = np.where(np.isfinite(changes), changes, 0.0)
        return tilts + np.rint(changes.clip(-_MOST, _MOST)) if np.abs(changes).max() > _UNEVEN else None

    def _rotated(self, slack: Vector) -> Vector:
        """A side that is too small for r is taken to grow until it holds it. A constant side cannot."""
        p, m, rest = slack[self._heads], slack[self._heads + 1], slack * slack
        rest[self._heads] = rest[self._heads + 1] = 0.0
        squares, counts = np.bincount(self._conditions.groups, rest)[self._heads], self._M.getnnz(axis=1)
        grows = (counts[self._heads + 1] == 0) | ((counts[self._heads] > 0) & (p < m))
        p, m = np.where(grows, np.maximum(p, squares / m), p), np.where(grows, m, np.maximum(m, squares / p))
        return np.where(squares > 0.0, 0.5 * (np.log2(p) - np.log2(m)), np.nan)

    def _exponential(self, slack: Vector, multipliers: Vector | None) -> Vector:
        tilts = 0.5 * (np.log2(slack[self._firsts + 2]) - np.log2(slack[self._firsts + 1]))
        if multipliers is None:
            return tilts
        work = np.bincount(self._conditions.groups, np.abs(multipliers * slack))[self._firsts]
        return np.where(work >= _MATTERS * work.max(initial=0.0), tilts, np.nan)

    def restated(self, tilts: Vector) -> tuple[Conditions, Any]:
        """The program with these tilts, and the matrix that turns its multipliers into those of the given one."""
        given, p, a = self._conditions, self._heads, self._firsts
        k, squares = np.exp2(tilts[: len(p)]), np.exp2(2.0 * tilts[len(p) :])
        rows = np.concatenate((p, p, p + 1, p + 1, a, a + 2))
        columns = np.concatenate((p, p + 1, p, p + 1, a + 1, a + 2))
        values = np.concatenate((0.5 / k, 0.5 * k, 0.5 / k, -0.5 * k, -np.log(squares), 1.0 / squares))
        plain = np.setdiff1d(np.arange(len(given.c)), rows[rows == columns])
        entries = np.append(values, np.ones(len(plain))), (np.append(rows, plain), np.append(columns, plain))
        back = sparse.csr_matrix(entries, self._turn.shape)
        restated = Conditions(given.P, given.q, back @ self._M, back @ (self._turn @ given.c), given.cones)
        return restated, (back @ self._turn).T


def _identity_but(size: int, *changes: tuple[Any, Any, Vector]) -> Any:
    rows, columns, values = (np.concatenate(each) for each in zip(*changes, strict=True))
    return (sparse.identity(size) + sparse.csr_matrix((values, (rows, columns)), (size, size))).tocsr()
