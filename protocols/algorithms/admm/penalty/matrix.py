"""A matrix in place of γ, for consensus: in clique l, agent i weighs its slice with γ_i M_l.

M_l is the mean of the members' curvature matrices. As all members have the same, it cancels from the y- and u-steps
once the dual is kept as M_l⁻¹ u. So every layout moves y and u as it does with a number, and only the x-step and the
norms see a matrix:

    x ← argmin  f(x) + λ ‖x‖₁ + Σ_l γ/2 ‖x − y_l + u_l / γ‖²  in the norm of M_l

The cliques' l1 terms would not cancel, so each member bears an equal part of each, and λ is their sum.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from protocols.algorithms.admm.penalty.matrix_kernels import pulls_on
from protocols.algorithms.admm.penalty.number import Penalty, cost_error
from protocols.algorithms.admm.residuals import Residuals
from protocols.functions.base import Vector
from protocols.functions.curvature import Spectrum, add_roots, mean_root
from protocols.functions.dense import each_times, fitted
from protocols.functions.newton import NewtonProx
from protocols.kernels import squared_norms
from protocols.problem import Clique, Share
from protocols.problem.costs import must_be_curved
from protocols.problem.terms import CliqueTerms
from protocols.termination import FLOOR, Drift
from protocols.wire.variables import Basis

# An agent with few rows rings in the directions that it lacks, which tuning would answer with an ever smaller γ.
_LEAST_LOAD = 1.5
_LEAST_LOAD_IF_STALE = 0.2  # a Hessian that depends on x may have fallen since M was made
_MOST_GROWTH = 4.0  # of a dual, when its matrix shrinks. Past that, the dual was a guess in a flat direction


@dataclass(frozen=True, eq=False)
class Shape:
    """One agent's curvature matrix, as a root that may have few rows or none."""

    root: Vector
    fill: float
    """The singular value, with a unit diagonal, that it asks for in the directions that no member has."""

    @cached_property
    def basis(self) -> Basis:
        """With the one triangular root whose diagonal is positive, which is the same on every computer."""
        spectrum = Spectrum(self.root)
        triangle = add_roots([spectrum.root(self.fill) / spectrum.units])
        triangle *= np.sign(triangle.diagonal())[:, None]
        return Basis(triangle * spectrum.units, np.linalg.inv(triangle) / spectrum.units[:, None])


class _Norm(NamedTuple):
    """M_l = rootᵀ root, and the members' roots that it was made of."""

    root: Vector
    inverse: Vector
    sources: Sequence[Shape] | None
    """None while some member has not been heard, so that the members' norms differ."""


