"""A run's status, from how it ended and what the observer found, with the reason in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from protocols.report import Report
from testbed.observer.advice import advice, why_diverged
from testbed.observer.symptoms import why_stuck
from testbed.observer.verdict import Assessment, Judge
from testbed.result import Status
from testbed.scenario.schema import Scenario


class Ending(NamedTuple):
    status: Status | None
    """None when the agents have settled, and their point decides."""
    reason: str = ""
    limit: str | None = None
    """The key that ended the run, if raising it could help."""


def status_of(
    ending: Ending, found: Assessment, judge: Judge, scenario: Scenario, reports: Mapping[str, Report], cause: str
) -> tuple[Status, str]:
    """A `cause` that is known stands in place of any guess."""
    if (obstacle := judge.proved_obstacle) and ending.status != "interrupted":
        return "diverged", obstacle
    if found.diverged and not found.optimal and ending.status in (None, "limit"):
        size = "without bound" if found.error is None else f"to an error of {found.error:.0e}"
        return "diverged", f"The values grew {size}. {cause or why_diverged(scenario, reports)}"
    if ending.status == "diverged" and not judge.model.obstacle:
        return "diverged", f"{ending.reason} {cause or why_diverged(scenario, reports)}"
    if ending.status:
        cure = cause or (ending.limit and advice(found, judge, scenario, reports, f"Raise {ending.limit}"))
        return ending.status, f"{ending.reason} {cure}" if cure else ending.reason
    if found.optimal:
        return "converged", f"{ending.reason or 'The agents settled by themselves'}, {_what_was_checked(found, judge)}"
    if found.optimal is None:
        cause = cause or why_stuck(found, reports, judge.accuracy.allowed) or ""
        return "unverified", f"The agents settled, but {_what_is_open(found, judge)} {cause}".strip()
    given = judge.known_x or (judge.known_objective is not None and found.objective_miss)
    more = "Check the optimum that the Problem gives, or lower run.tolerance" if given else "Lower run.tolerance"
    cure = cause or (f"{more}." if given else advice(found, judge, scenario, reports, more))
    return "wrong", f"The agents settled on a point that is not optimal: {_how_far(found, judge)}. {cure}"


def _what_was_checked(found: Assessment, judge: Judge) -> str:
    if found.error is not None:
        many = "" if found.unique else " The optimum is not unique, so the error is to the nearest one."
        return f"and the observer confirms that their point is optimal.{many}"
    if all(part.is_pooled for part in judge.model.components):
        checked = "they agree, and a Newton step on the whole problem hardly moves their point"
    else:
        checked = "their point meets the constraints and the optimality conditions"
    missing = "was found in time" if judge.seeks_solution else "was asked for"
    objective = "was not checked" if judge.known_objective is None or found.objective is None else "is the known one"
    return (
        f"and {checked}. No centralised solution {missing}, so the error is only estimated, and the "
        f"objective {objective}."
    )


def _what_is_open(found: Assessment, judge: Judge) -> str:
    if owner := next((each.stalled for each in found.findings if each.stalled), None):
        return (
            f"the prox of {owner} rests at a point from which its own value falls, so it cannot be trusted. If it "
            "calls a solver, scale its variables or tighten its tolerances, or state the function as a Convex."
        )
    if entry := next((each.too_far for each in found.findings if each.too_far), None):
        return (
            f"{entry} lies so far from zero that the problem plays out in its tenth digit, and beyond. There it is "
            "not at the optimum. Measure it from a nearer origin."
        )
    cures = [] if judge.known_x else ["give the Problem its optimum"]
    if not judge.seeks_solution:
        cures.insert(0, "set run.centralised = true")
    elif any(each.aggregated and each.aggregated[0].is_opaque for each in found.findings):
        cures.insert(0, "state the costs with the library's functions or Convex")
    if found.optimality is None and not judge.seeks_solution:
        why = (
            "nothing could be checked: this algorithm has no dual variables, and no centralised solution was asked for"
        )
    else:
        why = "the observer could show neither that their point is optimal nor that it is not"
        cures.append("lower run.tolerance")
    cure = ", or ".join(cures)
    return f"{why}. {cure[0].upper()}{cure[1:]}."


def _how_far(found: Assessment, judge: Judge) -> str:
    allowed = f"where {judge.accuracy.allowed:.1g} is allowed"
    if narrow := next((each.narrow for each in found.findings if each.narrow), None):
        return "{} misses the constraints by {:.3g}, and they leave it a range of only {:.3g}".format(*narrow)
    if found.objective_miss is not None:
        return f"its objective is off by {found.objective_miss:.1e}, {allowed}"
    if found.error is not None:
        return f"it is off by {found.error:.1e}, {allowed}"
    if not found.feasible and found.violation:
        return "it breaks a constraint of {1} by {0:.3g}".format(*found.violation)
    return "it fails the optimality conditions"
