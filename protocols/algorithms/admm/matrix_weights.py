"""A matrix in place of γ, for consensus: in clique l, agent i weighs its slice with γ_i M_l.

M_l is the mean of the members' curvature matrices. As all members have the same, it cancels from the y- and u-steps
once the dual is kept as M_l⁻¹ u. So every layout moves y and u as it does with a number, and only the x-step and the
norms see a matrix:

    x ← argmin  f(x) + λ ‖x‖₁ + Σ_l γ/2 ‖x − y_l + u_l / γ‖²  in the norm of M_l

The cliques' l1 terms would not cancel, so each member bears an equal part of each, and λ is their sum.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from protocols.functions.base import Function, Vector
from protocols.functions.curvature import Spectrum, add_roots, mean_root
from protocols.functions.newton import NewtonProx
from protocols.problem import Clique
from protocols.problem.terms import CliqueTerms
from protocols.termination import FLOOR, Drift
from protocols.wire.variables import Basis

# An agent with few rows rings in the directions that it lacks, which tuning would answer with an ever smaller γ.
_LEAST_LOAD = 1.5
_LEAST_LOAD_IF_STALE = 0.2  # a Hessian that depends on x may have fallen since M was made
_MOST_GROWTH = 4.0  # of a dual, when its matrix shrinks. Past that, the dual was a guess in a flat direction


class Shape(NamedTuple):
    """One agent's curvature matrix, as a root that may have few rows or none."""

    root: Vector
    fill: float
    """The singular value, with a unit diagonal, that it asks for in the directions that no member has."""


def basis_of(shape: Shape) -> Basis:
    """With the one triangular root whose diagonal is positive, which is the same on every computer."""
    spectrum = Spectrum(shape.root)
    triangle = add_roots([spectrum.root(shape.fill) / spectrum.units])
    triangle *= np.sign(triangle.diagonal())[:, None]
    return Basis(triangle * spectrum.units, np.linalg.inv(triangle) / spectrum.units[:, None])


class _Norm(NamedTuple):
    """M_l = rootᵀ root, and the members' roots that it was made of."""

    root: Vector
    inverse: Vector
    sources: Sequence[Shape] | None
    """None while some member has not been heard, so that the members' norms differ."""


