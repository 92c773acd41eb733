"""The observer's view of one state of the network: have the agents settled, and is their point optimal?"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from protocols.report import Report
from testbed.observer.findings import EFFORT, Finding, Standpoint, examine, rounding_of
from testbed.observer.reference import BEYOND_UNITS, Optimum, Reference, Solver
from testbed.observer.reports import gather, point_of
from testbed.observer.ruler import Accuracy
from testbed.problems.component import Point
from testbed.problems.whole import Model

FAR = 1e9  # times the optimum and its lengths: x has diverged
_FIRST_ROUNDS = 600  # that the observer may take however few the agents have
_OVERFLOWING = 1e99  # an x that nothing can be worked out from


@dataclass(frozen=True)
class Assessment:
    optimal: bool | None
    """None if neither could be shown."""
    objective: float | None = None
    optimum: float | None = None
    error: float | None = None
    optimality: float | None = None
    feasible: bool | None = None
    violation: tuple[float, str] | None = None
    """In the constraint's own units, with its owner. None if it is unknown."""
    objective_miss: float | None = None
    """The objective's relative error, if that alone is too large."""
    unique: bool = True
    """False if the agents found another optimum than the centralised one."""
    diverged: bool = False
    findings: Sequence[Finding] = ()
    """For each component."""


