"""The prox of a smooth cost plus an l1 term in the norm of a matrix, by Newton's method."""

from __future__ import annotations

import numpy as np

from protocols.functions.base import Function, Vector
from protocols.functions.curvature import add_roots
from protocols.functions.dense import largest
from protocols.functions.lasso import lasso
from protocols.functions.logistic import Logistic, Whitened

_MOST_STEPS = 100
_DONE = 1e-7  # a relative step, after which the error is about its square
_ROUNDING = 1e-12  # of the cost: a smaller gain cannot be seen in its value
_SLACK = 1.2  # on the root of a Hessian that serves as a bound
RIDGE = 1e-14  # on a unit diagonal. It shortens steps, and does not move the point that they reach


class NewtonProx:
    """argmin of f(x) + l1 ‖x‖₁ + weight/2 ‖T (x − centre)‖², for a square T.

    Every step starts from the true gradient at the present x, so rounding in the matrices does not move the answer.
    With a point `linearise_at`, f is replaced by a quadratic that lies above it along the step, and one step is taken.
    """

    def __init__(
        self, smooth: Function, l1: float, root: Vector, inverse: Vector, linearise_at: Vector | None = None
    ) -> None:
        self._smooth, self._l1, self._root, self._inverse = smooth, l1, root, inverse
        self.size = len(root)
        self._one_step = smooth.constant_hessian or linearise_at is not None
        self._metric = root.T @ root if l1 else None
        self._whitened = None
        if type(smooth) is Logistic and not (l1 or self._one_step):
            self._whitened = Whitened(smooth, root, inverse)
        if self._one_step:
            self._bound = smooth.hessian_root(np.zeros(self.size) if linearise_at is None else linearise_at)
            self._bound = self._bound * (1.0 if smooth.constant_hessian else _SLACK)
            self._take_curvature(self._bound)

    def solve(self, centre: Vector, weight: float, start: Vector) -> Vector:
        if not largest(centre) < 1e150:  # the run is diverging
            return centre
        if self._whitened is not None:
            return self._whitened.prox(centre, weight, start)
        if self._smooth.constant_hessian:
            return start + self._step(start, centre, weight)[0]
        if self._one_step:
            return self._bounded_step(start, centre, weight)
        x, cost = start, self._cost(start, centre, weight)
        for _ in range(_MOST_STEPS):
            self._take_curvature(self._smooth.hessian_root(x))
            step, slope = self._step(x, centre, weight)
            gain = -float(slope @ step) - self._l1 * float(np.abs(x + step).sum() - np.abs(x).sum())
            reach = np.linalg.norm(self._root @ step)
            before, cost = cost, self._cost(x + step, centre, weight)
            while gain > _ROUNDING * abs(before) and not cost <= before - 0.1 * gain:
                step, gain = 0.5 * step, 0.5 * gain
                cost = self._cost(x + step, centre, weight)
            x = x + step
            if not reach > _DONE * np.linalg.norm(self._root @ x) or not gain > _ROUNDING * abs(before):
                break
        return x

    def _bounded_step(self, x: Vector, centre: Vector, weight: float) -> Vector:
        """The bound starts from the Hessian at one point, and takes in the secant of any step that meets more."""
        gradient = self._smooth.gradient(x)
        for _ in range(_MOST_STEPS):
            step = self._step(x, centre, weight)[0]
            turn = self._smooth.gradient(x + step) - gradient
            met = float(turn @ step)
            rounding = _ROUNDING * np.linalg.norm(self._root @ x)
            if not met > np.square(self._bound @ step).sum() or np.linalg.norm(self._root @ step) <= rounding:
                break
            self._bound = _SLACK * add_roots((self._bound, turn[None] / np.sqrt(met)))
            self._take_curvature(self._bound)
        return x + step

    def _cost(self, x: Vector, centre: Vector, weight: float) -> float:
        gap = self._root @ (x - centre)
        return self._smooth.value(x) + self._l1 * float(np.abs(x).sum()) + 0.5 * weight * float(gap @ gap)

    def _take_curvature(self, root: Vector) -> None:
        if self._metric is not None:
            self._hessian, self._weight = root.T @ root, 0.0
            return
        # In this basis TᵀT is the identity and the Hessian is diagonal, so a new weight needs no new solve.
        whitened = root @ self._inverse
        if self._one_step:  # the small values must be right too, and the SVD keeps twice their digits
            _, values, vectors = np.linalg.svd(whitened, full_matrices=len(whitened) < self.size)
            self._bends, self._basis = np.pad(values * values, (0, self.size - len(values))), self._inverse @ vectors.T
        else:
            values, vectors = np.linalg.eigh(whitened.T @ whitened)
            self._bends, self._basis = np.maximum(values, 0.0), self._inverse @ vectors

    def _step(self, x: Vector, centre: Vector, weight: float) -> tuple[Vector, Vector]:
        """The step to the minimiser of the quadratic model at x, and the model's slope."""
        slope = self._smooth.gradient(x) + weight * self._root.dot(x - centre).dot(self._root)
        if self._metric is None:
            return self._basis.dot(slope.dot(self._basis) / (-weight - self._bends)), slope
        if weight != self._weight:
            whole = self._hessian + weight * self._metric
            self._weight, self._units = weight, np.sqrt(whole.diagonal())
            self._scaled = whole / np.outer(self._units, self._units) + RIDGE * np.eye(self.size)
        return sparse_step(self._scaled, self._units, slope, x, self._l1), slope


def sparse_step(scaled: Vector, units: Vector, slope: Vector, x: Vector, l1: float) -> Vector:
    """The d that minimises slope·d + ½ dᵀ H d + l1 ‖x + d‖₁. `scaled` is H over `units`, with a unit diagonal."""
    return lasso(scaled, slope / units, x * units, l1 / units) / units - x
