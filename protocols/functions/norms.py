"""Norms, which make answers sparse, equal or of low rank."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocols.functions import arguments
from protocols.functions.base import Function, Vector
from protocols.functions.batches import Batch
from protocols.functions.dense import axes_of, largest
from protocols.functions.loops import shrink_entries, shrink_lengths, shrink_singular_values, shrink_unevenly


def soft_threshold(v: Vector, threshold: Vector | float) -> Vector:
    """Moves each entry towards zero by `threshold`, and stops at zero."""
    return v - np.minimum(np.maximum(v, -threshold), threshold)


class L1(Function):
    """weight · ‖x − centre‖₁."""

    def __init__(self, weight: float = 1.0, centre: ArrayLike | None = None) -> None:
        self.weight = arguments.non_negative("L1: weight", weight)
        self.centre = None if centre is None else arguments.array("L1: centre", centre, 1)
        self.size = None if self.centre is None else len(self.centre)

    def value(self, x: Vector) -> float:
        return self.weight * float(np.abs(x if self.centre is None else x - self.centre).sum())

    def prox(self, v: Vector, step: Vector | float) -> Vector:
        if self.centre is None:
            return soft_threshold(v, self.weight * step)
        return shrink_entries(v, self.centre, self.weight * step)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        return self.prox(v, steps)


class ElasticNet(Function):
    """l1 ‖x‖₁ + l2/2 ‖x‖²."""

    def __init__(self, l1: float, l2: float) -> None:
        self._l1 = arguments.non_negative("ElasticNet: l1", l1)
        self._l2 = self.curvature = arguments.non_negative("ElasticNet: l2", l2)

    def value(self, x: Vector) -> float:
        return float(self._l1 * np.abs(x).sum() + 0.5 * self._l2 * x.dot(x))

    def prox(self, v: Vector, step: Vector | float) -> Vector:
        return soft_threshold(v, self._l1 * step) / (1.0 + self._l2 * step)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        return self.prox(v, steps)


class L2Norm(Function):
    """weight · ‖x‖₂, not squared."""

    _root_key = b""

    def __init__(self, weight: float = 1.0) -> None:
        self._weight = arguments.non_negative("L2Norm: weight", weight)

    def value(self, x: Vector) -> float:
        return self._weight * math.sqrt(x.dot(x))

    def prox(self, v: Vector, step: float) -> Vector:
        length, threshold = math.sqrt(v.dot(v)), self._weight * step
        return v * (1.0 - threshold / length if length > threshold else 0.0)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        return shrink_unevenly(v, self._weight * steps) if self._weight else v.copy()

    def matrix_prox(self, v: Vector, root: Vector) -> Vector:
        """The norm is the same along the matrix's own axes. Those of the last root are kept."""
        if not (self._weight and largest(v) < 1e100):  # or the run is diverging
            return v.copy()
        if (key := root.tobytes()) != self._root_key:
            values, axes = axes_of(root)
            self._root_key, self._axes = key, (self._weight / (values * values), axes)
        thresholds, axes = self._axes
        return shrink_unevenly(axes.dot(v), thresholds).dot(axes)

    def bends_at(self, x: Vector, root: Vector) -> Vector:
        if not (length := math.sqrt(x.dot(x))):
            return 1e8 * bool(self._weight) * root
        bends = np.multiply.outer(x, x / -(length * length))
        bends.flat[:: len(x) + 1] += 1.0
        return math.sqrt(self._weight / length) * bends

    @classmethod
    def batch(cls, functions: Sequence[L2Norm]) -> Batch:
        weights = np.array([[function._weight] for function in functions])

        def prox(points: Vector, steps: Vector) -> Vector:
            if points.shape[1] == 1:
                return shrink_lengths(points, weights * steps)
            rows = zip(functions, points, np.maximum(steps, 1e-100).repeat(points.shape[2], axis=1), strict=True)
            return np.reshape([f.weighted_prox(v.ravel(), betas) for f, v, betas in rows], points.shape)

        return prox


class NuclearNorm(Function):
    """weight · the sum of the singular values of x, read row by row as a matrix with `columns` columns."""

    def __init__(self, weight: float, columns: int) -> None:
        self._weight = arguments.non_negative("NuclearNorm: weight", weight)
        self._columns = arguments.count("NuclearNorm: columns", columns)

    def value(self, x: Vector) -> float:
        if not np.isfinite(x).all():
            return math.nan
        return self._weight * float(np.linalg.svd(self._matrix(x), compute_uv=False).sum())

    def prox(self, v: Vector, step: float) -> Vector:
        return shrink_singular_values(self._matrix(v)[None], np.array([self._weight * step])).reshape(-1)

    @classmethod
    def batch(cls, functions: Sequence[NuclearNorm]) -> Batch | None:
        """Rows of zeros change no singular value."""
        weights, columns = np.array([[function._weight] for function in functions]), functions[0]._columns
        if any(function._columns != columns for function in functions):
            return None
        return lambda points, steps: shrink_singular_values(points.reshape(len(points), -1, columns), weights * steps)

    def _matrix(self, x: NDArray[Any]) -> NDArray[Any]:
        if len(x) % self._columns:
            raise ValueError(f"NuclearNorm: {len(x)} numbers do not fill rows of {self._columns} columns.")
        return x.reshape(-1, self._columns)