class MatrixPenalty(Penalty):
    """γ, u and every norm are relative to the cliques' matrices."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.kind, self._is_ready = "matrix", False  # whether it has a matrix for each of the present cliques
        self._norms: dict[Clique, _Norm] = {}
        self._reach: Vector | float = 0.0  # the largest that each coordinate has been seen to be

    def take_cost(self, share: Share, linearise: bool) -> None:
        super().take_cost(share, linearise)
        self._curved, self._own_l1 = must_be_curved(self.name, share)
        self.smoothness, self.curvature = 0.0, 1.0
        self.least_load = _LEAST_LOAD if self._curved.constant_hessian else _LEAST_LOAD_IF_STALE

    def arrange(self, state: Vector) -> None:
        super().arrange(state)
        self._is_ready = False

    def renew(self, terms: Sequence[CliqueTerms], x: Vector) -> None:
        """It takes over the l1 terms of the cliques."""
        self.terms, self._l1_parts = terms, np.array([each.release_l1() / len(each.clique) for each in terms])
        self.l1 = self._own_l1 + float(self._l1_parts.sum())
        if self._is_ready:
            self._make_prox(x)

    def _make_prox(self, x: Vector) -> None:
        self._newton = NewtonProx(self._curved, self.l1, self._root, self._inverse, None if self.smooth is None else x)

    def reweigh(self, shapes: Mapping[str, Shape], x: Vector) -> dict[int, Vector]:
        """Take the members' newest matrices. Gives, by row, the X for which X u keeps a clique's true dual."""
        former, self._norms, changes = self._norms, {}, {}
        for row, terms in enumerate(self.terms):
            old = former.get(terms.clique)
            self._norms[terms.clique] = new = self._norm_of(terms, shapes, old)
            if old and old.sources is not None and new is not old:
                changes[row] = _conversion(old, new)
        self._roots = np.array([norm.root for norm in self._norms.values()])
        rows = self._roots.reshape(-1, len(x)) / math.sqrt(len(self._roots))
        mean = Spectrum(rows)
        self._root, self._inverse, self._units = mean.root(), mean.inverse(), mean.units
        self._shares = rows @ self._inverse / math.sqrt(len(self._roots))
        self._reach, self._is_ready = np.maximum(self._reach, np.abs(x)), True
        self._make_prox(x)
        return changes

    def _norm_of(self, terms: CliqueTerms, shapes: Mapping[str, Shape], old: _Norm | None) -> _Norm:
        complete = all(name in shapes for name in terms.clique)
        # A coupling that is no consensus can come with a change of graph. It keeps the plain norm.
        sources = [] if terms.l1 is None else [shapes[name] for name in terms.clique if name in shapes]
        if old and old.sources is not None and (sources == old.sources or not complete):
            return old
        spectrum = Spectrum(mean_root([each.root for each in sources], self.y.shape[1]))
        fill = min((each.fill for each in sources), default=1.0)
        return _Norm(spectrum.root(fill), spectrum.inverse(fill), sources if complete else None)

    def forget(self) -> None:
        """Convert no dual at the next change of each matrix."""
        self._norms = {}

    def step_x(self, x: Vector, gammas: Vector, alpha: float) -> Vector:
        """α is 1 / γ|Q| unless it is pinned lower, which holds x back in the norm of the mean M_l."""
        count, gamma = len(gammas), gammas.item(0)
        # One factor at a time: multiplied out, the matrices would square the condition number.
        pulls = pulls_on(x, self._roots, self.state, gamma)
        centre = fitted(x, alpha * gamma * count, self._inverse, self._shares, pulls)
        return self._newton.solve(centre, 1.0 / alpha, x)

    def norms(self, residuals: Residuals) -> tuple[float, ...]:
        residuals.scale = 0.0  # all x are alike, and neighbours that still use a number measure in other units
        return squared_norms(each_times(self._roots, self.state))

    def error_left(self, x: Vector, gamma: float, residuals: Residuals, drift: Drift, precise: bool) -> float:
        """The residuals measure fitted values. This measures the coefficients, as they are and in their units."""
        size = np.maximum(np.abs(x), FLOOR * np.maximum(self._reach, np.abs(self.u / gamma).max(axis=0)))
        plain = drift.left(None) / (float(np.linalg.norm(size)) + 1e-300)
        error = max(plain, drift.left(self._units) / (float(np.linalg.norm(size * self._units)) + 1e-300))
        if precise or self._curved.hessian_samples == 0:  # with no rows, it has no say in the objective's accuracy
            return error
        return max(error, cost_error((residuals.primal + residuals.change) / len(self.u), self._curved.value(x)))

    def way_to_own_optimum(self, x: Vector, alpha: float) -> float:
        """The true duals are summed, since only those cancel where they just go round a cycle of cliques."""
        pulls = each_times(self._roots, self.u).ravel()
        return float(np.linalg.norm(fitted(0.0 * x, len(self.u), self._inverse, self._shares, pulls)))

    def blur(self, x: Vector) -> float:
        """The last digit of the fitted values' terms. Far from zero those cancel, and an intercept magnifies it."""
        return float(np.spacing(np.linalg.norm(self._units * x)) * np.linalg.norm(self._inverse)) / 2

    def true_duals(self, x: Vector) -> Vector:
        """In the plain norm, and with the slope of each clique's l1 term."""
        if not self._is_ready:
            return self.u
        duals = np.einsum("lki,lk->li", self._roots, np.einsum("lkj,lj->lk", self._roots, self.u))
        if l1 := self.l1:
            signs = np.clip(-(self._curved.gradient(x) + duals.sum(axis=0)) / l1, -1.0, 1.0)
            duals += self._l1_parts[:, None] * signs
        return duals


def _conversion(old: _Norm, new: _Norm) -> Vector:
    """M_new⁻¹ M_old, with its eigenvalues held below the most growth."""
    _, ratios, directions = np.linalg.svd(old.root @ new.inverse)
    return (new.inverse @ directions.T * np.minimum(ratios * ratios, _MOST_GROWTH)) @ (directions @ new.root)
