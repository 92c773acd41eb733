"""Springs on a function that has a prox under any matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from protocols.functions.base import Function, Vector
from protocols.functions.dense import fitted, inverse_of, outer_square, triangle_of
from protocols.functions.newton import NewtonProx
from protocols.functions.springs.base import Springs, Sprung
from protocols.functions.springs.entrywise import SLACK

_HELD = 1e8  # times the springs' root: that of an entry which an l1 term keeps at zero


class Whole(Sprung):
    def __init__(self, f: Function, curvatures: Callable[[], Vector]) -> None:
        self._f, self._curvatures = f, curvatures

    def attach(self, springs: Springs) -> None:
        self.springs, rows = springs, springs.rows
        if np.count_nonzero(springs.pulls) < springs.size:
            rows = np.concatenate((rows, np.diag(np.sqrt(SLACK * self._curvatures()))[springs.pulls == 0.0]))
        self._root = triangle_of(rows)
        self._inverse = inverse_of(self._root)
        self._shares = springs.rows.dot(self._inverse)

    def move(self, x: Vector, stretch: Vector) -> Vector:
        return self._prox(fitted(x, -1.0, self._inverse, self._shares, stretch), x)

    def _prox(self, v: Vector, x: Vector) -> Vector:
        return self._f.matrix_prox(v, self._root)

    def _bends(self, x: Vector) -> Vector | None:
        return self._f.bends_at(x, self._root)

    def give(self, x: Vector, stretch: Vector, moved: Vector, turn: int) -> Vector:
        if (bends := self._bends(moved)) is None:
            return super().give(x, stretch, moved, turn)
        return outer_square(self.springs.rows, inverse_of(triangle_of(np.concatenate((bends, self._root)))))


class Curved(Whole):
    """A smooth cost that offers its Hessian, plus l1 ‖x‖₁."""

    def __init__(self, smooth: Function, l1: float, curvatures: Callable[[], Vector]) -> None:
        super().__init__(smooth, curvatures)
        self._l1 = l1

    def attach(self, springs: Springs) -> None:
        super().attach(springs)
        self._newton = NewtonProx(self._f, self._l1, self._root, self._inverse)

    def _prox(self, v: Vector, x: Vector) -> Vector:
        return self._newton.solve(v, 1.0, x)

    def _bends(self, x: Vector) -> Vector:
        held = np.diag(_HELD * np.abs(self._root).max(axis=0))[(x == 0.0) & (self._l1 > 0.0)]
        return np.concatenate((held, self._f.hessian_root(x)))
