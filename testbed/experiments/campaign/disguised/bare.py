"""A formula as a user's own `Function`, with a value and a prox and nothing else.

A trial must not fail through this prox, so it is exact for steps of any length. It is taken in the twin's
coordinates, where each entry has a step of its own.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from protocols.functions import L1, Consensus, Function, L2Norm, NuclearNorm
from testbed.experiments.campaign.disguised.disguise import Coordinates
from testbed.experiments.campaign.disguised.terms import NORMS, Formula, Term, bounds_and_rows, multiplied_out
from testbed.experiments.campaign.optimum import Array

_ROUNDING = 1e-13  # by which both sides of a tie between two faces may seem wrong

Face = tuple[int, ...]
"""For each entry, −1 or 1 at a bound and 0 between. Last, 1 if the row holds as an equation."""


def has_bare_prox(formula: Formula, coordinates: Coordinates) -> bool:
    """The nuclear norm has no closed prox on entries in different units."""
    return all(term.kind != "nuclear" for term in formula.terms) or not np.ptp(coordinates.unit)


class Bare(Function):
    def __init__(self, formula: Formula, coordinates: Coordinates, factor: float, constant: float) -> None:
        self._formula, self._coordinates, self._factor, self._constant = formula, coordinates, factor, constant
        D, terms, self.size = formula.D, formula.terms, len(coordinates.unit)
        self._steps = factor / coordinates.unit**2
        self._is_direct = np.array_equal(D, np.eye(self.size))
        self._inner = _norm_prox(*terms) if terms and terms[0].kind in NORMS else _Polyhedral(terms, len(D)).prox

    def value(self, x: Array) -> float:
        z = self._formula.D @ self._coordinates.plain(x)
        return self._factor * (sum(term.value(z) for term in self._formula.terms) + self._constant)

    def prox(self, v: Array, step: float) -> Array:
        start, steps, D = self._coordinates.plain(v), step * self._steps, self._formula.D
        if self._is_direct:
            x = self._inner(start, steps)
        else:
            z, pooled = D @ start, (D * D) @ steps
            x = start + steps * (((self._inner(z, pooled) - z) / pooled) @ D)
        return np.where(x == start, v, self._coordinates.disguised(x))


def _norm_prox(term: Term) -> Callable[[Array, Array], Array]:
    """The term's M is the identity."""
    if term.kind == "nuclear":
        nuclear = NuclearNorm(term.weight, term.width)
        return lambda v, steps: nuclear.prox(v, steps[0])
    if term.kind == "same":
        return Consensus(len(term.b) // term.width, term.weight).weighted_prox
    return (L1(term.weight, term.b) if term.kind == "l1" else L2Norm(term.weight)).weighted_prox


class _Polyhedral:
    """A quadratic within bounds, and at most one other row. Its prox looks for the face that holds the answer."""

    def __init__(self, terms: Sequence[Term], size: int) -> None:
        self._P, self._q, _ = multiplied_out(terms, size)
        self._lower, self._upper, rows = bounds_and_rows(terms, size)
        self._is_separable = not rows and not np.triu(self._P, 1).any()
        (row,) = rows or [Term("at most", np.zeros((1, size)), np.ones(1))]
        (self._a,), (self._b,), self._is_equation = row.M, row.b, row.kind == "equal"
        ends = zip(np.isfinite(self._lower), np.isfinite(self._upper), strict=True)
        self._choices = [[0, *[-1] * int(low), *[1] * int(high)] for low, high in ends]
        self._choices.append([1] if self._is_equation else [0, 1])
        self._face: Face = (0,) * size + (int(self._is_equation),)
        self._one = np.eye(size)

    def prox(self, v: Array, steps: Array) -> Array:
        if self._is_separable or not np.isfinite(v).all():
            x = (v - steps * self._q) / (1.0 + steps * self._P.diagonal())
        else:
            x = self._search(v, 1.0 / steps)
        return np.minimum(np.maximum(x, self._lower), self._upper)

    def _search(self, v: Array, weights: Array) -> Array:
        """Mends the worst fault of the last face, again and again. If that goes in a circle, it tries them all."""
        face, tried = self._face, dict[Face, tuple[float, Array]]()
        while face not in tried:
            x, faults = self._on(face, v, weights)
            k = int(faults.argmax())
            if faults[k] <= 0.0:
                self._face = face
                return x
            tried[face] = faults[k], x
            side = 0 if face[k] else -1 if k < len(x) and x[k] < self._lower[k] else 1
            face = (*face[:k], side, *face[k + 1 :]) if side in self._choices[k] else face
        if not min(fault for fault, _ in tried.values()) <= _ROUNDING:
            for face in itertools.product(*self._choices):
                x, faults = self._on(face, v, weights)
                tried[face] = faults.max(), x
        self._face = min(tried, key=lambda face: tried[face][0])
        return tried[self._face][1]

    def _on(self, face: Face, v: Array, weights: Array) -> tuple[Array, Array]:
        """The least point of a face's span, and how far each entry and the row are from being rightly placed."""
        P, a, sides, held = self._P, self._a, np.array(face[:-1]), face[-1]
        free, stiffness = sides == 0, P.diagonal() + weights
        x, Z = np.where(free, v, np.where(sides < 0, self._lower, self._upper)), self._one
        if held:
            # The row is met through the entry that yields most, so that no large terms cancel.
            p = int((free * a * a / stiffness).argmax())
            if not (free[p] and a[p]):
                return x, np.append(np.where(a, np.inf, 0.0), np.inf)
            x[p] = 0.0
            x[p] = (self._b - a @ x) / a[p]
            Z, free[p] = Z.copy(), False
            Z[p] = -a / a[p]
        if free.any():
            Z = Z[:, free] / np.sqrt(stiffness[free])
            reduced = Z.T @ (P @ Z + weights[:, None] * Z)
            for _ in range(2):  # from a far v, the first step loses digits
                x = x - Z @ np.linalg.solve(reduced, (P @ x + self._q + weights * (x - v)) @ Z)
        slope = P @ x + self._q + weights * (x - v)
        if held:
            price = -slope[p] / a[p]
            slope, last = slope + price * a, 0.0 if self._is_equation else -price * abs(a[p]) / stiffness[p]
        else:
            last = a @ x - self._b
        outside = np.maximum(self._lower - x, x - self._upper)
        return x, np.append(np.where(sides, sides * slope / stiffness, outside), last)
