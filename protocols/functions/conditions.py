"""The optimality conditions of a conic program, each beside the size of its own terms.

With the slack s = M z + c and the cost's slope g, the minimiser and its multipliers have

    g = Mᵀ λ          s in the cone          λ in its dual          s · λ = 0

A residual counts as zero when it is within rounding of its terms' sizes. No unit and no idle bound changes that.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.cones import Cones
from protocols.functions.program import Program
from protocols.functions.units import Parts, largest

EXACT = 1e-14  # of an equation's terms: the residual that an exact answer may have
NOISE = 1e-15  # the same, for one that is only the rounding of their sum
DENSE = 120  # variables and rows, up to which products with dense matrices are quicker


class Answer(NamedTuple):
    z: Vector
    multipliers: Vector


class Cost(NamedTuple):
    """weight · the program's cost + ½ Σ stiffness_k (z_k − centre_k)²."""

    weight: float
    stiffness: Vector
    centre: Vector


class Conditions:
    @classmethod
    def of(cls, program: Program) -> Conditions:
        n, m = program.size, program.rows
        M = program.M.sparse(m, n)
        return cls(program.P.sparse(n, n), program.q, M, program.c, Cones(program, M))

    def __init__(self, P: Any, q: Vector, M: Any, c: Vector, cones: Cones) -> None:
        m, n = M.shape
        P.eliminate_zeros()
        M.eliminate_zeros()
        self.P, self.M, self.q, self.c, self.cones = P.tocoo(), M.tocoo(), q, c, cones
        self.c_sizes = np.abs(c)
        self.bends: Vector = np.abs(P.diagonal())
        self.groups, self.linear = self.cones.groups, self.cones.linear
        self.parts = Parts(self.P, self.M, self.groups)
        self._P, self._M = (part.toarray() if n + m <= DENSE else part.tocsr() for part in (P, M))
        self._Mt, self._P_sizes, self._M_sizes = self._M.T, abs(self._P), abs(self._M)
        self._Mt_sizes = self._M_sizes.T

    def slope(self, cost: Cost, z: Vector) -> tuple[Vector, Vector]:
        """g, and the sizes of its terms. So are the other pairs."""
        weight, stiffness, centre = cost
        return weight * (self._P @ z + self.q) + stiffness * (z - centre), self.slope_sizes(cost, z)

    def slope_sizes(self, cost: Cost, z: Vector) -> Vector:
        sizes = np.abs(z)
        springs = cost.stiffness * np.maximum(sizes, np.abs(cost.centre))
        return cost.weight * (self._P_sizes @ sizes + np.abs(self.q)) + springs

    def slack(self, z: Vector) -> tuple[Vector, Vector]:
        return self._M @ z + self.c, self._M_sizes @ np.abs(z) + self.c_sizes

    def reaction(self, multipliers: Vector) -> tuple[Vector, Vector]:
        return self._Mt @ multipliers, self._Mt_sizes @ np.abs(multipliers)

    def along(self, ray: Vector) -> tuple[Vector, Vector]:
        """How the slack changes along a ray."""
        return self._M @ ray, self._M_sizes @ np.abs(ray)

    def turn(self, ray: Vector) -> tuple[Vector, Vector]:
        """How the slope of the program's own cost changes along a ray."""
        return self._P @ ray, self._P_sizes @ np.abs(ray)

    def by_cone(self, values: Vector) -> Vector:
        """For each row, the largest value in its cone."""
        return largest(values, self.groups, len(values))[self.groups]


def denoised(values: Vector, sizes: Vector, share: float = NOISE) -> Vector:
    return values * (np.abs(values) > share * sizes)
