"""The root R of a penalty matrix Γ = RᵀR, and its bytes."""

from __future__ import annotations

from protocols.algorithms.admm.penalty.matrix_kernels import unpack
from protocols.functions.base import Vector
from protocols.functions.dense import column_norms, inverse_of


class Root:
    """An upper triangular R, or its diagonal as a vector."""

    def __init__(self, values: Vector) -> None:
        self.values, self.is_full = values, values.ndim == 2
        self._inverse: Vector | None = None

    def _inverted(self) -> Vector:
        if self._inverse is None:
            self._inverse = inverse_of(self.values) if self.is_full else 1.0 / self.values
        return self._inverse

    @property
    def sizes(self) -> Vector:
        """The roots of Γ's diagonal."""
        return column_norms(self.values) if self.is_full else self.values

    def times(self, v: Vector) -> Vector:
        """R v"""
        return self.values.dot(v) if self.is_full else self.values * v

    def stretch(self, force: Vector) -> Vector:
        """R⁻ᵀ u"""
        return force.dot(self._inverted()) if self.is_full else force * self._inverted()

    def length(self, stretch: Vector) -> Vector:
        """R⁻¹ s"""
        return self._inverted().dot(stretch) if self.is_full else self._inverted() * stretch


def read_root(data: bytes, size: int) -> Root | None:
    return None if (values := unpack(data, size, 1e-120)) is None else Root(values)


def are_same(first: list[Vector], second: list[Vector]) -> bool:
    """Roots are replaced and never changed, so it asks whether they are the very same arrays."""
    if len(first) != len(second):
        return False
    for k in range(len(first)):  # noqa: SIM110  compiled, a loop is far quicker than a generator
        if first[k] is not second[k]:
            return False
    return True
