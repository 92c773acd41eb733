"""Triangles and products of small matrices, as formulas. `dense.pyx` has the same as loops."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.elimination import triangular_root as triangular_root
from protocols.functions.program import Places


def triangle_of(rows: Vector) -> Vector:
    """An upper triangular T with TᵀT = rowsᵀ rows. There are at least as many rows as columns."""
    return np.asarray(np.linalg.qr(rows, mode="r"), float) if rows.size else rows[:0]


def inverse_of(triangle: Vector) -> Vector:
    """It reads only the upper triangle, and gives back a singular one as it is."""
    triangle = np.triu(triangle)
    return np.asarray(np.linalg.inv(triangle), float) if triangle.diagonal().all() else triangle


def axes_of(square: Vector) -> tuple[Vector, Vector]:
    """An invertible matrix's singular values, in any order, and its right singular vectors as rows."""
    return np.linalg.svd(square)[1:]


def each_times(matrices: Vector, vectors: Vector) -> Vector:
    """Each square matrix times its own vector. Axes of `vectors` before those two have the same matrices."""
    return np.matmul(matrices, vectors[..., None])[..., 0]


def outer_square(left: Vector, right: Vector) -> Vector:
    """H Hᵀ, for H = left right"""
    half = left.dot(right)
    return half.dot(half.T)


def fitted(x: Vector, factor: float, inverse: Vector, shares: Vector, pull: Vector) -> Vector:
    """x + factor · inverse sharesᵀ pull. For rows = shares inverse⁻¹ with orthonormal shares, that is least squares."""
    return x + factor * inverse.dot(pull.dot(shares))


def moved_by(x: Vector, matrix: Vector, new: Vector, old: Vector) -> Vector:
    """x + matrix (new − old)"""
    return x + matrix.dot(new - old)


def column_norms(rows: Vector) -> Vector:
    return np.sqrt(np.einsum("ij,ij->j", rows, rows))


def joined(vectors: Sequence[Vector]) -> Vector:
    return np.concatenate(vectors)


def block_rows(blocks: Sequence[tuple[Places, Vector]], size: int) -> tuple[Vector, Vector]:
    """The blocks one below the other, each in its own columns, and the squared length of each column.

    A vector stands for a diagonal.
    """
    rows, end = np.zeros((sum(len(block) for _, block in blocks), size)), 0
    for columns, block in blocks:
        rows[end : (end := end + len(block)), columns] = block if block.ndim == 2 else np.diag(block)
    return rows, np.einsum("ij,ij->j", rows, rows)


def clipped(v: Vector, lower: Vector, higher: Vector) -> Vector:
    """As many of its first entries as there are bounds."""
    return np.minimum(np.maximum(v[: len(lower)], lower), higher)


def largest(numbers: Vector) -> float:
    """Of their absolute values. It is 0 of none, and NaN if any is."""
    return float(np.abs(numbers).max(initial=0.0))
