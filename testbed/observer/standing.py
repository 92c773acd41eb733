"""The objective and the disagreement at the agents' present point, for histories and recordings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from protocols.errors import ProblemError
from protocols.report import Report
from testbed.observer import optimality
from testbed.problems.component import Component, Point
from testbed.problems.whole import Model
from testbed.result.answer import finite


class Standing(NamedTuple):
    objective: float | None = None
    disagreement: float | None = None


class Gauge:
    """It has function objects of its own, since some keep a warm start, which would carry over into the verdict."""

    def __init__(self, model: Model, general: bool) -> None:
        self.model, self._general = model, general
        self._twin = model.twin() if optimality.needs_duals(model) else model  # values keep no warm start
        self.needs_duals = not all(part.is_consensus for part in model.components)
        """If so, `read` takes full reports."""

    def read(self, reports: Mapping[str, Report]) -> Standing:
        model, x = self._twin, optimality.point_of(reports)
        if not model.graph or not all(name in x for name in model.graph):
            return Standing()
        duals = optimality.gather(model, reports, self._general) if self.needs_duals else None
        if self._general and duals is None:
            return Standing()
        try:
            with np.errstate(all="ignore"):
                apart = np.max([_disagreement(part, x, duals) for part in model.components])
                return Standing(finite(self._objective(x, duals)), finite(float(apart)))
        except ProblemError:  # a user's function may be undefined so far from the optimum
            return Standing()

    def _objective(self, x: Point, duals: optimality.Duals | None) -> float | None:
        values = self._twin.values(x, {clique: y for clique, (y, _) in (duals or {}).items()})
        return None if values is None else float(sum(values))


def _disagreement(part: Component, x: Point, duals: optimality.Duals | None) -> float:
    if not part.is_consensus:
        return optimality.infeasibility(part, x, duals).plain
    points = np.array([x[name] for name in part.names])
    return float(np.abs(points - points.mean(axis=0)).max() / (np.abs(points).max() or 1.0))
