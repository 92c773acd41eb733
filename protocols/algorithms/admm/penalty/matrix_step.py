"""A penalty of one matrix for each of an agent's cliques, over the entries that the clique's coupling names:

    x ← argmin  f(x) + Σ_l [u_lᵀ x + ½ ‖R_l (x − y_l)‖²]

Other entries have no penalty. Every size is in the matrices' norms, and so has the unit of the costs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from protocols.algorithms.admm.penalty.first_matrices import own_optimum
from protocols.algorithms.admm.penalty.gauge import Gauge
from protocols.algorithms.admm.penalty.matrix_kernels import added, stretches
from protocols.algorithms.admm.penalty.number import Penalty
from protocols.algorithms.admm.penalty.priced import PriceWeight
from protocols.algorithms.admm.penalty.root import Root, are_same
from protocols.algorithms.admm.penalty.steering import Steering
from protocols.algorithms.admm.penalty.weight import Weight, roots_of
from protocols.algorithms.admm.residuals import Residuals
from protocols.functions.base import Vector
from protocols.functions.dense import joined
from protocols.functions.program import Places
from protocols.functions.springs import Examined
from protocols.functions.springs.base import Form, Springs, Sprung
from protocols.problem.guards import attempt, blame
from protocols.termination import Drift


class MatrixStep(Penalty):
    """What it does in each round. `CliqueMatrices` sets it up."""

    def __init__(self, name: str, tolerance: float) -> None:
        Penalty.__init__(self, name)
        self.kind, self._owner, self.gauge = "matrix", f"agent {name}", Gauge(tolerance)
        self._is_first, self._is_ready, self._is_priced, self.smooth = True, False, False, None
        self._counted = np.zeros(0)
        self._sprung: Sprung | None = None
        self._roots: list[Vector] = []  # those that `_springs` were made of
        self._bound: list[tuple[Places, Vector]] = []  # the spring that stands in for a smooth part
        self._blocks: list[slice] = []
        self.entries: list[Places] = []
        self.weights: list[Weight] = []
        self._rough: Examined
        self._form: Form
        self._bound_root: Root
        self._steering: Steering

    def _prepared(self) -> Sprung:
        """The cost as it is now. It goes on from the former one."""
        if self._sprung is None or not self._is_ready:
            known = self._known_curvatures, self._form, self._sprung
            self._sprung = attempt(self._owner, "examining its cost", self._rough.sprung, *known)
            self._is_ready, self._is_attached = True, False
        return self._sprung

    def _known_curvatures(self) -> Vector:
        return self.gauge.curvatures

    def step_x(self, x: Vector, gammas: Vector, alpha: float) -> Vector:
        try:
            if self._is_first and self.smooth is None:
                x = self.y[:] = own_optimum(self._prepared(), self.gauge.curvatures, x)
            self._is_first = False
            return self._move(x)
        except Exception as error:
            blame(self._owner, "its cost's prox", error)

    def _move(self, x: Vector) -> Vector:
        sprung = self._sprung if self._sprung is not None and self._is_ready else self._prepared()
        roots = roots_of(self.weights)
        if not are_same(roots, self._roots):
            blocks = [(self.entries[row], root) for row, root in enumerate(roots)]
            self._roots, self._springs, self._is_attached = roots, Springs(blocks + self._bound, len(x)), False
        if not self._is_attached:
            sprung.attach(self._springs)
            self._is_attached = True
        stretch = stretches(roots, self.entries, x, self.state)
        if self.smooth is not None:
            stretch = joined((stretch, self._bound_root.stretch(self.smooth.gradient(x))))
        self._last = sprung, x, stretch, (moved := sprung.move(x, stretch))
        self.gauge.take_step(moved, self._counted, self._springs.pulls)
        return moved

    def _gives(self, turn: int) -> Callable[[slice], Vector]:
        sprung, x, stretch, moved = self._last
        try:
            return sprung.gives(x, stretch, moved, turn)
        except Exception as error:
            blame(self._owner, "its cost's prox", error)

    def norms(self, residuals: Residuals) -> tuple[float, ...]:
        residuals.peak = 0.0
        return self.gauge.measure()

    def learn(self, gives: dict[int, Vector | None], turn: int, most: float) -> None:
        """Move the matrices of the cliques that have moved. `gives` has their y-steps' Jacobians."""
        own = None
        if self._is_priced:
            PriceWeight.compare(cast("list[PriceWeight]", self.weights))
        for row, give in gives.items():
            weight = self.weights[row]
            if (residuals := self._steering.residuals(row, weight.root)) is None:
                continue
            if give is not None:
                own = self._gives(turn) if own is None else own
                give = self._rough.shaping(added(give, own(self._blocks[row])))
            weight.learn(residuals[0], residuals[1], give, most)

    def error_left(self, x: Vector, gamma: float, residuals: Residuals, drift: Drift, precise: bool) -> float:
        return self.gauge.error_left(x, residuals, drift)

    def way_to_own_optimum(self, x: Vector, alpha: float) -> float:
        """Its residuals have no origin, so they need no other length."""
        return math.inf
