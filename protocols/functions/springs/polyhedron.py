"""The matrices of a quadratic program, in lengths that suit its springs. New vectors leave them as they are."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from protocols.functions.base import Vector
from protocols.functions.dense import inverse_of
from protocols.functions.program import Mask, Places
from protocols.functions.springs.scales import spread, typical

NIL = 1e-11  # of a number's terms: what is left of one that cancels
EXACT = 1e-14  # of a slack's or a slope's terms: its rounding
FIRM = 1e-4  # of a row: the least that must be left of it beside the held ones, to be held from outside


class Polyhedron:
    """Its rows are M z + c ≥ 0, or = 0 where `equal`. The Hessian is rootᵀ root, with the diagonal `bends`."""

    def __init__(self, M: Vector, equal: Mask, root: Vector, bends: Vector, pulls: Vector) -> None:
        """`pulls` is the diagonal of the springs' matrix, on the first entries."""
        self.M, self.equal, self.root, sizes = M, equal, root, np.abs(M)
        self.named, curvatures = np.zeros(len(bends), bool), bends.copy()
        self.named[: len(pulls)] = pulls > 0.0
        curvatures[: len(pulls)] += pulls
        if not curvatures.all():
            curvatures = spread(curvatures, sizes)
            curvatures = np.where(curvatures, curvatures, typical(curvatures) or 1.0)
        self.lengths = lengths = curvatures**-0.5
        self.row_sizes = (sizes * lengths).max(axis=1, initial=0.0)
        self.row_sizes[self.row_sizes == 0.0] = 1.0
        self.scaled = M * lengths / self.row_sizes[:, None]
        """M with its columns times the entries' lengths, and rows of size one."""
        self.may_have_rays = False
        """Whether some way may have no curvature, though it keeps the equations."""
        if len(free := (~self.named).nonzero()[0]):
            triangle, _, rank = _pivoted(np.concatenate((root * lengths, self.scaled[equal]))[:, free])
            self.may_have_rays = rank < len(free) or abs(triangle[rank - 1, rank - 1]) < FIRM

    def independent(self, rows: Places, along: Vector | None = None) -> Places:
        """As many of these rows as are independent, on these ways or on all."""
        if not len(rows):
            return rows
        _, order, rank = _pivoted((self.scaled[rows] if along is None else self.scaled[rows] @ along).T)
        return rows[order[:rank]]

    def without_rays(self, along: Vector) -> tuple[Vector, Vector]:
        """A face's ways, as those that have a curvature and those that have none."""
        triangle, order, rank = _pivoted(np.concatenate(((self.root * self.lengths) @ along, along[self.named])))
        kept, flat = along[:, order[:rank]], along[:, order[rank:]]
        rays = flat - kept @ (inverse_of(triangle[:rank, :rank]) @ triangle[:rank, rank:])
        return kept, rays * (np.abs(rays) > NIL)

    def rates(self, way: Vector) -> Vector:
        """At which the slacks grow along it."""
        rates = self.scaled @ way
        return rates * (np.abs(rates) > 100 * NIL) * self.row_sizes


def _pivoted(columns: Vector) -> tuple[Vector, Places, int]:
    """The QR factoring that takes the longest column first: its triangle, that order, and the rank."""
    if not columns.size:
        return columns, np.arange(columns.shape[1]), 0
    triangle, order = lapack.dgeqp3(columns)[:2]
    return triangle, order - 1, int(np.count_nonzero(np.abs(triangle.diagonal()) > 100 * NIL))
