"""What the step asks of a penalty, and the penalty that is one number for each agent:

    x ← prox of α f¹ at  x − α (∇f²(x) + Σ_l [u_l + γ (x − y_l)])

Algorithm 1 has no f². On uneven data, x creeps along the flattest direction so slowly that the quicker directions hide
it until after the residuals are small. The slope that is left, divided by the agent's own curvature, shows it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from protocols.algorithms.admm.penalty.evenness import LARGEST_MATRIX, has_uneven_rows
from protocols.algorithms.admm.residuals import Residuals
from protocols.functions import Zero
from protocols.functions.base import Vector
from protocols.functions.curvature import Spectrum
from protocols.functions.probing import WayToOptimum
from protocols.kernels import coupling_step, squared_norms
from protocols.problem import Share
from protocols.problem.costs import curved_parts, parts
from protocols.problem.terms import CliqueTerms
from protocols.termination import Drift

_COST_MARGIN = 5.0  # the cost's error is a sum over slow modes, as that of x is


class Penalty:
    def __init__(self, name: str) -> None:
        self.name, self.kind, self.least_load = name, "scalar", 0.0
        """`least_load` is the least that tuning may make of γ|Q|."""

    def take_cost(self, share: Share, linearise: bool) -> None:
        """`renew` follows."""
        self.share, self._way, self._is_examined = share, WayToOptimum(share.cost), False
        rough, self.smooth = parts(share.cost, share.dimension, linearise, f"agent {self.name}")
        self._prox, self.has_prox = rough.prox, type(rough) is not Zero
        self.smoothness = (self.smooth.smoothness or 0.0) if self.smooth else 0.0
        self.curvature = float(share.cost.curvature)

    def arrange(self, state: Vector) -> None:
        """`state` stays the member's y, u, x − y and last change of y, with one row a clique. `renew` follows."""
        self.state, self.y, self.u = state, state[0], state[1]

    def renew(self, terms: Sequence[CliqueTerms], x: Vector) -> None:
        self.terms = terms

    def step_x(self, x: Vector, gammas: Vector, alpha: float) -> Vector:
        self._v, self._alpha = coupling_step(x, self.y, self.u, gammas, alpha), alpha
        if self.smooth is not None:
            self._v -= alpha * self.smooth.gradient(x)
        return self._prox(self._v, alpha)

    def norms(self, residuals: Residuals) -> tuple[float, ...]:
        """The squared ones of the four parts of the state."""
        return squared_norms(self.state)

    def error_left(self, x: Vector, gamma: float, residuals: Residuals, drift: Drift, precise: bool) -> float:
        """The most that the drift of x and the agent's own curvature show."""
        self._examine(x)
        size = residuals.extent()
        error = drift.left(None) / size
        if self._spectrum is not None:
            error = max(error, self._newton_error(x, drift, size, *self._spectrum))
        if self._misfit is not None and not precise and all(terms.l1 is not None for terms in self.terms):
            cost, root = self._misfit
            whitened = np.concatenate(self.state[2:]).dot(root.T).ravel()
            error = max(error, cost_error(float(whitened.dot(whitened)) / len(self.y), cost.value(x)))
        return error

    def _examine(self, x: Vector) -> None:
        """The Hessian is taken once, when x has nearly stopped. Rows that x cannot fit give the cost a scale."""
        if not self._is_examined:
            self._is_examined, self._misfit, self._spectrum = True, None, None
            if len(x) <= LARGEST_MATRIX and (found := curved_parts(self.share, f"agent {self.name}")):
                cost, root = found[0], found[0].hessian_root(x)
                self._misfit = (cost, root) if (cost.hessian_samples or 0) > len(x) else None
                if has_uneven_rows(cost, len(x)):
                    self._spectrum = (spectrum := Spectrum(root)).inverse(math.inf), spectrum.units

    def _newton_error(self, x: Vector, drift: Drift, size: float, inverse: Vector, units: Vector) -> float:
        """The length of a Newton step, over `size`. Also that and the drift with each feature in its own units."""
        slope = (self._v - x) / self._alpha + self.u.sum(axis=0)  # what is left of ∂f + Σ u
        step = inverse @ ((slope if self.smooth is None else slope + self.smooth.gradient(x)) @ inverse)
        weighted = max(float(np.linalg.norm(units * step)), drift.left(units))
        weighted_size = max(float(np.linalg.norm(units * x)), size * float(units.min()))
        return max(float(np.linalg.norm(step)) / size, weighted / weighted_size)

    def way_to_own_optimum(self, x: Vector, alpha: float) -> float:
        """An agent whose cost leads nowhere goes by its couplings' costs."""
        if way := self._way.from_point(x, alpha):
            return way
        pulls = zip(np.linalg.norm(self.u, axis=1).tolist(), (terms.stiffness for terms in self.terms), strict=True)
        return max((pull / stiffness for pull, stiffness in pulls if stiffness), default=0.0)

    def blur(self, x: Vector) -> float:
        return 0.0

    def true_duals(self, x: Vector) -> Vector:
        """The paper's u."""
        return self.u


def cost_error(unrest: float, cost: float) -> float:
    """The cost's relative error, from the squared residuals in the Hessian's norm.

    Where the targets are large and the fit is close, a small error in x is a large one in the cost.
    """
    return _COST_MARGIN * unrest / (abs(cost) + 1e-300)
