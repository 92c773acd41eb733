"""Curvature matrices, kept as roots: a root R stands for RᵀR.

A feature whose offset is 10⁶ times its spread gives a Hessian with the condition number 10¹², which leaves four
digits. Its root keeps ten. Roots add by stacking.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.dense import column_norms, inverse_of, largest, triangle_of
from protocols.functions.program import Mask

FLAT = 1e-11  # of the largest singular value, with columns of length one. Below it there is only rounding
SOFTEST = 1e-5  # of a fill. With a softer one, rounding in the slope would move x


def add_roots(roots: Iterable[Vector]) -> Vector:
    """An upper triangular root of the sum. It has no more rows than columns."""
    rows = np.concatenate(list(roots))
    return triangle_of(rows) if len(rows) >= rows.shape[1] else np.asarray(np.linalg.qr(rows, mode="r"), float)


def mean_root(roots: Iterable[Vector], size: int) -> Vector:
    """A root of the mean of those that have any rows."""
    known = [root for root in roots if len(root)]
    return np.concatenate(known) / math.sqrt(len(known)) if known else np.zeros((0, size))


def with_ridge(root: Vector, l2: float) -> Vector:
    """A root of RᵀR + l2 I."""
    return np.concatenate((root, np.sqrt(l2) * np.eye(root.shape[1]))) if l2 else root


def column_lengths(root: Vector) -> Vector:
    """The size of each feature, or 1 for one that is all zeros."""
    lengths = column_norms(root)
    lengths[lengths == 0.0] = 1.0
    return lengths


class Spectrum:
    """The principal directions of a curvature matrix, in the units that make its diagonal one."""

    def __init__(self, root: Vector) -> None:
        size = root.shape[1]
        self.units, self._rows = column_lengths(root), root
        if len(root) >= size:
            self._square = triangle_of(root) / self.units
            self._inverse, is_invertible = inverse_of(self._square), np.count_nonzero(self._square.diagonal()) == size
            self._is_firm = is_invertible and 100 * FLAT * size * largest(self._inverse) < 1.0
            """If so, no direction is nearly flat, and the triangle serves with no SVD."""
        else:
            self._square, self._is_firm = np.concatenate((root / self.units, np.zeros((size - len(root), size)))), False
        self.rank = size if self._is_firm else int(np.count_nonzero(self.values))

    @property
    def present(self) -> Mask:
        """The features that are not all zeros."""
        return np.asarray(self._rows.any(axis=0))

    @cached_property
    def _principal(self) -> tuple[Vector, Vector]:
        _, values, directions = np.linalg.svd(self._square)
        return np.where(values > FLAT * values[0], values, 0.0), directions

    @property
    def values(self) -> Vector:
        """Singular values, falling. Those of flat directions are zero."""
        return self._principal[0]

    def fill_for(self, l1: float, x: Vector) -> float:
        """A fill at which an l1 term moves x along the flat directions by about its own size."""
        flat = np.abs(self._principal[1][self.rank :]) * self.present
        force = l1 * float((flat / self.units).sum(axis=1).max(initial=0.0))
        travel = float(np.abs(x * self.units).max())
        return min(max(math.sqrt(force / travel), SOFTEST), 1.0) if force and travel else 1.0

    def root(self, fill: float = 1.0) -> Vector:
        """A square root that has the singular value `fill` in the flat directions."""
        if self._is_firm:
            return self._square * self.units
        return np.where(self.values, self.values, fill)[:, None] * self._principal[1] * self.units

    def inverse(self, fill: float = 1.0) -> Vector:
        """The inverse of `root(fill)`. An infinite fill leaves the flat directions out."""
        if self._is_firm:
            return self._inverse / self.units[:, None]
        return (self._principal[1] / self.units).T / np.where(self.values, self.values, fill)
