"""One face of a polyhedron, and a quadratic's minimiser on it. `face.pyx` has the same as loops."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from protocols.functions.base import Vector
from protocols.functions.dense import inverse_of, outer_square, triangle_of
from protocols.functions.program import Places
from protocols.functions.springs.polyhedron import EXACT, FIRM, NIL, Polyhedron


def ways_of(scaled: Vector, held: Places) -> tuple[Vector, Vector]:
    """The ways along the face of these independent rows, and the way back onto it from their slacks.

    Each row is solved for the entry that moves it most easily. Elimination keeps unrelated entries apart.
    """
    count, size = len(held), scaled.shape[1]
    along, back = np.eye(size, size - count, -count), np.zeros((size, count))
    if count:
        factors, swaps, failed = lapack.dgetrf(scaled[held].T)
        if failed:
            raise ArithmeticError("the held rows depend on each other.")
        order = list(range(size))
        for k, other in enumerate(swaps.tolist()):
            order[k], order[other] = order[other], order[k]
        lower = np.tril(lapack.dtrtri(factors[:count], 1, 1)[0], -1) + np.eye(count)
        ways = factors[count:] @ lower
        along[:count] = ways.T * (np.abs(ways.T) > NIL) * -1.0
        back[order[:count]] = (inverse_of(factors[:count]) @ lower).T
        along[order] = along.copy()
    return along, back


def drift(before: Vector, now: Vector, bends: Vector) -> float:
    """How far the ratios of the curvatures have moved with the springs' pulls, which are on the first entries."""
    if np.count_nonzero((before > 0.0) != (now > 0.0)):
        return math.inf
    both = np.array((bends, bends))
    both[:, : len(now)] += before, now
    ratios = np.divide(*both[:, both[0] > 0.0])
    return float(ratios.max() / ratios.min()) if len(ratios) else 1.0


class Face:
    """The cost is ½ ‖root z + t‖² + qᵀz + ½ ‖springs (z − x) + stretch‖², and the rows are M z + c ≥ 0.

    All that follows an `aim` is about its step, which ends at the minimiser on the face.
    """

    def __init__(self, shape: Polyhedron, held: Places, along: Vector, back: Vector) -> None:
        """The ways are in the polyhedron's scaled entries."""
        self.held, self._shape, lengths = held, shape, shape.lengths[:, None]
        self.springs: Vector | None = None
        """The rows that it has been factored with."""
        self._along, self._back = along * lengths, back * lengths / shape.row_sizes[held]
        is_held = np.zeros(len(shape.M), bool)
        is_held[held] = True
        self._open, self._implied = (np.flatnonzero(kind & ~is_held) for kind in (~shape.equal, shape.equal))
        rates = shape.scaled[self._open] @ along
        self._leverage = np.abs(rates).max(axis=1, initial=0.0)
        self._rates = rates * (np.abs(rates) > 100 * NIL) * shape.row_sizes[self._open, None]
        self._bent, self._held_rows = shape.root.dot(self._along), shape.M[held]
        self._loose = ~shape.equal[held] * shape.row_sizes[held]

    def aim(self, springs: Vector, z: Vector, x: Vector, stretch: Vector, c: Vector, t: Vector, q: Vector) -> None:
        root, size = self._shape.root, len(x)
        if springs is not self.springs:
            self.springs, self._pulled = springs, springs.dot(self._along[:size])
            self._inverse = inverse_of(triangle_of(np.concatenate((self._bent, self._pulled))))
        self._z = z = z - self._back.dot(self._held_rows.dot(z) + c[self.held])
        self._c, self._t, self._q, self._rows, self._pull = c, t, q, springs, springs.dot(z[:size] - x) + stretch
        self._slope = q + (root.dot(z) + t).dot(root)
        self._slope[:size] += self._pull.dot(springs)
        self._steps = self._inverse.dot(self._slope.dot(self._along).dot(self._inverse))
        self._way = self._along.dot(self._steps)

    def point(self, share: float) -> Vector:
        """After this share of the step, which starts on the face."""
        return self._z - share * self._way

    def _slacks(self, rows: Places) -> tuple[Vector, Vector]:
        """At the step's start, with their rounding."""
        M, c = self._shape.M[rows], self._c[rows]
        return M.dot(self._z) + c, EXACT * (np.abs(M).dot(np.abs(self._z)) + np.abs(c))

    def blocking(self) -> tuple[int, float]:
        """The row that the step would break first, or −1, and the share of the step that it allows."""
        if not len(closing := np.flatnonzero((rates := self._rates.dot(self._steps)) > 0.0)):
            return -1, 1.0
        rates, (slack, noise) = rates[closing], self._slacks(rows := self._open[closing])
        shares = np.where(rates > slack + noise, np.maximum(slack, 0.0) / rates, math.inf)
        return (int(rows[k]), shares.item(k)) if shares[k := shares.argmin()] < math.inf else (-1, 1.0)

    def most_broken(self) -> int:
        """Of the rows at the step's end, or −1. It raises ArithmeticError if holding that row cannot mend it."""
        (missed, allowed), (slack, noise) = self._slacks(self._implied), self._slacks(self._open)
        excess = (self._rates.dot(self._steps) - slack - noise) / self._shape.row_sizes[self._open]
        if (np.abs(missed) <= 100.0 * allowed).all() and np.isfinite(self._way).all():
            if not (excess > 0.0).any():
                return -1
            if self._leverage[k := excess.argmax()] > FIRM:
                return int(self._open[k])
        raise ArithmeticError("the face lies outside the polyhedron.")

    def prices(self) -> Vector:
        """Of the held rows, at the step's end."""
        left = self._slope - self._bent.dot(self._steps).dot(self._shape.root)
        left[: self._rows.shape[1]] -= self._pulled.dot(self._steps).dot(self._rows)
        return left.dot(self._back)

    def released(self) -> int:
        """The place among the held rows of the one that the minimiser would most like to leave, or −1."""
        if not np.count_nonzero(self._loose) or not (prices := self.prices() * self._loose).min() < 0.0:
            return -1
        bends = np.abs(self._shape.root)
        forces = (bends.dot(np.abs(self.point(1.0))) + np.abs(self._t)).dot(bends) + np.abs(self._q)
        forces[: self._rows.shape[1]] += np.abs(self._pull).dot(np.abs(self._rows))
        prices[prices >= -EXACT * forces.dot(np.abs(self._back)) * self._loose] = 0.0
        return int(prices.argmin()) if prices.any() else -1

    def give(self, block: slice) -> Vector:
        """Among these rows of the springs."""
        return outer_square(self._pulled[block], self._inverse)
