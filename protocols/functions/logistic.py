"""The logistic loss, whose prox has no closed form."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from protocols.functions import arguments
from protocols.functions.base import Rows, Vector
from protocols.functions.curvature import with_ridge
from protocols.functions.dense import moved_by
from protocols.functions.linear_models import DenseLoss, SparseLogistic, sigmoid
from protocols.functions.loops import logistic_newton, whitened_spring

_MOST_STEPS = 200

_SAFE = 0.5
"""A step that moves no margin by more than this changes the Hessian so little that it must descend."""

_DONE = 1e-8
"""After a step that moves no margin by more than this, the error is about its square."""


class Logistic(DenseLoss):
    """Σ log(1 + exp(a·x)) − t a·x over the rows a of F, plus l2/2 ‖x‖². Each t is 0 or 1.

    The prox takes Newton steps from its last answer.
    """

    size: int
    sparse = SparseLogistic

    def __init__(self, F: ArrayLike, t: ArrayLike, l2: float = 0.0) -> None:
        features, target = arguments.system("Logistic", F, t)
        if not ((target == 0.0) | (target == 1.0)).all():
            raise ValueError("Logistic: every t must be 0 or 1.")
        # Negating the rows with t = 1 leaves Σ log(1 + exp(a·x)), in which nothing cancels.
        self._rows = features * (1.0 - 2.0 * target)[:, None]
        self._l2 = arguments.non_negative("Logistic: l2", l2)
        self.hessian_samples, self.size = features.shape
        self.samples = len(target)
        self.has_intercept = arguments.has_ones(features)
        squares = np.linalg.svd(features, compute_uv=False) ** 2
        self.smoothness = float(squares.max(initial=0.0)) / 4.0 + self._l2
        self.curvature = float(squares.sum()) / (4.0 * self.size) + self._l2  # at x = 0
        self._last, self._ones = np.zeros(self.size), np.ones(self.size)

    def value(self, x: Vector) -> float:
        return float(np.logaddexp(0.0, self._rows.dot(x)).sum() + 0.5 * self._l2 * x.dot(x))

    def gradient(self, x: Vector) -> Vector:
        return sigmoid(self._rows.dot(x)).dot(self._rows) + self._l2 * x

    def gradient_on(self, x: Vector, rows: Rows) -> Vector:
        rows, weight = arguments.chosen_rows(rows, len(self._rows))
        chosen = self._rows[rows]
        return weight * sigmoid(chosen.dot(x)).dot(chosen) + self._l2 * x

    def hessian_root(self, x: Vector) -> Vector:
        decay = np.exp(-0.5 * np.abs(self._rows.dot(x)))
        return with_ridge(self._rows * (decay / (1.0 + decay * decay))[:, None], self._l2)  # √(σ (1 − σ))

    def prox(self, v: Vector, step: float) -> Vector:
        return self._minimise(v / (1.0 + step * self._l2) if self._l2 else v, self._ones * (1.0 / step + self._l2))

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        return self._minimise(v / (1.0 + steps * self._l2), 1.0 / steps + self._l2)

    def _minimise(self, centre: Vector, stiffness: Vector) -> Vector:
        x = _minimise(self._rows, centre, stiffness, self._last)
        if x.dot(x) < 1e250:
            self._last = x.copy()
        return x


class Whitened:
    """The loss in entries z = B⁻¹ x, in which both ‖root x‖² and its ridge are diagonal."""

    def __init__(self, f: Logistic, root: Vector, inverse: Vector) -> None:
        self._basis, self._root, self._ridge = inverse, root, np.zeros(len(root))
        if f._l2:
            _, lengths, turn = np.linalg.svd(inverse)
            self._basis, self._root, self._ridge = inverse.dot(turn.T), turn.dot(root), f._l2 * lengths * lengths
        self._rows = f._rows.dot(self._basis)

    def prox(self, centre: Vector, weight: float, start: Vector) -> Vector:
        """argmin of the loss + weight/2 ‖root (x − centre)‖², from the start."""
        rest, stiffness, z = whitened_spring(self._root, self._ridge, weight, centre, start)
        return moved_by(start, self._basis, _minimise(self._rows, rest, stiffness, z), z)


def _minimise(rows: Vector, centre: Vector, stiffness: Vector, x: Vector) -> Vector:
    """argmin of the loss on these rows + ½ Σ stiffness_k (x_k − centre_k)², from x."""
    if not len(rows) or not centre.dot(centre) < 1e250:  # the run is diverging
        return centre.copy()
    for _ in range(_MOST_STEPS):
        move, reach, largest = logistic_newton(rows, x, centre, stiffness)
        if reach > _SAFE:
            pull, bend = float(move.dot(stiffness * (x - centre))), float(move.dot(stiffness * move))
            move *= _step_length(rows.dot(x), rows.dot(move), pull, bend)
        x = x - move
        if not reach > _DONE * (1.0 + 1e-6 * largest):
            break
    return x


def _step_length(margins: Vector, shift: Vector, pull: float, bend: float) -> float:
    """The share of a Newton step to take: all if the cost still falls there, else near the line's minimum."""

    def falling(length: float) -> bool:
        return bool(sigmoid(margins - length * shift).dot(shift) + pull >= length * bend)

    if falling(1.0):
        return 1.0
    low = 0.5
    while low > 1e-300 and not falling(low):
        low *= 0.5
    width = low
    for _ in range(10):
        width *= 0.5
        if falling(low + width):
            low += width
    return low
