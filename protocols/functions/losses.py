"""The Huber and hinge losses. The slope of each in a residual r = a·x − t is a clipped line or a jump."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from protocols.functions import arguments
from protocols.functions.base import Function, Rows, Vector
from protocols.functions.curvature import with_ridge
from protocols.functions.dense import clipped, inverse_of, largest, triangle_of
from protocols.functions.linear_models import DenseLoss, SparseHuber

_MOST_STEPS, _WHOLE_STEPS = 200, 3
_STEEPNESS = 1e3, 1e7  # of the line that stands in for the hinge's jump, beside the prox's spring: first, and at most


class _Loss(Function):
    size: int
    _under_key = b""

    def __init__(self, rows: Vector, target: Vector, l2: float) -> None:
        self.rows, self.target = rows, target
        self.l2 = arguments.non_negative(f"{type(self).__name__}: l2", l2)
        self.hessian_samples, self.size = rows.shape
        self._last = np.zeros(self.size)

    def prox(self, v: Vector, step: float) -> Vector:
        return self.weighted_prox(v, np.full(self.size, step))

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        centre = v / (1.0 + steps * self.l2)
        if not self.rows.any() or not np.abs(centre).max() < 1e150:
            return centre
        self._last = self._minimise(self.rows, self.target, centre, 1.0 / steps + self.l2, self._last)
        return self._last.copy()

    def _under(self, v: Vector, root: Vector) -> Vector:
        """In the entries z = root (x − v), the matrix is the identity. The factors of the last root are kept."""
        if (key := root.tobytes()) != self._under_key:
            triangle = triangle_of(with_ridge(root, self.l2))
            inverse = inverse_of(triangle)
            self._under_key, self._whitened = key, (triangle, inverse, self.rows.dot(inverse))
        triangle, inverse, rows = self._whitened
        if self.l2:
            v = v - inverse.dot(self.l2 * v.dot(inverse))
        if not (largest(rows) and largest(triangle.dot(v)) < 1e150):
            return v
        start = triangle.dot(self._last - v)
        z = self._minimise(rows, self.target - self.rows.dot(v), np.zeros(len(v)), np.ones(len(v)), start)
        self._last = v + inverse.dot(z)
        return self._last.copy()

    def _minimise(self, rows: Vector, target: Vector, centre: Vector, stiffness: Vector, x: Vector) -> Vector:
        """argmin of the loss on these rows + ½ Σ stiffness_k (x_k − centre_k)², from x."""
        raise NotImplementedError


class Huber(_Loss, DenseLoss):
    """Σ h(a·x − t) over the rows a of F, plus l2/2 ‖x‖². h(r) is ½ r² up to |r| = threshold, and straight beyond."""

    sparse = SparseHuber
    _newton_key = b""

    def __init__(self, F: ArrayLike, t: ArrayLike, l2: float = 0.0, threshold: float = 1.0) -> None:
        super().__init__(*arguments.system("Huber", F, t), l2)
        self.threshold = arguments.positive("Huber: threshold", threshold)
        self.samples = len(self.rows)
        squares = np.linalg.svd(self.rows, compute_uv=False) ** 2
        self.smoothness = float(squares.max(initial=0.0)) + self.l2
        # That of the parabolas which touch the loss at x = 0. A far target pulls no harder than a near one.
        bends = self.threshold / np.maximum(np.abs(self.target), self.threshold)
        self.curvature = float(bends @ np.square(self.rows).sum(axis=1)) / self.size + self.l2

    def value(self, x: Vector) -> float:
        residuals = self.rows @ x - self.target
        slopes = residuals.clip(-self.threshold, self.threshold)
        return float(slopes @ (residuals - 0.5 * slopes) + 0.5 * self.l2 * (x @ x))

    def gradient(self, x: Vector) -> Vector:
        return (self.rows @ x - self.target).clip(-self.threshold, self.threshold) @ self.rows + self.l2 * x

    def gradient_on(self, x: Vector, rows: Rows) -> Vector:
        rows, weight = arguments.chosen_rows(rows, len(self.rows))
        chosen = self.rows[rows]
        return weight * (chosen @ x - self.target[rows]).clip(-self.threshold, self.threshold) @ chosen + self.l2 * x

    def matrix_prox(self, v: Vector, root: Vector) -> Vector:
        """Whole Newton steps come first, with kept factors. One that leaves each row on its piece is the last."""
        rows, x, limits = self.rows, self._last, self._limits
        residuals = rows.dot(x) - self.target
        for _ in range(_WHOLE_STEPS if largest(root.dot(v)) < 1e150 else 0):
            slopes = clipped(residuals, *limits)
            bent, slope = slopes == residuals, slopes.dot(rows) + root.dot(x - v).dot(root)
            if (key := root.tobytes() + bent.tobytes()) != self._newton_key:
                whole = with_ridge(np.concatenate((rows.compress(bent, 0), root)), self.l2)
                self._newton_key, self._newton_inverse = key, inverse_of(triangle_of(whole))
            inverse = self._newton_inverse
            x = x - inverse.dot((slope + self.l2 * x if self.l2 else slope).dot(inverse))
            residuals = rows.dot(x) - self.target
            if not np.count_nonzero(clipped(residuals, *limits) != np.where(bent, residuals, slopes)):
                self._last = x
                return x.copy()
        return self._under(v, root)

    @cached_property
    def _limits(self) -> tuple[Vector, Vector]:
        return np.full(len(self.rows), -self.threshold), np.full(len(self.rows), self.threshold)

    def bends_at(self, x: Vector, root: Vector) -> Vector:
        return with_ridge(self.rows.compress(np.abs(self.rows.dot(x) - self.target) <= self.threshold, 0), self.l2)

    def touching_root(self, x: Vector) -> Vector:
        """Of the Hessian of the parabolas that touch the loss at x."""
        bends = self.threshold / np.maximum(np.abs(self.rows @ x - self.target), self.threshold)
        return with_ridge(self.rows * np.sqrt(bends)[:, None], self.l2)

    def _minimise(self, rows: Vector, target: Vector, centre: Vector, stiffness: Vector, x: Vector) -> Vector:
        return _newton(rows, target, -self.threshold, self.threshold, centre, stiffness, x)


class Hinge(_Loss):
    """Σ max(0, 1 − s a·x) over the rows a of F, plus l2/2 ‖x‖². s is 1 where t is 1, and −1 where t is 0 or −1.

    The prox is the method of multipliers: each pass puts a steep line through the last slopes in place of the jump.
    """

    def __init__(self, F: ArrayLike, t: ArrayLike, l2: float = 0.0) -> None:
        features, labels = arguments.system("Hinge", F, t)
        if not (np.isin(labels, (0.0, 1.0)).all() or np.isin(labels, (-1.0, 1.0)).all()):
            raise ValueError("Hinge: every t must be 0 or 1, or every t must be -1 or 1.")
        super().__init__(np.where(labels == 1.0, -1.0, 1.0)[:, None] * features, -np.ones(len(labels)), l2)
        self._slopes = np.zeros(len(labels))

    def value(self, x: Vector) -> float:
        return float(np.maximum(self.rows @ x - self.target, 0.0).sum() + 0.5 * self.l2 * (x @ x))

    def matrix_prox(self, v: Vector, root: Vector) -> Vector:
        return self._under(v, root)

    def bends_at(self, x: Vector, root: Vector) -> Vector:
        rows = self.rows[(self._slopes > 0.0) & (self._slopes < 1.0)]
        return with_ridge(1e8 * rows / np.linalg.norm(np.linalg.solve(root.T, rows.T), axis=0)[:, None], self.l2)

    def touching_root(self, x: Vector) -> Vector:
        """Of the Hessian of the parabolas that touch the loss at x, with no margin nearer its kink than 1."""
        return with_ridge(self.rows / np.sqrt(2.0 * np.abs(self.rows @ x - self.target).clip(1.0))[:, None], self.l2)

    def _minimise(self, rows: Vector, target: Vector, centre: Vector, stiffness: Vector, x: Vector) -> Vector:
        steepness, steepest = _STEEPNESS
        give = float(np.einsum("ij,ij->j", rows, rows) @ (1.0 / stiffness)) / len(rows)  # of a margin, at slope one
        for _ in range(_MOST_STEPS):
            gain = steepness / give
            shifted = target - self._slopes / gain
            x = _newton(rows, shifted, 0.0, 1.0 / gain, centre, stiffness / gain, x)
            margins = rows @ x
            before, self._slopes = self._slopes, (gain * (margins - shifted)).clip(0.0, 1.0)
            if np.abs(self._slopes - before).max() <= 1e-14 * gain * max(np.abs(margins).max(), 1.0):
                break
            steepness = min(30.0 * steepness, steepest * max(give, 1.0))
        return x


def _newton(
    rows: Vector, target: Vector, low: float, high: float, centre: Vector, stiffness: Vector, x: Vector
) -> Vector:
    """The prox of the loss whose slope is clip(r, low, high). A step that leaves each row on its piece is the last."""
    residuals = rows @ x - target
    for _ in range(_MOST_STEPS):
        slopes, spring = residuals.clip(low, high), stiffness * (x - centre)
        bent = slopes == residuals
        hessian = rows[bent].T @ rows[bent]
        hessian += np.diag(stiffness + 1e-15 * hessian.diagonal())
        move = -np.linalg.solve(hessian, slopes @ rows + spring)
        shift = rows @ move
        ahead = residuals + shift
        if (ahead.clip(low, high) == np.where(bent, ahead, slopes)).all():
            return x + move
        length = _line_minimum(residuals, shift, low, high, float(spring @ move), float(move @ (stiffness * move)))
        x, before = x + length * move, residuals
        residuals = rows @ x - target
        if not np.abs(residuals - before).max() > 1e-15 * np.abs(residuals + target).max():
            break
    return x


def _line_minimum(residuals: Vector, shift: Vector, low: float, high: float, pull: float, bend: float) -> float:
    """Along a line the slope rises, and is straight between the lengths at which a row changes its piece."""

    def slope(length: float) -> float:
        return float((residuals + length * shift).clip(low, high) @ shift) + pull + length * bend

    moving = shift != 0.0
    kinks = ((np.array([[low], [high]]) - residuals[moving]) / shift[moving]).ravel()
    lengths = np.concatenate(([0.0], np.sort(kinks[(kinks > 0.0) & (kinks < 1.0)]), [1.0])).tolist()
    first, last = 0, len(lengths) - 1
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if slope(lengths[middle]) < 0.0 else (first, middle)
    before, after = slope(lengths[first]), slope(lengths[last])
    share = min(max(before / (before - after), 0.0), 1.0) if after > before else 1.0
    return lengths[first] + share * (lengths[last] - lengths[first])
