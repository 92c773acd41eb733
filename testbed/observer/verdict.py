"""The observer's view of one state of the network: have the agents settled, and is their point optimal?"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from protocols.report import Report
from testbed.observer import optimality
from testbed.observer.reference import Centralised, Reference, reference_at
from testbed.problems.component import Point, farthest
from testbed.problems.whole import Model

MARGIN = 0.25  # of the allowed error, for one that is only estimated
FAR = 1e9  # times the optimum, or the problem's natural size: x has diverged
_FARTHER = 1e12  # more, where the optimum is unknown and may itself be far off


@dataclass(frozen=True)
class Assessment:
    optimal: bool | None
    """None if there was nothing to judge by."""
    objective: float | None = None
    optimum: float | None = None
    error: float | None = None
    optimality: float | None = None
    feasible: bool | None = None
    miss: float | None = None
    """The error that the verdict went by: the worse of the plain and the weighted one, in the worst component."""
    objective_miss: float | None = None
    """The objective's relative error, if that alone is too large."""
    unique: bool = True
    """False if the agents found another optimum than the centralised one."""
    diverged: bool = False
    doubt: float = 0.0
    """The estimated relative error of the centralised x, where a rough one had to do."""


class Judge:
    def __init__(
        self, model: Model, tolerance: float, general: bool, centralised: bool | None = None, known: bool = False
    ) -> None:
        """`known` says that the model is the problem as it was stated, so that an optimum given with it holds.

        Unless `centralised` is true, a model that workers hold is not built here to be solved.
        """
        self.model, self._general = model, general
        self.centralised = None if centralised is False else Centralised(model, min(tolerance, 1e-6), bool(centralised))
        self.known_x = model.known_x() if known else None
        self._is_fixed = bool(self.known_x)
        self.known_objective = model.problem.known_objective if known else None
        self.allowed = max(math.sqrt(tolerance), 1e-11)
        """The largest relative error of a right answer."""

    @cached_property
    def reference(self) -> Reference | None:
        if self.known_x:
            return reference_at(self.model, self.known_x)
        return self.centralised.exact() if self.centralised else None

    def adopt(self, reference: Reference | None) -> None:
        """Measure always against this solution, which another judge of the same problem has found."""
        self.reference, self._is_fixed = reference, True

    @cached_property
    def obstacle(self) -> str | None:
        """Why the problem has no solution, if that is quickly found."""
        if self.model.obstacle or self._is_fixed or not self.centralised:
            return self.model.obstacle
        with np.errstate(all="ignore"):
            return self.centralised.look_for_obstacle()

    def _yardstick(self, reports: Mapping[str, Report], x: Point) -> Reference | None:
        """The centralised solution, or a rough one where the agents are far from it and still at work."""
        if self._is_fixed or not self.centralised or any(report.phase == "idle" for report in reports.values()):
            return self.reference
        return self.centralised.enough_for(x, max((report.rounds for report in reports.values()), default=0))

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
            best = self._yardstick(reports, x := optimality.point_of(reports))
            return best.error(x) if best else None

    def assess(self, reports: Mapping[str, Report]) -> Assessment:
        """From full reports."""
        found, known = self._assess(reports), self.known_objective
        if known is None or found.objective is None:
            return found
        gap = abs(found.objective - known) / (abs(known) or 1.0)
        if found.optimal is not False and gap > self.allowed:
            found = replace(found, optimal=False, objective_miss=gap)
        return replace(found, optimum=known)

    def _assess(self, reports: Mapping[str, Report]) -> Assessment:
        model, x = self.model, optimality.point_of(reports)
        if not model.graph or not all(name in x for name in model.graph):
            return Assessment(False)
        if not _largest(x, model.graph) < 1e99:
            return Assessment(False, diverged=True)
        best = self._yardstick(reports, x)
        duals = optimality.gather(model, reports, self._general) if optimality.needs_duals(model) else None
        y = {clique: y for clique, (y, _) in (duals or {}).items()}
        gamma = float(np.median([report.parameters.get("gamma", 1.0) for report in reports.values()]))
        estimates = [optimality.estimate(part, x, duals, gamma) for part in model.components]
        estimate = None if None in estimates else farthest(filter(None, estimates))
        feasible = max(farthest(optimality.infeasibility(part, x, duals) for part in model.components)) <= self.allowed
        values = model.values(x, y)
        found = Assessment(
            None,
            objective=None if values is None else sum(values),
            optimality=estimate and estimate.weighted,
            feasible=feasible,
            diverged=self._is_far(x, best),
        )
        if best is None:
            if estimate is None:
                return found
            return replace(found, optimal=feasible and max(estimate) <= MARGIN * self.allowed, miss=max(estimate))

        optimal_values, miss = model.values(best.x, best.y), self._miss(x, best)
        optimum = None if optimal_values is None else sum(optimal_values)
        found = replace(found, optimum=optimum, error=best.error(x), miss=miss)
        if best.doubt:
            return replace(found, optimal=False, doubt=best.doubt)
        gap = (
            0.0 if values is None or optimal_values is None else self._objective_gap(sum(values), optimal_values, best)
        )
        as_good = gap <= self.allowed
        if miss <= self.allowed:
            return replace(found, optimal=as_good, objective_miss=None if as_good else gap)
        other = self.centralised.nearest(best, x, y) if self.centralised and feasible and as_good else None
        if other and (to_other := self._miss(x, other)) <= MARGIN * self.allowed:
            return replace(found, optimal=True, error=other.error(x), miss=to_other, unique=False)
        return replace(found, optimal=False)

    def _miss(self, x: Point, best: Reference) -> float:
        return max(farthest(part.error(x, best.x) for part in self.model.components))

    def _objective_gap(self, objective: float, optimal_values: list[float], best: Reference) -> float:
        """Relative to the optimum. One that is zero within its accuracy is replaced by how far the cost has fallen."""
        model = self.model
        optimum, size = sum(optimal_values), sum(map(abs, optimal_values))
        if abs(objective - optimum) <= self.allowed * size:
            return abs(objective - optimum) / (size or 1.0)
        fall = abs(sum(model.values(model.starts(), best.y) or []) - optimum)
        if size <= (1e-8 if best.iterate else 1e-14) * fall:
            size = 100 * self.allowed * fall
        return abs(objective - optimum) / (size or 1.0)

    def _is_far(self, x: Point, best: Reference | None) -> bool:
        usual = max(part.natural_size.plain for part in self.model.components)
        usual = max(usual, _largest(best.x, best.x)) if best else _FARTHER * usual
        return _largest(x, self.model.graph) > FAR * (usual or _FARTHER)


def _largest(x: Point, names: Iterable[str]) -> float:
    return float(np.abs(np.concatenate([x[name] for name in names])).max())
