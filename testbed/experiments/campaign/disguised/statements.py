"""The three ways to state a formula in disguise: by the library's functions, in CVXPY, and as a bare prox."""

from __future__ import annotations

import importlib
from collections.abc import Sequence

import numpy as np

from protocols import functions
from protocols.functions import Function
from testbed.experiments.campaign.disguised.bare import Bare, has_bare_prox
from testbed.experiments.campaign.disguised.disguise import Coordinates, disguised_terms
from testbed.experiments.campaign.disguised.keys import Keys
from testbed.experiments.campaign.disguised.terms import (
    CONSTRAINTS,
    NORMS,
    Formula,
    Term,
    bounds_and_rows,
    multiplied_out,
)


def stated(keys: Keys, owner: str, formula: Formula, coordinates: Coordinates, constant: float = 0.0) -> Function:
    """What the library lacks, such as a norm of entries in different units, becomes a prox, or else a `Convex`."""
    size = len(coordinates.unit)
    if keys.stated == "library" and (found := _by_library(keys, owner, formula, coordinates, constant)):
        return found
    if keys.stated != "convex" and has_bare_prox(formula, coordinates):
        return Bare(formula, coordinates, keys.factor, constant)
    terms = [part for term in formula.on_x() for part in term.split_same()]
    return _in_cvxpy(keys, disguised_terms(keys, owner, terms, coordinates), size, keys.factor * constant)


def _in_cvxpy(keys: Keys, terms: Sequence[Term], size: int, constant: float) -> Function:
    cp = importlib.import_module("cvxpy")
    x = cp.Variable(size)
    costs = [term for term in terms if term.kind not in CONSTRAINTS]
    cost = cp.Constant(constant)
    if keys.expanded and any(term.kind == "squares" for term in costs):
        P, q, r = multiplied_out(costs, size)
        cost, costs = cost + cp.quad_form(x, P, assume_PSD=True) / 2 + q @ x + r, [t for t in costs if t.kind in NORMS]
    cost = sum((term.in_cvxpy(cp, x) for term in costs), cost)
    return functions.Convex(x, cost, [term.in_cvxpy(cp, x) for term in terms if term.kind in CONSTRAINTS])


def _by_library(keys: Keys, owner: str, formula: Formula, coordinates: Coordinates, constant: float) -> Function | None:
    size, half, (unit, origin) = len(coordinates.unit), len(formula.D), (coordinates.unit, coordinates.origin)
    is_difference = np.array_equal(formula.D, np.hstack((np.eye(half), -np.eye(half))))
    if is_difference and np.array_equal(unit[:half], unit[half:]):
        apart = Coordinates(unit[:half], origin[:half] - origin[half:])
        inner = _by_library(keys, owner, Formula.on(half, *formula.terms), apart, constant)
        return inner and functions.Difference(inner)
    plain = formula.on_x()
    if plain and plain[0].kind == "same":
        if found := _consensus(keys, plain[0], coordinates):
            return found
        plain = plain[0].split_same()
    terms = disguised_terms(keys, owner, plain, coordinates)
    norms = [_norm(term) for term in terms if term.kind in NORMS]
    if None in norms:
        return None
    parts = [*_smooth(keys, terms, size, keys.factor * constant), *filter(None, norms), *_sets(terms, size)]
    return parts[0] if len(parts) == 1 else functions.Sum(*parts) if parts else functions.Zero()


def _consensus(keys: Keys, term: Term, coordinates: Coordinates) -> Function | None:
    unit, origin = (each.reshape(-1, term.width) for each in (coordinates.unit, coordinates.origin))
    if (unit != unit[0]).any() or (origin != origin[0]).any() or (term.weight and (np.ptp(unit) or origin.any())):
        return None
    return functions.Consensus(len(unit), keys.factor * term.weight / unit[0, 0])


def _norm(term: Term) -> Function | None:
    scale = float(term.M[0, 0])
    if not np.array_equal(term.M, scale * np.eye(term.M.shape[1])):
        return None
    if term.kind == "l1":
        return functions.L1(scale * term.weight, term.b / scale)
    if term.b.any():
        return None
    weight = scale * term.weight
    return functions.L2Norm(weight) if term.kind == "l2" else functions.NuclearNorm(weight, term.width)


def _smooth(keys: Keys, terms: Sequence[Term], size: int, constant: float) -> list[Function]:
    squares = [] if keys.expanded else [term for term in terms if term.kind == "squares"]
    parts: list[Function] = [functions.LeastSquares(t.weight**0.5 * t.M, t.weight**0.5 * t.b) for t in squares]
    P, q, r = multiplied_out([term for term in terms if keys.expanded or term.kind == "linear"], size)
    return [*parts, functions.Quadratic(P, q, r + constant)] if P.any() or q.any() or r + constant else parts


def _sets(terms: Sequence[Term], size: int) -> list[Function]:
    lower, upper, rows = bounds_and_rows(terms, size)
    if len(rows) == 1 and rows[0].kind == "equal" and not lower.any() and np.isinf(upper).all():
        (M, b) = rows[0].M, rows[0].b
        if len(b) == 1 and not np.ptp(M):
            return [functions.Simplex(b[0] / M[0, 0])]
    sets: list[Function] = [functions.Box(lower, upper)] if np.isfinite((lower, upper)).any() else []
    return sets + [
        (functions.AffineSet if row.kind == "equal" else functions.Inequalities)(row.M, row.b) for row in rows
    ]
