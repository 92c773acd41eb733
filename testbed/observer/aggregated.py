"""The paper's aggregated form of the whole problem, and its iteration with one common γ.

minimise F(x) + G(y) subject to M x + B y = c, where M is the paper's A W with each clique scaled to norm 1.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.program import Entries, Places
from protocols.problem import Clique
from testbed.observer.optimality import Duals
from testbed.observer.separate_proxes import SeparateProxes, Term
from testbed.problems.component import Point
from testbed.problems.whole import Model

_MOST_BATCHED = 3000  # rounds that are allowed at any size, since they cost a small part of the agents' own


@dataclass
class Iterate:
    x: Vector
    y: Vector
    u: Vector
    gamma: float

    def copy(self) -> Iterate:
        return Iterate(self.x.copy(), self.y.copy(), self.u.copy(), self.gamma)


def _places(sizes: list[int]) -> list[Places]:
    return [np.arange(*pair) for pair in itertools.pairwise([0, *itertools.accumulate(sizes)])]


class Aggregated:
    def __init__(self, model: Model) -> None:
        self._model = model
        names, terms = list(model.graph), list(model.terms.values())
        self.x_at = dict(zip(names, _places([model.shares[name].dimension for name in names]), strict=True))
        self.y_at = _places([t.size for t in terms])
        self.u_at = _places([len(t.c) if t.general else t.size for t in terms])
        self._units = [t.norm_a**-0.5 if t.general else 1.0 for t in terms]
        m, b, c, couplings = Entries(), Entries(), [], []
        for t, y, rows, unit in zip(terms, self.y_at, self.u_at, self._units, strict=True):
            m.add(rows, (t.A if t.general else 1.0, np.concatenate([self.x_at[name] for name in t.clique])), unit)
            b.add(rows, (t.B if t.general else -1.0, y), unit)
            c.append(t.c * unit if t.general else np.zeros(t.size))
            members = len(t.clique) if not t.general and len(set(t.dimensions)) == 1 else 0
            couplings.append(Term(t.cost, t.rough, y, t.norm_b * unit * unit if t.general else 1.0, members))
        costs = [Term(model.shares[n].cost, model.costs[n], self.x_at[n], len(model.cliques_of[n]), 1) for n in names]
        self._f, self._g = SeparateProxes(costs), SeparateProxes(couplings)
        self.c = np.concatenate(c)
        self.m, self.b = m.sparse(len(self.c), self._f.size), b.sparse(len(self.c), self._g.size)
        self.work = self._f.work + self._g.work
        """Of a round, in proxes with a closed form."""
        self.is_opaque = self._f.is_opaque or self._g.is_opaque
        self.is_quick = self._f.are_closed and not self._g.single_work
        """Whether the iteration is likely to finish before a conic solver would."""

    def rounds_within(self, work: int) -> int:
        single = self._f.single_work + self._g.single_work
        return int(max(work // self.work, min(_MOST_BATCHED, work // max(single, 1))))

    def origin(self) -> Iterate:
        shares = [self._model.shares[name] for name in self.x_at]
        gamma = float(np.mean([share.cost.curvature for share in shares]))
        if not gamma:
            measured = [share.stiffness for share in shares if share.stiffness]
            of_couplings = filter(None, (terms.stiffness for terms in self._model.terms.values()))
            gamma = float(np.median(measured)) if measured else next(of_couplings, 1.0)
        return Iterate(np.zeros(self._f.size), np.zeros(self._g.size), np.zeros(len(self.c)), gamma)

    def at(self, x: Point, y: Mapping[Clique, Vector], duals: Iterate | None) -> Iterate:
        """This point, with the u and γ of `duals`."""
        parts = [
            y.get(clique, np.zeros(terms.size)) if terms.general else np.concatenate([x[name] for name in clique])
            for clique, terms in self._model.terms.items()
        ]
        duals = duals or self.origin()
        return Iterate(np.concatenate([x[n] for n in self.x_at]), np.concatenate(parts), duals.u.copy(), duals.gamma)

    def point(self, state: Iterate) -> Point:
        return {name: state.x[at] for name, at in self.x_at.items()}

    def held(self, state: Iterate) -> Duals:
        places = zip(self._model.terms, self.y_at, self.u_at, self._units, strict=True)
        return {clique: (state.y[y_at], state.u[u_at] * unit) for clique, y_at, u_at, unit in places}

    def rounds(self, state: Iterate, tuning: bool) -> Iterator[float]:
        """Moves the state, and gives each round's relative residual."""
        m, b, c, m_t, b_t = self.m, self.b, self.c, self.m.T, self.b.T
        peak, primal_sum, dual_sum = 1e-150, 0.0, 0.0
        mx, by = m @ state.x, b @ state.y
        for k in itertools.count(1):
            x, former, gamma = state.x, by, state.gamma
            state.x = self._f.step(x, m_t @ (state.u + gamma * (mx + by - c)), gamma)
            mx = m @ state.x
            state.y = self._g.step(state.y, b_t @ (state.u + gamma * (mx + by - c)), gamma)
            by = b @ state.y
            r = mx + by - c
            state.u = state.u + 1.5 * gamma * r
            primal, dual = float(np.linalg.norm(r)), float(np.linalg.norm(by - former) + np.linalg.norm(state.x - x))
            peak = max(peak, float(np.linalg.norm(state.x)))
            yield max(primal, dual) / peak
            primal_sum, dual_sum = primal_sum + primal, dual_sum + dual
            if tuning and k % 20 == 0 and k <= 400:
                state.gamma *= float(np.clip(np.sqrt((primal_sum + 1e-300) / (dual_sum + 1e-300)), 0.25, 4.0))
                primal_sum = dual_sum = 0.0