class MatrixWeights:
    def __init__(self, smooth: Function, l1: float, x: Vector) -> None:
        self._size = len(x)
        self._norms: dict[Clique, _Norm] = {}
        self.ready = False
        """Whether it has a matrix for each of the present cliques."""
        self._reach = np.abs(x)
        """The largest that each coordinate has been seen to be."""
        self.take_cost(smooth, l1, x)

    def take_cost(self, smooth: Function, l1: float, x: Vector) -> None:
        self._smooth, self._own_l1 = smooth, l1
        self.least_load = _LEAST_LOAD if smooth.constant_hessian else _LEAST_LOAD_IF_STALE
        """The least that tuning may make of γ|Q|."""
        if self.ready:
            self.renew_prox(x)

    def renew_prox(self, x: Vector) -> None:
        self.l1, self.ready = self._own_l1 + float(self._l1_parts.sum()), True
        self._prox = NewtonProx(self._smooth, self.l1, self._mean_root, self._inverse, x if self._linearise else None)

    def arrange(self, terms: Sequence[CliqueTerms], linearise: bool) -> None:
        """Take over the l1 terms of these cliques. `reweigh` must follow, or on the same cliques `renew_prox`."""
        self._terms, self._linearise, self.ready = terms, linearise, False
        self._l1_parts = np.array([each.release_l1() / len(each.clique) for each in terms])

    def reweigh(self, shapes: Mapping[str, Shape], x: Vector) -> dict[int, Vector]:
        """Take the members' newest matrices. Gives, by row, the X for which X u keeps a clique's true dual."""
        former, self._norms, changes = self._norms, {}, {}
        for row, terms in enumerate(self._terms):
            old = former.get(terms.clique)
            self._norms[terms.clique] = new = self._norm_of(terms, shapes, old)
            if old and old.sources is not None and new is not old:
                changes[row] = _conversion(old, new)
        self._roots = np.array([norm.root for norm in self._norms.values()])
        rows = self._roots.reshape(-1, self._size) / math.sqrt(len(self._roots))
        mean = Spectrum(rows)
        self._mean_root, self._inverse, self._units = mean.root(), mean.inverse(), mean.units
        self._shares = rows @ self._inverse / math.sqrt(len(self._roots))
        self.renew_prox(x)
        self._reach = np.maximum(self._reach, np.abs(x))
        return changes

    def _norm_of(self, terms: CliqueTerms, shapes: Mapping[str, Shape], old: _Norm | None) -> _Norm:
        complete = all(name in shapes for name in terms.clique)
        # A coupling that is no consensus can come with a change of graph. It keeps the plain norm.
        sources = [] if terms.l1 is None else [shapes[name] for name in terms.clique if name in shapes]
        if old and old.sources is not None:
            same = len(sources) == len(old.sources) and all(map(operator.is_, sources, old.sources))
            if same or not complete:
                return old
        spectrum = Spectrum(mean_root([each.root for each in sources], self._size))
        fill = min((each.fill for each in sources), default=1.0)
        return _Norm(spectrum.root(fill), spectrum.inverse(fill), sources if complete else None)

    def forget(self) -> None:
        """Convert no dual at the next change of each matrix."""
        self._norms = {}

    def step_x(self, x: Vector, y: Vector, u: Vector, gamma: float, alpha: float) -> Vector:
        """α is 1 / γ|Q| unless it is pinned lower, which holds x back in the norm of the mean M_l."""
        count = len(y)
        # One factor at a time: multiplied out, the matrices would square the condition number.
        pulls = np.matmul(self._roots, (y - x - u / gamma)[:, :, None])
        centre = x + alpha * gamma * count * self._inverse.dot(pulls.ravel().dot(self._shares))
        return self._prox.solve(centre, 1.0 / alpha, x)

    def squared_norms(self, block: Vector) -> list[float]:
        """For each array of one row a clique, the sum of the rows' squared norms, each in its M_l."""
        whitened = np.matmul(self._roots, block.transpose(1, 2, 0))
        return np.einsum("lkj,lkj->j", whitened, whitened).tolist()

    def drift_error(self, x: Vector, u: Vector, drift: Drift) -> float:
        """The residuals measure fitted values. This measures the coefficients, as they are and in their units."""
        floor = FLOOR * np.maximum(self._reach, np.abs(u).max(axis=0))
        size = np.maximum(np.abs(x), floor)
        plain = drift.left(None) / (float(np.linalg.norm(size)) + 1e-300)
        return max(plain, drift.left(self._units) / (float(np.linalg.norm(size * self._units)) + 1e-300))

    def cost(self, x: Vector) -> float:
        """Infinite for an agent with no rows, which has no say in the objective's accuracy."""
        return math.inf if self._smooth.hessian_samples == 0 else self._smooth.value(x)

    def true_duals(self, x: Vector, u: Vector) -> Vector:
        """The paper's u: in the plain norm, and with the slope of each clique's l1 term."""
        duals = np.einsum("lki,lk->li", self._roots, np.einsum("lkj,lj->lk", self._roots, u))
        if l1 := self.l1:
            signs = np.clip(-(self._smooth.gradient(x) + duals.sum(axis=0)) / l1, -1.0, 1.0)
            duals += self._l1_parts[:, None] * signs
        return duals


def _conversion(old: _Norm, new: _Norm) -> Vector:
    """M_new⁻¹ M_old, with its eigenvalues held below the most growth."""
    _, ratios, directions = np.linalg.svd(old.root @ new.inverse)
    return (new.inverse @ directions.T * np.minimum(ratios * ratios, _MOST_GROWTH)) @ (directions @ new.root)
