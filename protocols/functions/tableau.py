"""Every variable and slack of a polyhedron, as a linear function of as many of them as it has dimensions."""

from __future__ import annotations

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.elimination import Table
from protocols.functions.program import Mask


class Tableau:
    """Its rows are z's entries, and then the slacks. A column is a free entry of z, or the slack of a held row.

    The entries that follow from the others are those of least `firmness`, so that no stiff one is moved by a soft one.
    """

    def __init__(self, M: Vector, firmness: Vector, held: Mask) -> None:
        self._size, self.firmness = M.shape[1], firmness
        self._table = Table(np.vstack((np.eye(self._size), M)))
        self.moves, self.slacks = self._table.values[: self._size], self._table.values[self._size :]
        self.owners = np.arange(self._size)
        """The row that each column stands for."""
        self.is_fresh = True
        """Whether it is as if built anew, with no rounding left from rows that have been let go."""
        for row in np.flatnonzero(held):
            self.hold(int(row))

    @property
    def free(self) -> Mask:
        return self.owners < self._size

    def hold(self, row: int) -> None:
        """A row that follows from those held takes no column."""
        ease = np.abs(self.slacks[row]) * self.free / self.firmness[np.minimum(self.owners, self._size - 1)]
        if ease.any():
            self._exchange(self._size + row, int(ease.argmax()))

    def release(self, column: int) -> None:
        self._exchange(int((np.abs(self.moves[:, column]) * self.firmness).argmax()), column)
        self.is_fresh = False

    def _exchange(self, row: int, column: int) -> None:
        values, peaks = self._table.values, self._table.peaks
        others, pivot = values[row].copy(), values[row, column]
        others[column] = 0.0
        values[:, column] /= pivot
        peaks[:, column] /= abs(pivot)
        self._table.subtract(values[:, column].copy(), others)
        self.owners[column] = row
