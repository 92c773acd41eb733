"""What the solvers ask of a convex function.

Every function has a value. It needs a prox, or a gradient with its smoothness, or both. Arguments are flat
float64 vectors. A method never changes its argument, and the caller may keep what it returns.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


class Function:
    """A proper, closed, convex function. Subclass it and override what applies."""

    size: int | None = None
    """The length of its argument, or None if any length will do."""

    smoothness: float | None = None
    """The Lipschitz constant of the gradient, or None if it has no gradient."""

    curvature: float = 0.0
    """The mean curvature (trace of the Hessian / size), or 0 if it has none."""

    def value(self, x: Vector) -> float:
        """The finite part of f(x). A constraint adds nothing here: it acts through the prox."""
        raise NotImplementedError

    def prox(self, v: Vector, step: float) -> Vector:
        """argmin of f(x) + ‖x − v‖² / (2 step)."""
        raise NotImplementedError

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        """argmin of f(x) + Σ (x_k − v_k)² / (2 steps_k). In a clique, steps is constant over each member."""
        raise NotImplementedError

    def gradient(self, x: Vector) -> Vector:
        """∇f(x)."""
        raise NotImplementedError

    def offers(self, method: str) -> bool:
        """Whether `prox`, `weighted_prox` or `gradient` can be called."""
        return getattr(type(self), method) is not getattr(Function, method)

    def __add__(self, other: Function) -> Function:
        from protocols.functions.composite import Sum

        return Sum(self, other)
