"""Triangles and products of small matrices, as formulas. `dense.pyx` has the same as loops."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.elimination import triangular_root as triangular_root
from protocols.functions.program import Places


def triangle_of(rows: Vector) -> Vector:
    """An upper triangular T with TᵀT = rowsᵀ rows. There are at least as many rows as columns."""
    from scipy.linalg import lapack

    size = rows.shape[1]
    return lapack.dgeqrf(rows)[0][:size] * upper(size) if size else rows[:0]


def inverse_of(triangle: Vector) -> Vector:
    """It reads only the upper triangle, and gives back a singular one as it is."""
    from scipy.linalg import lapack

    return lapack.dtrtri(triangle)[0] * upper(len(triangle)) if len(triangle) else triangle


def outer_square(left: Vector, right: Vector) -> Vector:
    """H Hᵀ, for H = left right"""
    half = left.dot(right)
    return half.dot(half.T)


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


@lru_cache(256)
def upper(size: int) -> np.ndarray:
    return np.asfortranarray(~np.tri(size, size, -1, bool))
