"""Gaussian elimination in which a number that cancels becomes exactly zero.

Whether it cancels depends on no unit. An orthogonal factoring instead spreads the rounding of the largest entry over
all the others.
"""

from __future__ import annotations

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.program import Places

CANCELLED = 1e-12  # of the largest term that went into a number
FLAT = 1e-13  # the same, for a curvature. It is a square, so less of it is worth keeping
DRIFT = 1e4  # how far the steps' ratios may move before other pivots are chosen


class Table:
    def __init__(self, values: Vector) -> None:
        self.values, self.peaks = values.copy(), np.abs(values)

    def subtract(self, left: Vector, right: Vector, cancelled: float = CANCELLED) -> None:
        """Takes away the outer product of these two."""
        rows, columns = np.flatnonzero(left), np.flatnonzero(right)
        at = (rows[:, None], columns) if 4 * len(columns) < len(right) else rows
        term = left[rows, None] * (right if at is rows else right[columns])
        values, peaks = self.values[at] - term, np.maximum(self.peaks[at], np.abs(term))
        kept = np.abs(values) > cancelled * peaks
        self.values[at], self.peaks[at] = values * kept, peaks * kept


def have_drifted(before: Vector, now: Vector) -> bool:
    ratios = now / before
    return not ratios.max() <= DRIFT * ratios.min()


def triangular_root(matrix: Vector) -> tuple[Vector, Places]:
    """Independent rows R with RᵀR = a semidefinite matrix, and the columns in which they form an upper triangle."""
    diagonal = np.abs(matrix.diagonal())
    table = Table(matrix * (np.abs(matrix) > 1e-2 * FLAT * np.sqrt(np.outer(diagonal, diagonal))))
    rows, pivots, diagonal = [], [], np.where(diagonal, diagonal, 1.0)
    while (shares := table.values.diagonal() / diagonal).max(initial=0.0) > FLAT:
        # Of those with much left, the largest, since a tiny entry of the matrix may be its rounding.
        pivots.append(pivot := int((diagonal * (shares > max(1e-2 * shares.max(), FLAT))).argmax()))
        rows.append(table.values[pivot] / np.sqrt(table.values[pivot, pivot]))
        table.subtract(rows[-1], rows[-1], FLAT)
    return np.reshape(rows, (len(rows), len(matrix))), np.array(pivots, np.intp)


class Echelon:
    """A x = b as x[basic] = offsets − G x[free]. Each row is solved for the entry that these steps move most easily."""

    def __init__(self, matrix: Vector, right: Vector, steps: Vector) -> None:
        table, ease, right, pivots = Table(matrix), np.sqrt(steps), right.copy(), np.full(len(right), -1)
        sizes = np.abs(right)
        for k, row in enumerate(table.values):
            if row.any():
                pivots[k] = pivot = int((np.abs(row) * ease).argmax())
                right[k], sizes[k] = right[k] / row[pivot], sizes[k] / abs(row[pivot])
                table.peaks[k] /= abs(row[pivot])
                row /= row[pivot]
                column = table.values[:, pivot].copy()
                column[k] = 0.0
                table.subtract(column, row)
                right, sizes = right - column * right[k], np.maximum(sizes, np.abs(column * right[k]))
        self.steps, self.independent = steps, pivots >= 0
        self.basic = pivots[self.independent]
        self.free = np.setdiff1d(np.arange(matrix.shape[1]), self.basic)
        self.G, self.offsets = table.values[self.independent][:, self.free], right[self.independent]
        self.offset_sizes = np.zeros(matrix.shape[1])
        """For each basic entry, the largest term that went into its offset."""
        self.offset_sizes[self.basic] = sizes[self.independent]