class Judge:
    def __init__(
        self, model: Model, tolerance: float, general: bool, centralised: bool | None = None, known: bool = False
    ) -> None:
        """`known` says that the model is the problem as it was stated, so that an optimum given with it holds.

        Unless `centralised` is true, a model that workers hold is not built here to be solved.
        """
        self.model, self._general, self._centralised = model, general, centralised
        self.known_x = model.known_x() if known else None
        self.known_objective = model.problem.known_objective if known else None
        self.accuracy = Accuracy.of(tolerance)
        self._adopted: list[Optimum | None] | None = None
        self._is_fixed = bool(self.known_x)

    @cached_property
    def _solvers(self) -> list[Solver]:
        """Some functions keep a warm start, and a solution must not depend on who looked when. So it is of a twin."""
        model, is_on = self.model, self._centralised is not False and not self.model.obstacle
        is_cheap = bool(model.problem.pooled_optimum)
        may_build = is_on and not is_cheap and (bool(self._centralised) or not model.is_shared_out)
        model = model.twin() if may_build and not self.known_x else model
        return [
            Solver(model, part, self.accuracy, may_build or (is_on and (is_cheap or part.is_pooled)))
            for part in model.components
        ]

    @property
    def seeks_solution(self) -> bool:
        return all(solver.is_asked for solver in self._solvers)

    def _optima(self, rounds: float = math.inf) -> list[Optimum | None]:
        with np.errstate(all="ignore"):
            if self._adopted is None and self.known_x:
                self._adopted = [solver.given(self.known_x) for solver in self._solvers]
            return [solver.within(rounds) for solver in self._solvers] if self._adopted is None else self._adopted

    def _optima_for(self, reports: Mapping[str, Report]) -> list[Optimum | None]:
        """Agents that are still at work are not made to wait for much more work than their own."""
        if any(report.phase == "idle" for report in reports.values()):
            return self._optima()
        return self._optima(max(EFFORT * max((each.rounds for each in reports.values()), default=0), _FIRST_ROUNDS))

    @property
    def reference(self) -> Reference | None:
        return _whole(self._optima())

    def adopt(self, reference: Reference | None) -> None:
        """Measure always against this solution, which another judge of the same problem has found."""
        self._adopted = [*reference.optima] if reference else [None] * len(self.model.groups)
        self._is_fixed = True

    @cached_property
    def obstacle(self) -> str | None:
        """Why the problem has no solution, if that is quickly found."""
        if self.model.obstacle or self._is_fixed or (self._centralised is False and not self.model.problem.total):
            return self.model.obstacle
        with np.errstate(all="ignore"):
            for solver in self._solvers:
                solver.look_for_obstacle()
        return self.proved_obstacle

    @property
    def proved_obstacle(self) -> str | None:
        """Why the problem has no solution, if the search for one has shown that."""
        return next(filter(None, (solver.obstacle for solver in self._solvers)), None)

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
        best = _whole(self._optima_for(reports))
        with np.errstate(all="ignore"):
            return best.error(point_of(reports)) if best else None

    def assess(self, reports: Mapping[str, Report]) -> Assessment:
        """From full reports."""
        with np.errstate(all="ignore"):
            found, known = self._assess(reports), self.known_objective
            if known is None or found.objective is None:
                return found
            gap = abs(found.objective - known) / (abs(known) or self._worth(found.findings))
        if found.optimal is not False and gap > self.accuracy.allowed:
            found = replace(found, optimal=False, objective_miss=gap)
        return replace(found, optimum=known)

    def _assess(self, reports: Mapping[str, Report]) -> Assessment:
        model, x = self.model, point_of(reports)
        if not model.graph or not all(name in x for name in model.graph):
            return Assessment(False)
        if not (size := _largest(x, model.graph)) < _OVERFLOWING:
            return Assessment(False, diverged=True)
        findings, values, violations = [], [], []
        for solver, best in zip(self._solvers, self._optima_for(reports), strict=True):
            at = self._standpoint(solver, reports, x)
            findings.append(examine(solver, best, at, self.accuracy))
            values.append(solver.part.values(x, at.y))
            violations.append(solver.part.violation(x, at.y))
        estimates = [each.estimate for each in findings]
        found = Assessment(
            _of_all({each.optimal for each in findings}),
            objective=_total(values),
            optimality=None if None in estimates else max(filter(None, estimates), default=0.0),
            feasible=_of_all({each.feasible for each in findings}),
            violation=worst if math.isfinite((worst := max(violations))[0]) else None,
            unique=all(each.unique for each in findings),
            diverged=size > BEYOND_UNITS,
            findings=findings,
        )
        if all(each.optimal is not False or each.objective_miss for each in findings):
            found = replace(found, objective_miss=max(each.objective_miss or 0.0 for each in findings) or None)
        if not (whole := _whole([each.optimum for each in findings])):
            return found
        optima = zip(self._solvers, whole.optima, strict=True)
        usual = max(_largest(point, point) for each in whole.optima for point in (each.x, each.lengths))
        optimum = _total([solver.part.values(each.x, each.y) for solver, each in optima])
        return replace(found, optimum=optimum, error=whole.error(x), diverged=size > FAR * usual)

    def _standpoint(self, solver: Solver, reports: Mapping[str, Report], x: Point) -> Standpoint:
        part = solver.part
        own = [reports[name] for name in part.names]
        duals = None if part.is_pooled else gather(self.model, part, reports, self._general)
        y = {clique: y for clique, (y, _) in (duals or {}).items()}
        gamma = float(np.median([report.parameters.get("gamma", 1.0) for report in own])) if duals else None
        gamma = None if part.total else gamma  # which weighs prices, and not x
        return Standpoint(x, y, duals, gamma, max(each.rounds for each in own), all(r.phase == "idle" for r in own))

    def _worth(self, findings: Sequence[Finding]) -> float:
        """What an objective that should be zero is measured against."""
        total, allowed = 0.0, self.accuracy.allowed
        for solver, finding in zip(self._solvers, findings, strict=True):
            if not (best := finding.optimum):
                return 1.0
            values = solver.part.values(best.x, best.y) or []
            total += best.worth + rounding_of(solver.part, best, values, allowed) / allowed
        return total or 1.0


def _whole(optima: Sequence[Optimum | None]) -> Reference | None:
    found = [each for each in optima if each]
    return Reference(found) if found and len(found) == len(optima) else None


def _of_all(answers: set[bool | None]) -> bool | None:
    return False if False in answers else None if None in answers else True


def _total(values: Sequence[list[float] | None]) -> float | None:
    return None if None in values else float(sum(sum(each) for each in filter(None, values)))


def _largest(x: Point, names: Iterable[str]) -> float:
    return float(np.abs(np.concatenate([x[name] for name in names])).max())
