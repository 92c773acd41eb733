"""Checks on what a function is built from. Each `what` reads like "LeastSquares: F"."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np

from protocols.functions.base import Vector

LARGEST = 1e100
"""Sums of squares of larger numbers come close to overflowing."""

_SHAPES = {0: "one number", 1: "a vector", 2: "a matrix", 3: "matrices of one shape"}


def array(what: str, given: Any, *ranks: int, infinite: bool = False) -> Vector:
    """A float64 copy of `given`, which has one of these numbers of axes. Sparse matrices become dense."""
    if hasattr(given, "toarray"):
        given = given.toarray()
    try:
        if given is None or np.iscomplexobj(given):
            raise TypeError
        result = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{what} must be {_shapes(ranks)}, and hold real numbers only.") from None
    if result.ndim not in ranks:
        raise ValueError(f"{what} must be {_shapes(ranks)}, but its shape is {result.shape}.")
    most = math.inf if infinite else LARGEST
    if not (np.vdot(result, result) <= most or np.abs(result).max() <= most):  # the first is quicker, and seldom fails
        allowed = "numbers, not NaN" if infinite else f"finite numbers, at most {LARGEST:g} in size"
        raise ValueError(f"{what} must hold {allowed}.")
    return result


def _shapes(ranks: tuple[int, ...]) -> str:
    return " or ".join(_SHAPES[rank] for rank in ranks)


def non_negative(what: str, given: Any) -> float:
    """One finite number that is at least zero."""
    if type(given) is float and 0.0 <= given <= LARGEST:
        return given
    number = float(array(what, given, 0))
    if number < 0.0:
        raise ValueError(f"{what} must be at least 0, not {number:g}.")
    return number


def positive(what: str, given: Any) -> float:
    if not (number := non_negative(what, given)):
        raise ValueError(f"{what} must be above 0.")
    return number


def count(what: str, given: Any) -> int:
    """A whole number that is at least one."""
    if (type(given) is not int and not isinstance(given, Integral)) or int(given) < 1:
        raise ValueError(f"{what} must be a whole number of at least 1, not {given!r}.")
    return int(given)


def system(owner: str, matrix: Any, vector: Any, names: str = "Ft", keep_sparse: bool = False) -> tuple[Any, Vector]:
    """A matrix with at least one column, and a vector with one number for each of its rows."""
    left = _sparse(f"{owner}: {names[0]}", matrix) if keep_sparse else array(f"{owner}: {names[0]}", matrix, 2)
    right = array(f"{owner}: {names[1]}", vector, 1)
    if left.shape[1] == 0:
        raise ValueError(f"{owner}: {names[0]} must have at least one column.")
    if (rows := left.shape[0]) != len(right):
        raise ValueError(
            f"{owner}: {names[0]} has {rows} rows, but {names[1]} has {len(right)} numbers. Give one for each row."
        )
    return left, right


def _sparse(what: str, given: Any) -> Any:
    """A float64 copy, stored by rows."""
    matrix = given.tocsr(copy=True)
    matrix.data = array(what, matrix.data, 1)
    matrix.sum_duplicates()
    return matrix


def chosen_rows(given: Any, samples: int) -> tuple[Any, float]:
    """The places of some rows, and how many of all the rows each stands for."""
    rows = np.atleast_1d(given)
    if not samples and not rows.size:
        return rows.astype(int), 0.0
    if rows.ndim != 1 or rows.dtype.kind not in "iu" or not rows.size or not 0 <= rows.min() <= rows.max() < samples:
        raise ValueError(f"gradient_on: the rows must be one or more whole numbers from 0 to {samples - 1}.")
    return rows, samples / len(rows)


def has_ones(features: Vector) -> bool:
    """Whether some column is all ones."""
    return bool(len(features) and 1.0 in features[0].tolist() and (features == 1.0).all(axis=0).any())
