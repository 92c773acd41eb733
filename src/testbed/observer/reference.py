"""The centralised solution, against which errors are measured. The verdict does not depend on it.

A problem that knows its own optimum gives it, component by component. Any other is solved by the paper's
aggregated iteration with one common γ, within a fixed amount of work.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from protocols.functions.base import Vector
from protocols.problem import Clique
from testbed.observer.model import Model, Point

TIGHTEST = 1e-11
WORK = 150_000  # proxes, which take a few seconds
FEWEST_ROUNDS = 150  # a problem too large for this many is not tried


@dataclass(frozen=True)
class Reference:
    x: Point
    y: dict[Clique, Vector]
    """For the cliques that have their own A, B or c."""

    def error(self, x: Point) -> float:
        """The largest difference in any coordinate, relative to the optimum's largest coordinate."""
        names = [name for name in self.x if name in x]
        if not names:
            return float("nan")
        best = np.concatenate([self.x[name] for name in names])
        gap = np.abs(np.concatenate([x[name] for name in names]) - best).max()
        return float(gap / (np.abs(best).max() or 1.0))


def solve(model: Model, tolerance: float) -> Reference | None:
    """A thousand times finer than the agents' `tolerance`. None if the problem has no solution, or takes too long."""
    if not model.graph or model.obstacle:
        return None
    if optimum := model.problem.optimum:
        answers = [(names, optimum([model.data[name] for name in names])) for names in model.components]
        return Reference({name: x for names, x in answers for name in names}, {})
    rounds = WORK // (len(model.graph) + len(model.cliques))
    return _Aggregated(model).solve(rounds, max(tolerance / 1000, TIGHTEST)) if rounds >= FEWEST_ROUNDS else None


def _blocks(sizes: list[int]) -> list[slice]:
    return [slice(*pair) for pair in itertools.pairwise([0, *itertools.accumulate(sizes)])]


class _Aggregated:
    """minimise F(x) + G(y) subject to M x + B y = c, where M is the paper's A W with each clique scaled to norm 1."""

    def __init__(self, model: Model) -> None:
        from scipy import sparse

        self._model = model
        names, terms = list(model.graph), list(model.terms.values())
        self._x_at = dict(zip(names, _blocks([model.shares[name].dimension for name in names]), strict=True))
        self._y_at = _blocks([t.size for t in terms])
        picks = [np.arange(at.start, at.stop) for t in terms for at in map(self._x_at.__getitem__, t.clique)]
        select = sparse.identity(self._x_at[names[-1]].stop, format="csr")[np.concatenate(picks)]
        a: list[Any] = []
        b: list[Any] = []
        c, self._stiffness = [], []
        for t in terms:
            unit = t.norm_a**-0.5 if t.general else 1.0
            a.append(sparse.csr_matrix(t.A * unit) if t.general else sparse.identity(t.size))
            b.append(sparse.csr_matrix(t.B * unit) if t.general else -sparse.identity(t.size))
            c.append(t.c * unit if t.general else np.zeros(t.size))
            self._stiffness.append(t.norm_b * unit * unit if t.general else 1.0)
        self._m, self._b = sparse.block_diag(a, "csr") @ select, sparse.block_diag(b, "csr")
        self._c = np.concatenate(c)

    def solve(self, rounds: int, tolerance: float) -> Reference | None:
        model, m, b, c = self._model, self._m, self._b, self._c
        m_t, b_t = m.T.tocsr(), b.T.tocsr()
        x, y, u = np.zeros(m.shape[1]), np.zeros(b.shape[1]), np.zeros(len(c))
        curvature = float(np.mean([cost.curvature for cost in model.costs.values()]))
        gamma, peak, primal_sum, dual_sum = curvature or 1.0, 1e-150, 0.0, 0.0
        for k in range(1, rounds + 1):
            x_before, y_before = x.copy(), y.copy()
            slope = m_t @ (u + gamma * (m @ x + b @ y - c))
            for name, at in self._x_at.items():
                alpha = 1 / (gamma * len(model.cliques_of[name]))
                x[at] = model.costs[name].prox(x[at] - alpha * slope[at], alpha)
            mx = m @ x
            slope = b_t @ (u + gamma * (mx + b @ y - c))
            for terms, at, stiffness in zip(model.terms.values(), self._y_at, self._stiffness, strict=True):
                beta = 1 / (gamma * stiffness)
                y[at] = terms.rough.prox(y[at] - beta * slope[at], beta)
            r = mx + b @ y - c
            u += 1.5 * gamma * r
            primal = float(np.linalg.norm(r))
            dual = float(np.linalg.norm(b @ (y - y_before)) + np.linalg.norm(x - x_before))
            peak = max(peak, float(np.linalg.norm(x)))
            if max(primal, dual) <= tolerance * peak:
                general = zip(model.terms.items(), self._y_at, strict=True)
                return Reference(
                    {name: x[at] for name, at in self._x_at.items()},
                    {clique: y[at] for (clique, terms), at in general if terms.general},
                )
            primal_sum, dual_sum = primal_sum + primal, dual_sum + dual
            if k % 20 == 0 and k <= 400:
                gamma *= float(np.clip(np.sqrt((primal_sum + 1e-300) / (dual_sum + 1e-300)), 0.25, 4.0))
                primal_sum = dual_sum = 0.0
        return None
