"""Takes an answer to rounding by Newton steps. From the last answer, most proxes of a run need no interior point.

A linear row is active where λ > s. A step takes the active rows' slack to zero, and the others' multipliers.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from protocols.functions.base import Vector
from protocols.functions.complementarity import CURVED
from protocols.functions.conditions import DENSE, EXACT, NOISE, Answer, Conditions, Cost
from protocols.functions.jacobian import RIDGE, Jacobian
from protocols.functions.step import Frame
from protocols.functions.units import largest

FLOOR = 1e-10  # of the frame: the size of an equation whose terms are all zero
_CANCELLED = 1e-9  # of a step: what it leaves of a number that it takes to zero
_CLOSE = 1e-6  # a relative residual, from which the last step's factors do as well as new ones
_SOFT = 1e-6  # of the frame: a spring that the floor and the ridge could hide
_GROWTH = 1e4  # of an answer that has left its frame. Its own size would excuse any residual
_MOST_ENTRIES = 2_000_000  # the Jacobian is dense over each curved cone


class Sharpener:
    """It works on y, which is z and λ end to end, in a frame."""

    @classmethod
    def of(cls, conditions: Conditions) -> Sharpener | None:
        """None for cones whose equations are not known here, or that are too large."""
        widths = np.bincount(conditions.groups)[conditions.groups]
        fits = widths @ (conditions.M.getnnz(axis=1) + 1) <= _MOST_ENTRIES
        return cls(conditions) if fits and not conditions.cones.others else None

    def __init__(self, conditions: Conditions) -> None:
        self._conditions, self._jacobian = conditions, Jacobian(conditions)
        self._floor = np.where(conditions.linear & ~conditions.cones.equal, 0.0, -np.inf)
        self._frame: Frame | None = None
        self._weight, parts = 0.0, conditions.parts
        self._labels = np.concatenate((parts.columns, parts.count + parts.rows))

    def solve(self, cost: Cost, frame: Frame, start: Answer, steps: int) -> Answer | None:
        """None if the steps do not reach a solution."""
        if frame is not self._frame or cost.weight != self._weight:
            self._scale(frame, cost.weight)
        n, springs = len(frame.z), cost.stiffness * frame.z / frame.slope
        offsets = np.concatenate((self._q, self._conditions.c / frame.slack))
        offset_sizes = np.concatenate((np.abs(self._q), self._conditions.c_sizes / frame.slack))
        centre, least = cost.centre / frame.z, np.full(len(offsets), FLOOR)
        soft, ridge = ((springs > 0.0) & (springs < _SOFT)).nonzero()[0], np.full(n, RIDGE)
        first = np.concatenate(start) / self._units
        y, factored = first.copy(), None
        z, multipliers = y[:n], y[n:]
        for taken in range(steps + 1):
            residuals, sizes = self._K.dot(y) + offsets, self._K_sizes.dot(np.abs(y)) + offset_sizes
            active, A, B = self._linearise(multipliers, residuals[n:], sizes[n:])
            if np.count_nonzero((kept := np.maximum(multipliers, self._floor) * active) != multipliers):
                multipliers[:] = kept
                residuals[:n] = (self._K @ y)[:n] + self._q
            residuals[:n] += springs * (z - centre)
            sizes[:n] += springs * np.abs(z)
            misses = np.abs(residuals)
            if (worst := (misses / (sizes + least)).max()) <= EXACT and taken:
                if np.count_nonzero(misses > EXACT * sizes):
                    least = self._least_sizes(sizes)
                    least[soft] = np.minimum(least[soft], FLOOR * springs[soft])
                if not np.count_nonzero(misses > EXACT * (sizes + least)):
                    near = (np.abs(y - first) <= _GROWTH * (1.0 + np.abs(first))).all()
                    y *= self._units
                    return Answer(z, multipliers) if near else None
            if taken == steps or not worst < np.inf:
                break
            residuals *= misses > NOISE * sizes
            residuals[n:] *= active
            if len(soft):  # the ridge must not outweigh all that acts on a variable
                ridge[soft] = RIDGE * np.minimum(sizes[soft], 1.0)
            try:
                if worst < _CLOSE and active.tobytes() == factored:
                    move = self._jacobian.solve_again(residuals)
                else:
                    move, factored = self._jacobian.solve(springs + ridge, A, B, residuals), active.tobytes()
            except RuntimeError:  # a singular matrix
                break
            y -= move
            y *= np.abs(y) > _CANCELLED * np.abs(move)
            multipliers *= active
        return None

    def _least_sizes(self, sizes: Vector) -> Vector:
        """The frame may be that of an earlier answer, whose forces or lengths were far greater."""
        return FLOOR * np.minimum(largest(sizes, self._labels, 2 * self._conditions.parts.count), 1.0)[self._labels]

    def _linearise(self, multipliers: Vector, slack: Vector, sizes: Vector) -> tuple[Vector, Vector, Vector]:
        """1 for the active rows, and the Jacobian's A and B. Turns `slack` and `sizes` into the cones' equations'."""
        cones, active = self._conditions.cones, (multipliers - slack > self._floor).astype(float)
        if not cones.tables:
            np.minimum(slack, 0.0, out=slack, where=active == 0.0)
            return active, active, 1.0 - active
        A, B = [active * cones.linear], [(1.0 - active) * cones.linear]
        np.minimum(slack, 0.0, out=slack, where=B[0] == 1.0)
        for kind, rows in cones.tables:
            equations = CURVED[kind](multipliers[rows], slack[rows], sizes[rows])
            active[rows], slack[rows], sizes[rows] = equations.active, equations.miss, equations.sizes
            A.append(np.where(equations.active[:, :, None], equations.by_slack, 0.0).ravel())
            B.append(np.where(equations.active[:, :, None], equations.by_multipliers, np.eye(rows.shape[1])).ravel())
        return active, np.concatenate(A), np.concatenate(B)

    def _scale(self, frame: Frame, weight: float) -> None:
        """K y holds the slopes less the reactions, and then the slacks, but for their offsets."""
        P, M, n = self._conditions.P, self._conditions.M, len(frame.z)
        self._frame, self._weight, self._units = frame, weight, np.concatenate((frame.z, frame.multipliers))
        self._q, size = weight * self._conditions.q / frame.slope, len(self._units)
        bends, entries = (
            weight * P.data * frame.z[P.col] / frame.slope[P.row],
            M.data * frame.z[M.col] / frame.slack[M.row],
        )
        self._jacobian.take(bends, entries)
        places = np.concatenate((P.row, M.col, n + M.row)), np.concatenate((P.col, n + M.row, M.col))
        values = np.concatenate((bends, -entries, entries))
        if size <= DENSE:
            self._K = np.zeros((size, size))
            self._K[places] = values
        else:
            self._K = sparse.csr_matrix((values, places), (size, size))
        self._K_sizes = abs(self._K)
