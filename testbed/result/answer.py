"""From one agent's last report to its entry in a result."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from protocols.functions.base import Vector
from protocols.problem.guards import attempt
from protocols.report import Report
from testbed.problems.problem import Data, Problem
from testbed.result import AgentResult


def agent_result(problem: Problem, data: Data, report: Report, alive: bool = True) -> AgentResult:
    made = _outputs(problem, report.name, data, np.frombuffer(report.x)) if problem.report else {}
    return AgentResult(
        alive=alive,
        rounds=report.rounds,
        x=listed(made.pop("x")) if "x" in made else _read(report.x),
        cliques=list(map(list, report.cliques)),
        parameters={key: finite(value) for key, value in report.parameters.items()},
        metric=report.metric,
        proxes=report.work.clique_proxes,
        outputs=made,
        prices=_read(report.prices),
        total_prices=_read(report.total_prices),
    )


def reported_x(problem: Problem, name: str, data: Data, x: Vector) -> Vector:
    """A copy, as the result would have it."""
    return np.array(_outputs(problem, name, data, x).get("x", x), dtype=float).ravel()


def _outputs(problem: Problem, name: str, data: Data, x: Vector) -> dict[str, list[float]]:
    def outputs() -> dict[str, list[float]]:
        made = problem.report(data, x) if problem.report else {}
        return {key: np.asarray(value, dtype=float).tolist() for key, value in made.items()}

    made: dict[str, list[float]] = attempt(f"agent {name}", "the problem's report", outputs)
    return made


def listed(numbers: ArrayLike) -> list[float | None]:
    return _all_finite(np.ravel(numbers).tolist())


def _read(numbers: bytes) -> list[float | None]:
    return _all_finite(array("d", numbers).tolist())


def _all_finite(numbers: list[Any]) -> list[float | None]:
    return numbers if math.isfinite(sum(numbers)) else list(map(finite, numbers))


def finite(number: float | None) -> float | None:
    return number if number is not None and math.isfinite(number) else None
