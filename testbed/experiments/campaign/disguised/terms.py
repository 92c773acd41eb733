"""A convex function as plain arrays, from which each way of stating it is built, and its twin too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from testbed.experiments.campaign.optimum import Array

CONSTRAINTS = ("at most", "equal")
NORMS = ("l1", "l2", "nuclear", "same")


@dataclass(frozen=True)
class Term:
    """weight · kind(M z − b).

    `linear` is the sum of the entries, and `squares` half that of their squares. A constraint holds each against 0.
    `nuclear` reads them as rows of `width`. `same` makes those rows equal, and costs the l1 norm of one.
    """

    kind: Literal["linear", "squares", "l1", "l2", "nuclear", "same", "at most", "equal"]
    M: Array
    b: Array
    weight: float = 1.0
    width: int = 1

    def value(self, z: Array) -> float:
        """A constraint adds nothing."""
        r = self.M @ z - self.b
        match self.kind:
            case "linear":
                size = r.sum()
            case "squares":
                size = 0.5 * r @ r
            case "l1":
                size = np.abs(r).sum()
            case "l2":
                size = np.sqrt(r @ r)
            case "nuclear":
                size = np.linalg.norm(r.reshape(-1, self.width), "nuc") if np.isfinite(r).all() else np.nan
            case "same":
                size = np.abs(r.reshape(-1, self.width).mean(axis=0)).sum()
            case _:
                size = 0.0
        return self.weight * float(size)

    def split_same(self) -> list[Term]:
        """`same` as equations and an l1 norm. Any other term stays."""
        if self.kind != "same":
            return [self]
        n = self.width
        equal = [Term("equal", self.M[n:] - self.M[:-n], self.b[n:] - self.b[:-n])] if len(self.b) > n else []
        return [*equal, Term("l1", self.M[:n], self.b[:n], self.weight)] if self.weight else equal

    def in_cvxpy(self, cp: Any, z: Any) -> Any:
        """A cost or a constraint. `split_same` must come first."""
        r = self.M @ z - self.b
        match self.kind:
            case "at most":
                return r <= 0
            case "equal":
                return r == 0
            case "squares":
                return self.weight / 2 * cp.sum_squares(r)
            case "nuclear" if 1 < self.width < len(self.b):
                return self.weight * cp.normNuc(cp.reshape(r, (len(self.b) // self.width, self.width), order="C"))
        return self.weight * {"linear": cp.sum, "l1": cp.norm1, "l2": cp.norm2, "nuclear": cp.norm2}[self.kind](r)


@dataclass(frozen=True)
class Formula:
    """The sum of the terms at z = D x. No two rows of D share an entry of x, which keeps its prox exact."""

    terms: Sequence[Term]
    D: Array

    @classmethod
    def on(cls, size: int, *terms: Term) -> Formula:
        return cls(terms, np.eye(size))

    def on_x(self) -> list[Term]:
        return [replace(term, M=term.M @ self.D) for term in self.terms]


def bounds_and_rows(terms: Sequence[Term], size: int) -> tuple[Array, Array, list[Term]]:
    """The bounds that constraints on one entry set, and the other constraints."""
    lower, upper, others = np.full(size, -np.inf), np.full(size, np.inf), []
    for term in terms:
        if term.kind not in CONSTRAINTS:
            continue
        single = np.count_nonzero(term.M, axis=1) == 1
        for row, limit in zip(term.M[single], term.b[single], strict=True):
            k = np.flatnonzero(row)[0]
            if row[k] > 0 or term.kind == "equal":
                upper[k] = min(upper[k], limit / row[k])
            if row[k] < 0 or term.kind == "equal":
                lower[k] = max(lower[k], limit / row[k])
        if not single.all():
            others.append(replace(term, M=term.M[~single], b=term.b[~single]))
    return lower, upper, others


def multiplied_out(terms: Sequence[Term], size: int) -> tuple[Array, Array, float]:
    """P, q and r, for which the linear terms and the squares are ½ zᵀ P z + qᵀ z + r."""
    P, q, r = np.zeros((size, size)), np.zeros(size), 0.0
    for term in terms:
        if term.kind == "linear":
            q, r = q + term.weight * term.M.sum(axis=0), r - term.weight * term.b.sum()
        elif term.kind == "squares":
            P, q = P + term.weight * (term.M.T @ term.M), q - term.weight * (term.b @ term.M)
            r += term.weight / 2 * float(term.b @ term.b)
    return P, q, float(r)
