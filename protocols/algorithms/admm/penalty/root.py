"""The root R of a penalty matrix Γ = RᵀR, and its bytes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from protocols.algorithms.admm.penalty.matrix_kernels import pack, unpack
from protocols.functions.base import Vector
from protocols.functions.dense import inverse_of


class Root:
    """An upper triangular R, or its diagonal as a vector."""

    def __init__(self, values: Vector) -> None:
        self.values, self.is_full = values, values.ndim == 2

    @cached_property
    def _inverse(self) -> Vector:
        return inverse_of(self.values) if self.is_full else 1.0 / self.values

    @cached_property
    def sizes(self) -> Vector:
        """The roots of Γ's diagonal."""
        return np.sqrt(np.square(self.values).sum(axis=0)) if self.is_full else self.values

    def times(self, v: Vector) -> Vector:
        """R v"""
        return self.values.dot(v) if self.is_full else self.values * v

    def force(self, stretch: Vector) -> Vector:
        """Rᵀ s"""
        return stretch.dot(self.values) if self.is_full else stretch * self.values

    def stretch(self, force: Vector) -> Vector:
        """R⁻ᵀ u"""
        return force.dot(self._inverse) if self.is_full else force * self._inverse

    def length(self, stretch: Vector) -> Vector:
        """R⁻¹ s"""
        return self._inverse.dot(stretch) if self.is_full else self._inverse * stretch

    @property
    def packed(self) -> bytes:
        return pack(self.values)

    @classmethod
    def read(cls, data: bytes, size: int) -> Root | None:
        return None if (values := unpack(data, size, 1e-120)) is None else cls(values)
