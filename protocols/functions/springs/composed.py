"""Springs on g(D x + offset) act on g as the springs of its entries in a row."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from protocols.functions.base import Vector
from protocols.functions.dense import inverse_of, moved_by
from protocols.functions.springs.base import Springs, Sprung


class Composed(Sprung):
    """D has independent rows, and the springs are one triangle. A rotation leaves some of them on D x alone."""

    def __init__(self, inner: Sprung, D: Vector, offset: Vector | float = 0.0) -> None:
        self._inner, self._D, self._offset = inner, D, offset
        self._every, self._eyes = np.arange(len(D)), [np.eye(size) for size in D.shape]

    @property
    def is_exact(self) -> bool:
        return self._inner.is_exact

    def attach(self, springs: Springs) -> None:
        self.springs, self._inverse = springs, inverse_of(springs.rows)
        factors, scales = lapack.dgeqrf(self._D.dot(self._inverse).T)[:2]
        self._turn, self._rows = lapack.dorgqr(factors, scales)[0], inverse_of(factors[: len(scales)]).T
        self._inner.attach(Springs([(self._every, self._rows)], len(scales)))

    def move(self, x: Vector, stretch: Vector) -> Vector:
        start, felt = self._D.dot(x) + self._offset, stretch.dot(self._turn)
        self.y = self._inner.move(start, felt)
        self._last, self._left = (start, felt, self.y), moved_by(felt, self._rows, self.y, start)
        return moved_by(x, self._inverse, self._turn.dot(self._left), stretch)

    def slope(self) -> Vector:
        """Of g, at the last move's y."""
        return -self._left.dot(self._rows)

    def give(self, x: Vector, stretch: Vector, moved: Vector, turn: int) -> Vector:
        inner = self._inner.give(*self._last, turn)
        held = self._eyes[0] - (inner if inner.ndim == 2 else np.diag(inner))
        return self._eyes[1] - self._turn.dot(held).dot(self._turn.T)
