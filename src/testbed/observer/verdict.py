"""The observer's view of one state of the network: have the agents settled, and is their point optimal?"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocols.report import Report
from testbed.observer import optimality
from testbed.observer.model import Model, Point
from testbed.observer.reference import Reference, solve


@dataclass(frozen=True)
class Assessment:
    optimal: bool | None
    """None if there was nothing to judge by."""
    objective: float | None = None
    optimum: float | None = None
    error: float | None = None
    optimality: float | None = None


class Judge:
    def __init__(self, model: Model, tolerance: float, general: bool) -> None:
        self.model = model
        self._tolerance, self._general = tolerance, general

    @cached_property
    def reference(self) -> Reference | None:
        # On functions of its own: some keep a warm start, and the verdict must not depend on who looked when.
        with np.errstate(all="ignore"):
            return solve(self.model.twin(), min(self._tolerance, 1e-6))

    def agree(self, reports: Mapping[str, Report]) -> bool:
        """Whether all are idle, each with its true neighbours and in their epoch."""
        for name, near in self.model.graph.adjacency():
            report = reports.get(name)
            if report is None or report.phase != "idle" or near.keys() != set(report.neighbours):
                return False
            if any(other not in reports or reports[other].epoch != report.epoch for other in near):
                return False
        return True

    def error(self, reports: Mapping[str, Report]) -> float | None:
        with np.errstate(all="ignore"):
            return self.reference.error(optimality.point_of(reports)) if self.reference else None

    def assess(self, reports: Mapping[str, Report]) -> Assessment:
        """From full reports."""
        model, x = self.model, optimality.point_of(reports)
        if not model.graph or not all(name in x and np.abs(x[name]).max() < 1e99 for name in model.graph):
            return Assessment(False)
        duals = optimality.gather(model, reports, self._general)
        objective = model.objective(x, {clique: y for clique, (y, _) in (duals or {}).items()})
        reference, error = self.reference, self.error(reports)
        optimum = model.objective(reference.x, reference.y) if reference else None
        allowed = optimality.threshold(self._tolerance)
        if duals is not None:
            distance = optimality.distance_from_optimality(model, reports, duals)
            return Assessment(distance <= allowed, objective, optimum, error, distance)
        if error is None:
            return Assessment(None, objective)
        # With no duals to check, the point must be the centralised one, or as good and as feasible as it.
        as_good = (
            objective is not None and optimum is not None and math.isclose(objective, optimum, rel_tol=allowed / 100)
        )
        return Assessment(
            error <= allowed or (as_good and self._infeasibility(x) <= allowed), objective, optimum, error
        )

    def _infeasibility(self, x: Point) -> float:
        """A prox with a tiny step projects on the function's domain."""
        points = [(cost, x[name]) for name, cost in self.model.costs.items()]
        points += [(t.rough, np.concatenate([x[name] for name in t.clique])) for t in self.model.terms.values()]
        size = max(np.abs(point).max() for _, point in points) or 1.0
        return float(max(np.abs(cost.prox(point, 1e-14) - point).max() for cost, point in points) / size)
