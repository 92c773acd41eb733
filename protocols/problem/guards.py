"""Calls users' code, and checks what it returns. Every error names the agent or clique."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from protocols.errors import ProblemError
from protocols.functions import L1, Consensus, LeastSquares, Logistic, Quadratic, Zero
from protocols.functions.base import Function, Vector
from protocols.functions.dense import largest

_UNGUARDED = (LeastSquares, Quadratic, Logistic, L1, Consensus, Zero)  # hot, and with no code of a user's
_DIVERGING = 1e100  # an argument past this is no fault of the function's


def attempt(owner: str, what: str, call: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's code."""
    try:
        return call(*arguments)
    except Exception as error:
        blame(owner, what, error)


def blame(owner: str, what: str, error: Exception) -> NoReturn:
    """Raise an error of a user's code anew, unless it names its place already."""
    if isinstance(error, ProblemError):
        raise error
    raise ProblemError(f"{owner}: {what} raised {type(error).__name__}: {error}") from error


def as_vector(owner: str, what: str, result: Any, size: int | None) -> Vector:
    vector: Vector = attempt(owner, f"reading the numbers of {what}", np.asarray, result, np.float64)
    if vector.ndim != 1 or (size is not None and len(vector) != size):
        wanted = "a flat vector" if size is None else f"shape ({size},)"
        raise ProblemError(f"{owner}: {what} has shape {vector.shape}, where {wanted} is needed.")
    return vector


class Guarded(Function):
    """Checks what a function returns. The function sees only copies, and may use its own array again."""

    def __init__(self, inner: Function, owner: str) -> None:
        self._inner, self._owner = inner, owner
        self.size, self.smoothness, self.curvature = inner.size, inner.smoothness, inner.curvature
        self.hessian_samples, self.constant_hessian = inner.hessian_samples, inner.constant_hessian
        self.has_intercept = inner.has_intercept is True

    def offers(self, method: str) -> bool:
        return self._inner.offers(method)

    def value(self, x: Vector) -> float:
        return attempt(self._owner, "its cost's value", lambda: float(self._inner.value(x.copy())))

    def prox(self, v: Vector, step: float) -> Vector:
        return self._checked("its cost's prox", self._inner.prox, v, step)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        return self._checked("its cost's weighted prox", self._inner.weighted_prox, v, np.array(steps))

    def matrix_prox(self, v: Vector, root: Vector) -> Vector:
        return self._checked("its cost's matrix prox", self._inner.matrix_prox, v, root.copy())

    def bends_at(self, x: Vector, root: Vector) -> Vector | None:
        return attempt(self._owner, "its cost's bends", self._inner.bends_at, x, root)

    def named_entries(self, size: int) -> ArrayLike:
        what = "its cost's named entries"
        places = attempt(self._owner, what, lambda: np.array(list(self._inner.named_entries(size))))  # type: ignore[arg-type]
        if places.size and (
            places.ndim != 1 or places.dtype.kind not in "iu" or not 0 <= places.min() <= places.max() < size
        ):
            raise ProblemError(f"{self._owner}: {what} must be whole numbers from 0 to {size - 1}.")
        return np.unique(places)

    def gradient(self, x: Vector) -> Vector:
        return self._checked("its cost's gradient", self._inner.gradient, x)

    def hessian_root(self, x: Vector) -> Vector:
        if not largest(x) < _DIVERGING:
            x = np.zeros(len(x))
        root: Vector = attempt(
            self._owner, "its cost's Hessian", lambda: np.array(self._inner.hessian_root(x.copy()), float)
        )
        if root.ndim != 2 or root.shape[1] != len(x) or not np.isfinite(root).all():
            raise ProblemError(f"{self._owner}: its cost's Hessian must be a finite {len(x)} x {len(x)} matrix.")
        return root

    def _checked(self, what: str, method: Callable[..., Vector], v: Vector, *rest: Any) -> Vector:
        if not largest(v) < _DIVERGING:
            return v
        result = as_vector(self._owner, what, attempt(self._owner, what, method, v.copy(), *rest), len(v))
        if not largest(result) < np.inf:
            raise ProblemError(f"{self._owner}: {what} returned NaN or infinity for finite input.")
        return result.copy()


def guard(function: Function, owner: str) -> Function:
    return function if type(function) in _UNGUARDED else Guarded(function, owner)
