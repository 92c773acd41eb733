"""What the solvers ask of a convex function.

Every function has a value. It needs a prox, or a gradient with its smoothness, or both. A smooth one may also
offer its Hessian. Arguments are flat float64 vectors.
The library's methods never change an argument, and the caller may keep what they return. A user's may do either, so
sums, differences and guards hand them copies.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float64]
Rows = ArrayLike
"""The places of some rows of data, from 0."""

ROUNDING = 4.0 * float(np.finfo(float).eps)
"""What a few operations lose, as a share of their terms."""

_COST = {"value", "gradient", "prox"}
_NOT_INHERITED = {"hessian": _COST, "matrix_prox": _COST, "named_entries": _COST, "weighted_prox": {"prox"}}
"""By a subclass that overrides any of these."""


class Function:
    """A proper, closed, convex function. Subclass it and override what applies."""

    size: int | None = None
    """The length of its argument, or None if any length will do."""

    smoothness: float | None = None
    """The Lipschitz constant of the gradient, or None if it has no gradient."""

    curvature: float = 0.0
    """The mean curvature (trace of the Hessian / size), or 0 if it has none."""

    samples: int | None = None
    """How many rows of data it sums over, if it offers `gradient_on`."""

    hessian_samples: int | None = None
    """How many rows of data its Hessian sums over, if it is such a sum."""

    has_intercept: bool = False
    """Whether one of those rows' features is 1 in all of them."""

    constant_hessian: bool = False
    """Whether its Hessian is the same everywhere."""

    _make_sum: ClassVar[Callable[[Function, Function], Function]]  # `Sum`, which is a subclass, and so sets this
    _make_multiple: ClassVar[Callable[[Function, float], Function]]
    __array_ufunc__ = None  # or a numpy number times a function would make an array of functions

    def value(self, x: Vector) -> float:
        """The finite part of f(x). A constraint adds nothing here: it acts through the prox."""
        raise NotImplementedError

    def prox(self, v: Vector, step: float) -> Vector:
        """argmin of f(x) + ‖x − v‖² / (2 step)."""
        raise NotImplementedError

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        """argmin of f(x) + Σ (x_k − v_k)² / (2 steps_k)."""
        raise NotImplementedError

    def matrix_prox(self, v: Vector, root: Vector) -> Vector:
        """argmin of f(x) + ½ ‖root (x − v)‖², for an invertible, upper triangular root."""
        raise NotImplementedError

    def bends_at(self, x: Vector, root: Vector) -> Vector | None:
        """A root of the Hessian at that prox's last answer, with a kink far steeper than `root`. None if unknown."""
        return None

    def named_entries(self, size: int) -> ArrayLike:
        """The places in x that it depends on. As a coupling, it is then told nothing of the others."""
        raise NotImplementedError

    def gradient(self, x: Vector) -> Vector:
        """∇f(x)."""
        raise NotImplementedError

    def gradient_on(self, x: Vector, rows: Rows) -> Vector:
        """∇f(x) as these rows estimate it: their terms count `samples` / len(rows) times, and all others once."""
        raise NotImplementedError(f"{type(self).__name__} is no smooth sum over rows of data.")

    def hessian(self, x: Vector) -> Vector:
        """∇²f(x), as a square matrix. Override this or `hessian_root`."""
        if not _offers(type(self), "hessian_root"):
            raise NotImplementedError
        root = self.hessian_root(x)
        return root.T @ root

    def hessian_root(self, x: Vector) -> Vector:
        """Any R with RᵀR = ∇²f(x). It keeps twice the digits of the Hessian itself."""
        return root_of(self.hessian(x))

    def offers(self, method: str) -> bool:
        """Whether one of the methods above can be called."""
        return _offers(type(self), method)

    def __add__(self, other: Function) -> Function:
        return Function._make_sum(self, other)

    def __radd__(self, other: Any) -> Function:
        """For `sum`, which starts from 0."""
        return self if isinstance(other, int) and not other else Function._make_sum(other, self)

    def __mul__(self, factor: float) -> Function:
        return Function._make_multiple(self, factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Function:
        return self * (1.0 / divisor)


def _has_method(kind: type, method: str) -> bool:
    if method not in _NOT_INHERITED:
        return getattr(kind, method) is not getattr(Function, method)
    names = ("hessian", "hessian_root") if method == "hessian" else (method,)
    for base in kind.__mro__:
        own = vars(base)
        if base is not Function and any(callable(own.get(name)) for name in names):
            return True
        if own.keys() & _NOT_INHERITED[method]:
            break
    return False


_offers: Callable[[type, str], bool] = lru_cache(maxsize=1024)(_has_method)


def root_of(matrix: Vector) -> Vector:
    """R with RᵀR = the matrix, which must be symmetric with no negative eigenvalue."""
    matrix = np.asarray(matrix, float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise ValueError(f"a Hessian must be a square matrix of finite numbers. This one has shape {matrix.shape}.")
    lengths = np.sqrt(np.abs(matrix.diagonal()))
    units = np.where(lengths, lengths, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(units, units))
    if values[0] < -1e-6 * max(values[-1], 1.0):
        raise ValueError("the Hessian has a negative eigenvalue, so the cost is not convex.")
    kept = values > 1e-14 * values[-1]
    return np.sqrt(values[kept])[:, None] * vectors.T[kept] * lengths
