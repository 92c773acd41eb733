"""The prox of a quadratic whose curvatures, with the step's, are too far apart for an orthogonal factoring.

½ ‖R x − p‖² is ½ ‖r‖² on the equations R x − r = p. So its prox is a projection, which is accurate entry by entry.
"""

from __future__ import annotations

import math

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.elimination import triangular_root
from protocols.functions.projection import Projection

_SPREAD = 1e8  # of curvatures, up to which an orthogonal factoring leaves half the digits
_MOST_WORK = 1e8  # operations of one elimination
_ROUNDED = 1e-13  # of its terms: a singular value or a slope that is only their rounding


def longest_plain_steps(diagonal: Vector, values: Vector) -> tuple[float, float]:
    """The longest step that needs no `Graded`, for a Hessian with this diagonal and these eigenvalues.

    The second number is for steps that differ between entries.
    """
    largest = float(values.max(initial=0.0))
    if not largest or len(values) ** 2 * len(diagonal) > _MOST_WORK:
        return math.inf, math.inf
    if diagonal.max() > _SPREAD * diagonal[diagonal > 0.0].min():
        return 0.0, 0.0
    return math.inf if largest <= _SPREAD * values.min() else _SPREAD / largest, _SPREAD / largest


class Graded:
    """½ ‖R x − p‖² + slope · x, where R's rows are independent."""

    @classmethod
    def of_squares(cls, rows: Vector, target: Vector) -> Graded:
        lengths = np.linalg.norm(rows, axis=0)
        basis, values, _ = np.linalg.svd(rows / np.where(lengths, lengths, 1.0), full_matrices=False)
        if not (kept := values > _ROUNDED * values[0]).all():
            rows, target = basis.T[kept] @ rows, basis.T[kept] @ target
        return cls(rows, target, np.zeros(len(lengths)))

    @classmethod
    def of_quadratic(cls, P: Vector, q: Vector) -> Graded:
        rows, pivots = triangular_root(P)
        units = np.sqrt(P.diagonal()[pivots])
        target = np.asarray(np.linalg.solve((rows[:, pivots] / units).T, -q[pivots] / units), float)
        slope = q + target @ rows
        slope[pivots] = 0.0
        return cls(rows, target, slope * (np.abs(slope) > _ROUNDED * (np.abs(target) @ np.abs(rows))))

    def __init__(self, rows: Vector, target: Vector, slope: Vector) -> None:
        self._matrix, self._target, self._slope = np.hstack((rows, -np.eye(len(rows)))), target, slope
        self._projection: Projection | None = None

    def prox(self, v: Vector, steps: Vector | float) -> Vector:
        point, every = np.zeros(self._matrix.shape[1]), np.ones(self._matrix.shape[1])
        point[: len(v)], every[: len(v)] = v - steps * self._slope, steps
        self._projection = self._projection or Projection(self._matrix, self._target, every)
        return self._projection.nearest(point, every)[: len(v)]
