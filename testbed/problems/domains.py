"""Where a function is finite: by how much a point breaks its constraints, and the nearest point that meets them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from protocols.functions.active_set import ProgramProx
from protocols.functions.base import ROUNDING, Function, Vector
from protocols.functions.composite import Sum, Zero
from protocols.functions.convex import Convex
from protocols.functions.couplings import Consensus, Difference
from protocols.functions.forms import kind_of, program_of
from protocols.functions.logistic import Logistic
from protocols.functions.losses import Hinge, Huber
from protocols.functions.norms import L1, ElasticNet, L2Norm, NuclearNorm
from protocols.functions.presolve import restricting_rows
from protocols.functions.program import Mask, Program
from protocols.functions.quadratic import LeastSquares, Quadratic
from protocols.functions.scaled import Scaled
from protocols.functions.sets import AffineSet, Box, Copies, Inequalities, Simplex

_FINITE = {Zero, LeastSquares, Quadratic, Logistic, Huber, Hinge, L1, ElasticNet, L2Norm, NuclearNorm}
_SHORT_STEPS = 1e-60, 1e-30, 1e-15  # the longer ones are for a user's prox that fails on the first
_EXCESS: dict[type, Callable[[Any, Vector], Vector]] = {
    Box: lambda f, x: np.maximum(f.lower - x, x - f.upper),
    Simplex: lambda f, x: np.append(-x, abs(x.sum() - f.total)),
    AffineSet: lambda f, x: np.abs(f.matrix @ x - f.right),
    Inequalities: lambda f, x: f.matrix @ x - f.right,
    Copies: lambda f, x: np.abs(x[f.originals] - x[f.copies]),
    Consensus: lambda f, x: np.ptp(x.reshape(f.members, -1), axis=0),
}


def violation(f: Function, x: Vector) -> float:
    """The most by which x breaks a constraint of f, in that constraint's units.

    Where a constraint cannot be worked out from x alone, it is the largest entry of the way to the domain.
    """
    kind, parts = kind_of(f), _parts(f)
    if _is_finite(f):
        return 0.0
    if not np.isfinite(x).all():
        return np.nan
    if parts is not None:
        return max(violation(part, np.subtract(*x.reshape(2, -1)) if kind is Difference else x) for part in parts)
    if kind in _EXCESS:
        return float(_EXCESS[kind](f, x).max(initial=0.0))
    return _domain(f, len(x)).violation(x) if kind is Convex else float(np.abs(_short_prox(f, x) - x).max())


def onto_domain(f: Function, x: Vector) -> Vector:
    """The nearest point at which f is finite. It is x itself if f has no constraints."""
    kind, parts = kind_of(f), _parts(f)
    if _is_finite(f) or not np.isfinite(x).all():
        return x
    if parts and kind is Difference:
        gap = np.subtract(*x.reshape(2, -1))
        move = 0.5 * (onto_domain(parts[0], gap) - gap)
        return x + np.concatenate((move, -move))
    if parts and len(parts) == 1:
        return onto_domain(parts[0], x)
    if parts or kind is Convex:
        return _domain(f, len(x)).project(x)
    if kind in _EXCESS:
        return (Consensus(f.members) if isinstance(f, Consensus) else f).prox(x, 1.0)
    return _short_prox(f, x)


def _parts(f: Any) -> list[Function] | None:
    """The functions with constraints that it is made of. None if it is made of no others."""
    kind = kind_of(f)
    if kind not in (Sum, Scaled, Difference):
        return None
    parts = f.terms if kind is Sum else [f.inner]
    return [part for part in parts if not _is_finite(part)]


def _is_finite(f: Function) -> bool:
    return kind_of(f) in _FINITE or (f.smoothness is not None and f.offers("gradient")) or _parts(f) == []


def _short_prox(f: Function, x: Vector) -> Vector:
    for step in _SHORT_STEPS[:-1]:
        with suppress(Exception), np.errstate(all="ignore"):  # if the last step fails too, that is reported
            if np.isfinite(moved := _moved(f, x, step)).all():
                return moved
    return _moved(f, x, _SHORT_STEPS[-1])


def _moved(f: Function, x: Vector, step: float) -> Vector:
    """An exact projection leaves its own answer alone. What an inexact one does to that is no measure of x."""

    def prox(point: Vector) -> Vector:
        return np.asarray(f.prox(point.copy(), step), float).reshape(x.shape)

    moved = prox(x)
    noise = 4.0 * np.abs(prox(moved) - moved) if np.isfinite(moved).all() and (moved != x).any() else 0.0
    return np.where(np.abs(moved - x) <= ROUNDING * np.abs(x) + noise, x, moved)


class _Domain:
    """The rows of a function's conic form that restrict x. Its solvers leave the function's warm start alone."""

    def __init__(self, program: Program, size: int) -> None:
        self._program, self._size, self._restricting = program, size, restricting_rows(program, size)
        matrix = program.M.sparse(program.rows, program.size).tocsr()
        plain = program.rows_in("zero", "nonnegative") & (matrix[:, size:].getnnz(axis=1) == 0)
        self._rows, self._offsets, self._equal = matrix[plain, :size], program.c[plain], program.rows_in("zero")[plain]
        self._others = self._restricting & ~plain

    def violation(self, x: Vector) -> float:
        way = np.abs(self._onto_others(x) - x).max() if self._others.any() else 0.0
        return float(self._excess(x).max(initial=way))

    def project(self, x: Vector) -> Vector:
        return self._onto_all(x) if self._others.any() or (self._excess(x) > 0.0).any() else x

    def _excess(self, x: Vector) -> Vector:
        levels = self._rows @ x + self._offsets
        return np.where(self._equal, np.abs(levels), -levels)

    @cached_property
    def _onto_all(self) -> Callable[[Vector], Vector]:
        return self._projection(self._restricting)

    @cached_property
    def _onto_others(self) -> Callable[[Vector], Vector]:
        return self._projection(self._others)

    def _projection(self, rows: Mask) -> Callable[[Vector], Vector]:
        solver = ProgramProx(self._program.constraints(rows, self._size), self._size)
        return lambda x: solver.prox(x, 1.0)


_DOMAINS: WeakKeyDictionary[Function, dict[int, _Domain]] = WeakKeyDictionary()


def _domain(f: Function, size: int) -> _Domain:
    known = _DOMAINS.setdefault(f, {})
    if size not in known:
        known[size] = _Domain(program_of(f, size), size)
    return known[size]
