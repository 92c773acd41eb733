"""Constraints. The value of each is zero, and its prox is the projection onto its set."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from protocols.functions import arguments
from protocols.functions.active_set import ProgramProx
from protocols.functions.base import ROUNDING, Function, Vector
from protocols.functions.batches import Batch
from protocols.functions.loops import onto_simplices
from protocols.functions.program import NoSolution, Places, Program
from protocols.functions.projection import Projection
from protocols.functions.remembering import remembered

_CONSISTENT = 1e-10  # of its terms: the most by which an equation that follows from others may differ from them
_SMALL, _MARGIN = 10_000, 1e-8  # numbers in a matrix, up to which a point is tried; how far inside it is to lie

_pseudo_inverse = remembered(np.linalg.pinv)


class _Set(Function):
    def value(self, x: Vector) -> float:
        return 0.0

    def prox(self, v: Vector, step: float) -> Vector:
        return self.weighted_prox(v, np.ones(len(v)))


class Box(_Set):
    """lower ≤ x ≤ upper. Each bound is one number or a vector, and may be infinite."""

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self.lower = arguments.array("Box: lower", lower, 0, 1, infinite=True)
        self.upper = arguments.array("Box: upper", upper, 0, 1, infinite=True)
        sizes = {len(bound) for bound in (self.lower, self.upper) if bound.ndim}
        if len(sizes) > 1:
            raise ValueError(f"Box: lower has {len(self.lower)} numbers, but upper has {len(self.upper)}.")
        if ((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)).any():
            raise ValueError("Box: no number lies between lower and upper, so the box is empty.") from NoSolution(True)
        self.size = sizes.pop() if sizes else None

    def prox(self, v: Vector, step: float) -> Vector:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        return self.prox(v, 1.0)


class Simplex(_Set):
    """x ≥ 0 and Σ x = total.

    The projection is max(v − level · steps, 0). With the entries in falling order of v / steps, the level is
    the largest of those that would bring the first k entries to the total.
    """

    def __init__(self, total: float = 1.0) -> None:
        self.total = arguments.non_negative("Simplex: total", total)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        order = (v / steps).argsort()[::-1]
        levels = (v[order].cumsum() - self.total) / steps[order].cumsum()
        return np.maximum(v - levels.max() * steps, 0.0)

    @classmethod
    def batch(cls, functions: Sequence[Simplex]) -> Batch:
        totals = np.array([function.total for function in functions])
        return lambda points, steps: onto_simplices(points, steps, totals)


class AffineSet(_Set):
    """A x = b. Equations may repeat each other, but must not contradict each other."""

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        matrix, right = arguments.system("AffineSet", A, b, "Ab")
        self.matrix, self.right, self.size = matrix, right, matrix.shape[1]
        self._ones = np.ones(self.size)
        self._projection = Projection(matrix, right, self._ones)
        form, x = self._projection.echelon, np.zeros(self.size)
        x[form.basic] = form.offsets
        missed, sizes = np.abs(matrix @ x - right), np.abs(matrix) @ form.offset_sizes + np.abs(right)
        if (missed > _CONSISTENT * sizes)[~form.independent].any():
            cause = "AffineSet: A x = b has no solution, since its equations contradict each other."
            raise ValueError(cause) from NoSolution(True)
        self.equations = matrix[form.independent], right[form.independent]
        """Those that do not follow from earlier ones."""

    def prox(self, v: Vector, step: float) -> Vector:
        return self._projection.nearest(v, self._ones)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        return self._projection.nearest(v, steps)


class Inequalities(_Set):
    """A x ≤ b."""

    size: int

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self.matrix, self.right = arguments.system("Inequalities", A, b, "Ab")
        self.size = self.matrix.shape[1]
        try:
            if not self._is_plainly_feasible():
                self.prox(np.zeros(self.size), 1.0)
        except NoSolution:
            raise ValueError("Inequalities: A x ≤ b has no solution, since its rows contradict each other.") from None

    def _is_plainly_feasible(self) -> bool:
        """The least squares point meets independent rows, and lies between pairs of limits. It saves a solver."""
        A, b = self.matrix, self.right
        if not 0 < A.size <= _SMALL:
            return False
        x = _pseudo_inverse(A).dot(b - _MARGIN * (1.0 + np.abs(b)))
        return bool((A.dot(x) + self.size * ROUNDING * np.abs(A).dot(np.abs(x)) <= b).all())

    @cached_property
    def _solver(self) -> ProgramProx:
        program = Program()
        self.constrain(program, program.variables(self.size))
        return ProgramProx(program, self.size)

    def constrain(self, program: Program, x: Places) -> None:
        program.require("nonnegative", self.right, (-self.matrix, x))

    def prox(self, v: Vector, step: float) -> Vector:
        return self._solver.prox(v, 1.0)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        return self._solver.prox(v, steps)


class Copies(_Set):
    """On a link, each member's copy of the other's variable equals that variable. The class is a coupling rule.

    An agent's x is its own variable, then a copy of each neighbour's in the order of `sorted(links)`, and then any
    private numbers. Each variable has this `length`. Without it, there are no private numbers.
    """

    def __init__(self, members: Sequence[Any], length: int | None = None) -> None:
        if len(members) > 2:
            raise ValueError("Copies couples pairs of agents. Give the Problem pairwise=True.")
        shortest = max(members[0].dimension // (1 + len(members[0].links)), 1)
        block = np.arange(shortest if length is None else arguments.count("Copies: length", length))
        for member in members:
            spare = member.dimension - len(block) * (1 + len(member.links))
            if spare < 0 or (spare and length is None):
                raise ValueError(
                    f"Copies: agent {member.name} has {member.dimension} numbers and {len(member.links)} links. Give "
                    "each agent length * (1 + len(links)) numbers. If it has more, give Copies the length."
                )
        self.size = sum(member.dimension for member in members)
        self.originals = self.copies = block[:0]
        if len(members) == 2 and members[1].name in members[0].links:  # nobody has copies for a link that came later
            first, second = members
            here, there = (1 + sorted(a.links).index(b.name) for a, b in ((first, second), (second, first)))
            self.originals = np.concatenate((block, first.dimension + block))
            self.copies = np.concatenate((first.dimension + there * len(block) + block, here * len(block) + block))

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        ours, theirs, x = self.originals, self.copies, v.copy()
        x[ours] = x[theirs] = v[ours] + (v[theirs] - v[ours]) * steps[ours] / (steps[ours] + steps[theirs])
        return x
