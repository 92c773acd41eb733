"""A conic program, written term by term: minimise ½ zᵀ P z + qᵀ z + constant, where each M z + c lies in its cone.

It is the one form in which the library's functions, their sums and CVXPY's models meet the solvers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.functions.base import Vector

Places = NDArray[np.intp]
"""Positions in z."""

Mask = NDArray[np.bool_]

Block = tuple[Any, Places]
"""A matrix, dense or sparse, and the entries of z that it multiplies. A number or a vector stands for a diagonal."""

Kind = Literal["zero", "nonnegative", "second-order", "semidefinite", "exponential", "power"]


class Cone(NamedTuple):
    """A semidefinite cone holds the upper triangle by columns, with √2 on the entries off the diagonal."""

    kind: Kind
    rows: int
    powers: tuple[float, ...] = ()


class Entries:
    """A sparse matrix under construction. Repeated entries add up."""

    def __init__(self) -> None:
        self._parts: list[tuple[Places, Places, Vector]] = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]

    def add(self, rows: Places, block: Block, weight: float = 1.0) -> None:
        matrix, columns = block
        if hasattr(matrix, "tocoo"):
            matrix = matrix.tocoo()
            self._parts.append((rows[matrix.row], columns[matrix.col], weight * matrix.data))
        elif np.ndim(matrix) < 2:
            self._parts.append((rows, columns, np.full(len(rows), weight) * matrix))
        else:
            down, across = matrix.nonzero()
            self._parts.append((rows[down], columns[across], weight * matrix[down, across]))

    def joined(self) -> tuple[Places, Places, Vector]:
        """The rows, columns and values, to be read only."""
        if len(self._parts) > 1:
            rows, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
            self._parts = [(rows, columns, values)]
        return self._parts[0]

    def dense(self, height: int, width: int) -> Vector:
        rows, columns, values = self.joined()
        return np.bincount(rows * width + columns, values, height * width).astype(float).reshape(height, width)

    def sparse(self, height: int, width: int) -> Any:
        from scipy import sparse

        rows, columns, values = self.joined()
        return sparse.csc_matrix((values, (rows, columns)), shape=(height, width))


class Program:
    def __init__(self, size: int = 0) -> None:
        self.size, self.rows, self.constant = size, 0, 0.0
        self.P, self.M = Entries(), Entries()
        self.cones: list[Cone] = []
        self._slopes: list[tuple[Places, Vector | float]] = []
        self._offsets: list[Vector] = [np.zeros(0)]

    def variables(self, count: int) -> Places:
        self.size += count
        return np.arange(self.size - count, self.size)

    def add_quadratic(self, matrix: Any, z: Places, weight: float) -> None:
        self.P.add(z, (matrix, z), weight)

    def add_linear(self, slope: Vector | float, z: Places) -> None:
        self._slopes.append((z, slope))

    def require(self, cones: Kind | Sequence[Cone], offset: Vector, *blocks: Block) -> Places:
        """The offset plus the blocks' products lies in one cone of this kind, or in these cones. Gives the rows."""
        rows = np.arange(self.rows, self.rows + len(offset))
        if len(rows):
            for block in blocks:
                self.M.add(rows, block)
            self.rows += len(rows)
            self._offsets.append(offset)
            self.cones += [Cone(cones, len(rows))] if isinstance(cones, str) else cones
        return rows

    @property
    def q(self) -> Vector:
        total = np.zeros(self.size)
        for z, slope in self._slopes:
            np.add.at(total, z, slope)
        return total

    @property
    def c(self) -> Vector:
        return np.concatenate(self._offsets)

    def rows_in(self, *kinds: Kind) -> Mask:
        """Which rows belong to cones of these kinds."""
        chosen = np.array([cone.kind in kinds for cone in self.cones], bool)
        return chosen.repeat(np.array([cone.rows for cone in self.cones], np.intp))

    @property
    def is_polyhedral(self) -> bool:
        return bool(self.rows_in("zero", "nonnegative").all())

    @property
    def groups(self) -> Places:
        """For each row, the first row of its cone. Linear rows stand alone."""
        counts = np.array([cone.rows for cone in self.cones], np.intp)
        starts = (counts.cumsum() - counts).repeat(counts)
        return np.where(self.rows_in("zero", "nonnegative"), np.arange(self.rows), starts)

    def cones_of(self, rows: Mask) -> list[Cone]:
        """Those that these rows make up. A curved cone must have all its rows among them, or none."""
        counts = np.diff(np.append(0, rows.cumsum())[np.cumsum([0, *(cone.rows for cone in self.cones)])])
        return [cone._replace(rows=int(count)) for cone, count in zip(self.cones, counts, strict=True) if count]

    def constraints(self, rows: Mask, size: int) -> Program:
        """These rows with no cost, on the first `size` variables and the others that they name."""
        matrix = self.M.sparse(self.rows, self.size).tocsr()[rows]
        used = np.flatnonzero((matrix.getnnz(axis=0) > 0) | (np.arange(self.size) < size))
        part = Program()
        part.require(self.cones_of(rows), self.c[rows], (matrix[:, used], part.variables(len(used))))
        return part


class NoSolution(ValueError):
    """The constraints contradict each other, or the cost falls without end."""

    def __init__(self, infeasible: bool, proof: Vector | None = None) -> None:
        super().__init__(
            "it is infeasible: no point meets all its constraints. Loosen or remove one."
            if infeasible
            else "it is unbounded: its cost falls without end while x stays. Bound its other variables."
        )
        self.infeasible = infeasible
        self.proof = proof
        """The multipliers of the rows that conflict, or the direction in which the cost falls."""


def has_no_solution(error: BaseException | None) -> bool:
    """Whether constraints that contradict each other are behind this error."""
    while error is not None and not isinstance(error, NoSolution):
        error = error.__cause__ or error.__context__
    return error is not None and error.infeasible
