"""The plain twin of a disguised problem, solved by CVXPY. It shares no mathematics with agents or observer."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate

import numpy as np

from testbed.experiments.campaign.disguised.disguise import Coordinates
from testbed.experiments.campaign.disguised.keys import Keys
from testbed.experiments.campaign.disguised.problem import plain_model
from testbed.experiments.campaign.disguised.terms import CONSTRAINTS, Term, multiplied_out
from testbed.experiments.campaign.optimum import Array, Cliques, NoOptimum, Unchecked, cvxpy_for, minimise

_FLAT = 1e-6, 3e-6, 1e-5  # slopes below which other points are optima too. The later ones are for a solver that stalls
_BEYOND = 100.0  # ranges. Every entry has bounds or a cost that grows, so no two optima lie this far apart
_ROUNDING = 16 * float(np.finfo(float).eps)


class Twin:
    """Raises `Unchecked` if CVXPY can neither find an optimum nor show that there is none."""

    def __init__(self, keys: Keys, names: Sequence[str], cliques: Cliques) -> None:
        model, self._keys, self._names = plain_model(keys), keys, names
        costs = [model.cost(name) for name in names]
        ends = [0, *accumulate(len(cost.D) for cost in costs)]
        one, counts = np.eye(ends[-1]), Counter(name for clique in cliques for name in clique)
        own = {name: one[ends[k] : ends[k + 1]] for k, name in enumerate(names)}
        parts = [(cost, own[name]) for name, cost in zip(names, costs, strict=True)]
        parts += [(model.coupling({n: counts[n] for n in c}), np.vstack([own[n] for n in c])) for c in cliques]
        self._terms = _stacked([replace(term, M=term.M @ places) for part, places in parts for term in part.on_x()])
        self._coordinates = Coordinates.joined([Coordinates.drawn(keys, name, len(own[name])) for name in names])
        self._cp = cvxpy_for(len(one))
        self.flaw: str | None = None
        """`infeasible` or `unbounded`, if it has no optimum."""
        try:
            self.x = self._solve()
        except NoOptimum as found:
            self.flaw = found.flaw

    def distance(self, x: Mapping[str, Array], enough: float = 0.0) -> float:
        """How far a run's x is from the nearest optimum, in the twin's range. Within `enough`, any optimum will do."""
        plain = self._coordinates.plain(np.concatenate([x[name] for name in self._names]))
        if self.flaw or not np.isfinite(plain).all():
            return np.inf
        extent = max(float(np.ptp(self.x)), 1.0)  # the data is near 1, even where all entries agree
        distance = float(np.abs(plain - self.x).max()) / extent
        if enough < distance < _BEYOND and not self._is_strictly_convex():
            distance = min(distance, float(np.abs(plain - self._nearest(plain)).max()) / extent)
        return distance

    def objective(self, share: float) -> tuple[float, float]:
        """The optimum in the user's costs, and what may be added to it: this share of the twin's, and rounding."""
        keys, plain = self._keys, sum(term.value(self.x) for term in self._terms)
        constants, far = keys.constant * len(self._names), np.abs(self._coordinates.origin / self._coordinates.unit)
        cancelling = abs(constants)
        for term in self._terms:
            sizes = np.abs(term.M) @ far
            cancelling += term.weight * (sizes @ sizes if keys.expanded and term.kind == "squares" else sizes.sum())
        return keys.factor * (plain + constants), keys.factor * (share * max(abs(plain), 1.0) + _ROUNDING * cancelling)

    def _is_strictly_convex(self) -> bool:
        return bool(np.linalg.matrix_rank(multiplied_out(self._terms, len(self.x))[0]) == len(self.x))

    def _nearest(self, point: Array) -> Array:
        """A slight pull picks the nearest among the feasible points with the best objective."""
        for slope in _FLAT[:-1]:
            with suppress(Unchecked):
                return self._solve(point, slope)
        return self._solve(point, _FLAT[-1])

    def _solve(self, near: Array | None = None, slope: float = 0.0) -> Array:
        cp = self._cp
        x = cp.Variable(len(self._coordinates.unit))
        cost = sum(term.in_cvxpy(cp, x) for term in self._terms if term.kind not in CONSTRAINTS)
        pull = 0.0 if near is None else slope * cp.norm_inf(x - near)
        minimise(cp, cost + pull, [term.in_cvxpy(cp, x) for term in self._terms if term.kind in CONSTRAINTS])
        return np.asarray(x.value)


def _stacked(terms: Sequence[Term]) -> list[Term]:
    """As few terms as will do, since CVXPY's time goes by their number."""
    alike: dict[tuple[str, float, int], list[Term]] = {}
    for number, term in enumerate(part for whole in terms for part in whole.split_same()):
        alike.setdefault((term.kind, term.weight, number if term.kind in ("l2", "nuclear") else 0), []).append(term)
    return [
        replace(group[0], M=np.vstack([term.M for term in group]), b=np.concatenate([term.b for term in group]))
        for group in alike.values()
    ]
