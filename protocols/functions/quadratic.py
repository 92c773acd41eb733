"""Quadratic costs. Each is factored once, so that a prox with a new step needs no new solve."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from protocols.functions import arguments
from protocols.functions.base import Function, Rows, Vector, root_of
from protocols.functions.batches import Batch
from protocols.functions.curvature import with_ridge
from protocols.functions.graded import Graded, longest_plain_steps
from protocols.functions.linear_models import DenseLoss, SparseLeastSquares
from protocols.functions.loops import ridge_steps
from protocols.functions.remembering import remembered
from protocols.kernels import ridge_step, spectral_step

_ROUNDED = 1e-10  # of a matrix with a unit diagonal: how far it may be from symmetric and semidefinite


class Factors(NamedTuple):
    """The thin singular value decomposition F = basis · rows, in which `rows` is Σ Vᵀ."""

    basis: Vector
    rows: Vector
    squares: Vector
    """Of the singular values, falling."""

    @classmethod
    def of(cls, matrix: Vector) -> Factors:
        """Each column of `rows` is as accurate as that column of F, however the columns' sizes differ.

        Of a stack of matrices, it gives stacks.
        """
        if matrix.shape[-2] > matrix.shape[-1]:
            span, triangle = np.linalg.qr(matrix)
            basis, rows, squares = cls.of(np.asarray(triangle, float))
            return cls(span @ basis, rows, squares)
        basis, values, _ = np.linalg.svd(matrix, full_matrices=False)
        return cls(basis, basis.swapaxes(-1, -2) @ matrix, values * values)


_factors_of = remembered(Factors.of)


class LeastSquares(DenseLoss):
    """½ ‖F x − t‖² + l2/2 ‖x‖². F may have no rows.

    With W = Σ Vᵀ and p = Uᵀ t from F's decomposition, and l2 = 0, the prox is
    v − Wᵀ (W v − p) / (σ² + 1/step).
    """

    size: int
    constant_hessian = True
    sparse = SparseLeastSquares

    def __init__(self, F: ArrayLike, t: ArrayLike, l2: float = 0.0) -> None:
        features, target = arguments.system("LeastSquares", F, t)
        factors = Factors(*map(np.array, _factors_of(features)))  # copies, since some methods hand them out
        self._prepare(factors, target, arguments.non_negative("LeastSquares: l2", l2))
        self.has_intercept = arguments.has_ones(features)

    @classmethod
    def factored(cls, factors: Factors, target: Vector) -> LeastSquares:
        """One of many costs with the same F, which share its factors."""
        cost = cls.__new__(cls)
        cost._prepare(factors, target, 0.0)
        return cost

    @classmethod
    def several(cls, F: Sequence[ArrayLike], t: Sequence[ArrayLike], l2: float) -> list[LeastSquares]:
        """One cost for each F and its t, which have one shape. Small ones take half the time that they would apart."""
        features, targets = arguments.array("LeastSquares: F", F, 3), arguments.array("LeastSquares: t", t, 2)
        if targets.shape != features.shape[:2] or not features.size:
            raise ValueError("LeastSquares: each F needs rows and columns, and a t with one number for each row.")
        l2, costs = arguments.non_negative("LeastSquares: l2", l2), [cls.__new__(cls) for _ in targets]
        ones = (features == 1.0).all(axis=1).any(axis=1).tolist()
        for cost, target, has_ones, *factors in zip(costs, targets, ones, *Factors.of(features), strict=True):
            cost._prepare(Factors(*factors), target, l2)
            cost.has_intercept = has_ones
        return costs

    def _prepare(self, factors: Factors, target: Vector, l2: float) -> None:
        basis, self._rows, self._squares = factors
        self._basis, self._given, self.samples = basis, target, len(target)
        self._target = target.dot(basis)
        unexplained = target - basis.dot(self._target)
        self._floor = 0.5 * float(unexplained.dot(unexplained))
        self._l2 = l2
        self.hessian_samples, self.size = len(target), self._rows.shape[1]
        self.smoothness = (self._squares.item(0) if len(self._squares) else 0.0) + l2
        self.curvature = float(np.add.reduce(self._squares)) / self.size + l2

    @cached_property
    def _longest(self) -> tuple[float, float]:
        return longest_plain_steps(np.square(self._rows).sum(axis=0), self._squares)

    @cached_property
    def _graded(self) -> Graded:
        return Graded.of_squares(self._rows, self._target)

    def value(self, x: Vector) -> float:
        residual = self._rows.dot(x) - self._target
        total = 0.5 * float(residual.dot(residual)) + self._floor
        return total + 0.5 * self._l2 * float(x.dot(x)) if self._l2 else total

    def gradient(self, x: Vector) -> Vector:
        residual = self._rows.dot(x)
        residual -= self._target
        slope = residual.dot(self._rows)
        if self._l2:
            slope += self._l2 * x
        return slope

    def gradient_on(self, x: Vector, rows: Rows) -> Vector:
        rows, weight = arguments.chosen_rows(rows, len(self._given))
        chosen = self._basis[rows]
        residual = chosen.dot(self._rows.dot(x)) - self._given[rows]
        return weight * residual.dot(chosen).dot(self._rows) + self._l2 * x

    def hessian_root(self, x: Vector) -> Vector:
        return with_ridge(self._rows, self._l2)

    def eigenvalues(self) -> Vector:
        """Of the Hessian, falling, and no more of them than F has rows."""
        return self._squares + self._l2 if self._l2 else self._squares

    def prox(self, v: Vector, step: float) -> Vector:
        if self._l2:
            v, step = v / (1.0 + step * self._l2), 1.0 / (1.0 / step + self._l2)
        if step > self._longest[0]:
            return self._graded.prox(v, step)
        return ridge_step(v, self._rows, self._target, self._squares, 1.0 / step)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        shrink = 1.0 / (1.0 + steps * self._l2)
        centre, steps = v * shrink, steps * shrink
        if steps.max() > self._longest[1]:
            return self._graded.prox(centre, steps)
        gain = self._rows * steps
        system = gain.dot(self._rows.T) + np.eye(len(gain))
        return centre - np.linalg.solve(system, self._rows.dot(centre) - self._target).dot(gain)

    @classmethod
    def batch(cls, functions: Sequence[LeastSquares]) -> Batch | None:
        if len({function._rows.shape for function in functions}) > 1 or not all(f._longest[0] for f in functions):
            return None
        rows, l2 = _stack([f._rows for f in functions]), np.array([[[f._l2]] for f in functions])
        target, squares = np.array([[f._target] for f in functions]), np.array([[f._squares] for f in functions])

        return _batch(functions, lambda points, steps: ridge_steps(points, steps, rows, target, squares, l2))


class Quadratic(Function):
    """½ xᵀ P x + qᵀ x + constant, for a symmetric P with no negative eigenvalue."""

    size: int
    constant_hessian = True

    def __init__(self, P: ArrayLike, q: ArrayLike | None = None, constant: float = 0.0) -> None:
        matrix = arguments.array("Quadratic: P", P, 2)
        self._values, self._vectors = semidefinite("Quadratic: P", matrix)
        self.size = len(matrix)
        self._matrix, self._linear = arguments.system(
            "Quadratic", 0.5 * (matrix + matrix.T), np.zeros(self.size) if q is None else q, "Pq"
        )
        self._constant = float(arguments.array("Quadratic: constant", constant, 0))
        self.smoothness = float(self._values[-1])
        self.curvature = float(self._values.mean())
        self._longest = longest_plain_steps(self._matrix.diagonal(), self._values)

    @cached_property
    def _graded(self) -> Graded:
        return Graded.of_quadratic(self._matrix, self._linear)

    def value(self, x: Vector) -> float:
        return float(x.dot(0.5 * self._matrix.dot(x) + self._linear)) + self._constant

    def gradient(self, x: Vector) -> Vector:
        return self._matrix.dot(x) + self._linear

    def hessian(self, x: Vector) -> Vector:
        return self._matrix.copy()

    def hessian_root(self, x: Vector) -> Vector:
        try:
            return root_of(self._matrix)
        except ValueError:  # a tiny diagonal entry of P makes its rounding look like a negative eigenvalue
            return np.sqrt(self._values)[:, None] * self._vectors.T

    def prox(self, v: Vector, step: float) -> Vector:
        if step > self._longest[0]:
            return self._graded.prox(v, step)
        return spectral_step(v, self._vectors, self._values, self._linear, step)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        if steps.max() > self._longest[1]:
            return self._graded.prox(v, steps)
        return np.asarray(np.linalg.solve(self._matrix + np.diag(1.0 / steps), v / steps - self._linear), float)

    @classmethod
    def batch(cls, functions: Sequence[Quadratic]) -> Batch | None:
        if len({function.size for function in functions}) > 1 or not all(f._longest[0] for f in functions):
            return None
        vectors = _stack([f._vectors for f in functions])
        values, linear = np.array([[f._values] for f in functions]), np.array([[f._linear] for f in functions])

        def prox(points: Vector, steps: Vector) -> Vector:
            steps = steps[:, :, None]
            return (points / steps - linear) @ vectors / (values + 1.0 / steps) @ vectors.swapaxes(-1, -2)

        return _batch(functions, prox)


def _stack(matrices: Sequence[Vector]) -> Vector:
    """A matrix that all share is not copied."""
    return matrices[0] if all(matrix is matrices[0] for matrix in matrices) else np.array(matrices)


def _batch(functions: Sequence[Function], with_one_step: Batch) -> Batch:
    """The factors serve one step for each function. Members with steps of their own need a solve each."""

    def prox(points: Vector, steps: Vector) -> Vector:
        if points.shape[1] == 1:
            return with_one_step(points, steps)
        rows = zip(functions, points, steps.repeat(points.shape[2], axis=1), strict=True)
        return np.reshape([f.weighted_prox(v.ravel(), betas) for f, v, betas in rows], points.shape)

    return prox


def semidefinite(what: str, matrix: Vector) -> tuple[Vector, Vector]:
    """The rising eigenvalues and the eigenvectors of a matrix that must be positive semidefinite."""
    if matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"{what} must be square, but its shape is {matrix.shape}.")
    # Each entry is judged beside its own row's and column's diagonal, but may also be the rounding of the largest.
    units = np.sqrt(np.abs(matrix.diagonal()) + 1e-4 * np.abs(matrix).max()) + (not matrix.any())
    scaled = matrix / np.outer(units, units)
    if np.abs(scaled - scaled.T).max() > _ROUNDED:
        raise ValueError(f"{what} must be symmetric.")
    values, vectors, used = np.zeros(len(matrix)), np.eye(len(matrix)), np.flatnonzero(matrix.any(axis=0))
    values[used], vectors[np.ix_(used, used)] = np.linalg.eigh(matrix[np.ix_(used, used)])  # the rest stay unmixed
    if values.min() < 0.0 and np.linalg.eigvalsh(scaled)[0] < -_ROUNDED:
        raise ValueError(f"{what} has the negative eigenvalue {values.min():.3g}, so the cost is not convex.")
    order = values.argsort(kind="stable")
    return np.maximum(values[order], 0.0), np.ascontiguousarray(vectors[:, order])
