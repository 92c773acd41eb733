"""An agent's part A x − b of a total, and the x with which it answers prices on that part."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from protocols.functions import Function, Vector
from protocols.functions.active_set import ProgramProx
from protocols.functions.forms import NoForm, program_of, write, writes
from protocols.functions.program import Places, Program
from protocols.problem.costs import parts

_MOST_STEPS, _EXACT = 200, 1e-14

Prox = Callable[[Vector, Vector], Vector]


@dataclass(frozen=True)
class Total:
    """It unpacks as (A, b). A is an array or a CSR matrix."""

    A: Any
    b: Vector
    at_most: bool

    def __iter__(self) -> Iterator[Any]:
        return iter((self.A, self.b))


class Lifted(Function):
    """f(x) as a function of (x, r), where r = A x − b. If it `has_slack`, r may also be more."""

    def __init__(self, cost: Function, total: Total, owner: str, has_slack: bool = False) -> None:
        self.has_slack = has_slack
        self.cost, self.total, (self._A, self._b), (self._height, self._size) = cost, total, total, total.A.shape
        self.size, self._whole = self._size + self._height, parts(cost, self._size, False, owner)[0]
        self._rows, self._columns = self._A.nonzero()
        self._values = np.asarray(self._A[self._rows, self._columns]).ravel()[: len(self._rows)]
        self._is_entrywise = bool(np.diff(self._rows).all()) and not has_slack
        """Whether no row names two entries. The step is then the cost's own prox."""
        sizes = np.abs(self._values)
        self._loads = sizes * np.bincount(self._rows, sizes)[self._rows]  # Gershgorin's bound, which is then exact
        self._last: Vector | None = None

    def excess(self, x: Vector) -> Vector:
        return np.bincount(self._rows, self._values * x[self._columns], self._height) - self._b

    def with_slack(self, x: Vector, aim: Vector) -> Vector:
        """The r for this x that is nearest to the aim."""
        return np.maximum(self.excess(x), aim) if self.has_slack else self.excess(x)

    def value(self, x: Vector) -> float:
        return self.cost.value(x[: self._size])

    def prox(self, v: Vector, step: float) -> Vector:
        return self.weighted_prox(v, np.full(len(v), step))

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        own = self._size
        x = self.respond(v[:own], steps[:own], -v[own:] / steps[own:], 1.0 / steps[own:])
        return np.concatenate((x, self.with_slack(x, v[own:])))

    def respond(self, centre: Vector, steps: Vector, prices: Vector, weights: Vector) -> Vector:
        """argmin of f(x) + pricesᵀ r + ½ Σ weights_k r_k² + Σ (x_j − centre_j)² / (2 steps_j)."""
        rows, columns, values, size = self._rows, self._columns, self._values, self._size
        if not self._is_entrywise and (solve := self._lifted):
            return solve(np.concatenate((centre, -prices / weights)), np.concatenate((steps, 1.0 / weights)))[:size]

        def slope(x: Vector) -> Vector:
            pushes = prices + weights * self.with_slack(x, -prices / weights)
            return np.bincount(columns, values * pushes[rows], size) + (x - centre) / steps

        bends = 1.0 / steps + np.bincount(columns, weights[rows] * self._loads, size)
        if self._is_entrywise and (solve := self._weighted_prox):
            return solve(centre - slope(centre) / bends, 1.0 / bends)
        return self._descend(slope, float(bends.max()), centre)

    @cached_property
    def _weighted_prox(self) -> Prox | None:
        if self._size == 1:
            return lambda v, steps: self._whole.prox(v, steps.item())
        return self._whole.weighted_prox if self._whole.offers("weighted_prox") else self._solver(self.cost, self._size)

    @cached_property
    def _lifted(self) -> Prox | None:
        return self._solver(self, self._size + self._height)

    def _solver(self, f: Function, size: int) -> Prox | None:
        """None for a user's own cost, and for a smooth one that is no quadratic, which descends sooner."""
        if self.cost.smoothness is not None and not self.cost.constant_hessian:
            return None
        try:
            return ProgramProx(program_of(f, size), size).prox
        except NoForm:
            return None

    def _descend(self, slope: Callable[[Vector], Vector], bound: float, centre: Vector) -> Vector:
        """Accelerated proximal gradient steps on the cost plus a quadratic whose curvature is within the `bound`.

        They start from the last answer if that is nearer, so what one call leaves undone the next goes on with.
        """

        def step(x: Vector) -> Vector:
            return self._whole.prox(x - slope(x) / bound, 1.0 / bound)

        starts = [(start, step(start)) for start in (centre, self._last) if start is not None]
        (ahead, x), age = min(starts, key=lambda pair: math.dist(*pair)), 0
        previous = ahead
        for _ in range(_MOST_STEPS):
            if not np.abs(x - ahead).max() > _EXACT * np.abs(x).max():
                break
            age = age + 1 if (x - ahead).dot(x - previous) > 0.0 else 0
            ahead = x + age / (age + 3) * (x - previous)
            previous, x = x, step(ahead)
        self._last = x.copy()
        return x


@writes(Lifted)
def _write(f: Lifted, program: Program, z: Places, weight: float) -> None:
    x, r = np.split(z, [f.total.A.shape[1]])
    program.require("nonnegative" if f.has_slack else "zero", f.total.b, (-f.total.A, x), (1.0, r))
    write(f.cost, program, x, weight)
