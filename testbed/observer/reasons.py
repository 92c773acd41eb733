"""The verdict in words: what was checked, and for a run that failed, the likely cause and what to try."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from protocols.algorithms.catalogue import listing_of
from protocols.functions.curvature import Spectrum
from protocols.report import Report
from testbed.network.world import World
from testbed.observer.optimality import needs_duals, point_of
from testbed.observer.verdict import Assessment, Judge
from testbed.problems.component import Component
from testbed.problems.piece import Piece
from testbed.result import Status
from testbed.scenario.schema import Scenario

ILL_CONDITIONED = 1e4
LONG = 15  # hops from one agent
_CLOSE = 100  # times the allowed error


class Ending(NamedTuple):
    status: Status | None
    """None when the agents have settled, and their point decides."""
    reason: str = ""
    limit: str | None = None
    """The key that ended the run, if raising it could help."""


def verdict(
    ending: Ending, found: Assessment, judge: Judge, scenario: Scenario, reports: Mapping[str, Report], cause: str
) -> tuple[Status, str]:
    """A `cause` that is known stands in place of any guess."""
    if (obstacle := judge.centralised and judge.centralised.obstacle) and ending.status != "interrupted":
        return "diverged", obstacle
    if found.diverged and not found.optimal and ending.status in (None, "limit"):
        size = "without bound" if found.error is None else f"to {found.error:.0e} times the optimum"
        return "diverged", f"The values grew {size}. {cause or _why_diverged(scenario)}"
    if ending.status == "diverged" and not judge.model.obstacle:
        return "diverged", f"{ending.reason} {cause or _why_diverged(scenario)}"
    if ending.status:
        advice = cause or (ending.limit and _advice(found, judge, scenario, reports, f"Raise {ending.limit}"))
        return ending.status, f"{ending.reason} {advice}" if advice else ending.reason
    if found.optimal:
        return "converged", f"The agents settled by themselves, {_what_was_checked(found, judge)}"
    if found.optimal is None and not judge.centralised:
        return "limit", (
            "The agents settled, but nothing could be checked: this algorithm has no dual variables, and "
            "run.centralised is false. Turn it on, or give the Problem its optimum."
        )
    if found.optimal is None:
        return "limit", (
            "The agents settled, but nothing could be checked: the problem is too large or too hard for a centralised "
            "solution, and this algorithm has no dual variables. Try it on a smaller problem."
        )
    given = judge.known_x or (judge.known_objective is not None and found.objective_miss)
    more = "Check the optimum that the Problem gives, or lower run.tolerance" if given else "Lower run.tolerance"
    advice = cause or (f"{more}." if given else _advice(found, judge, scenario, reports, more))
    return "wrong", f"The agents settled on a point that is not optimal: {_how_far(found, judge)}. {advice}"


def false_numbers(world: World) -> str:
    """The lies and the noise that are in force, if there are any."""
    causes = []
    if liars := [name for name, state in world.agents.items() if state.lie and not state.paused]:
        who = f"Agent {liars[0]} is" if len(liars) == 1 else f"Agent {liars[0]} and {len(liars) - 1} more are"
        causes.append(f"{who} lying, and nothing checks a neighbour's numbers.")
    if noise := world.noise:
        causes.append(f"Noise of {noise:g} on the links leaves an error that no further round removes.")
    return " ".join(causes)


def _what_was_checked(found: Assessment, judge: Judge) -> str:
    if found.error is not None:
        many = "" if found.unique else " The optimum is not unique, so the error is to the nearest one."
        return f"and the observer confirms that their point is optimal.{many}"
    if not needs_duals(judge.model):
        checked = "they agree, and a Newton step on the whole problem hardly moves their point"
    else:
        checked = "their point meets the constraints and the optimality conditions"
    missing = "was found in time" if judge.centralised and judge.centralised.is_sought else "was asked for"
    objective = "was not checked" if judge.known_objective is None or found.objective is None else "is the known one"
    return (
        f"and {checked}. No centralised solution {missing}, so the error is only estimated, and the "
        f"objective {objective}."
    )


def _how_far(found: Assessment, judge: Judge) -> str:
    allowed = f"where {judge.allowed:.1g} is allowed"
    if found.objective_miss is not None:
        return f"its objective is off by {found.objective_miss:.1e}, {allowed}"
    if found.error is None:
        return "it fails the optimality conditions" + (f" by {found.miss:.1e}" if found.miss else "")
    plain = found.miss is None or found.miss <= 1.01 * found.error
    how = "" if plain else " in one group of agents or with each feature in its own units"
    return f"it is off by {found.error if plain else found.miss:.1e}{how}, {allowed}"


def _why_diverged(scenario: Scenario) -> str:
    keys = scenario.algorithm
    if keys.unsafe:
        return "The pinned steps break the theorem: lower them."
    lockstep = ', or try algorithm.schedule = "lockstep"' if keys.schedule == "async" else ""
    if not listing_of(keys.name).is_admm:
        return f"The algorithm's step is probably too long: shorten it{lockstep}."
    return _stale_replicas(scenario) or f"Check that the costs are convex and that the problem has a minimum{lockstep}."


def _stale_replicas(scenario: Scenario) -> str | None:
    keys = scenario.algorithm
    if listing_of(keys.name).is_admm and (keys.state, keys.schedule) == ("replicated", "async"):
        return 'Under async, the copies of algorithm.state = "replicated" drift apart. Use "sliced" or "hosted".'
    return None


def _advice(found: Assessment, judge: Judge, scenario: Scenario, reports: Mapping[str, Report], more: str) -> str:
    """`more` is the plain cure, when nothing in particular is amiss."""
    keys, parts = scenario.algorithm, judge.model.components
    if not parts or found.optimal:
        return f"Their point is already optimal. {more} to let them see that." if found.optimal else f"{more}."
    if stale := _stale_replicas(scenario):
        return stale
    unbounded = scenario.problem.get("loss") == "logistic" and not any(map(scenario.problem.get, ("l1", "l2")))
    if unbounded and any(_is_separable(part, reports) for part in parts):
        return "A plane separates the two classes, so there is no optimum. Set problem.l2."
    largest = max(parts, key=lambda part: len(part.names))
    scalar = all(report.metric == "scalar" for report in reports.values())
    if scalar and (condition := _condition(largest)) > ILL_CONDITIONED:
        cause = f"The costs are ill-conditioned ({condition:.0e}), as when the features' units or offsets differ widely"
        if not largest.is_consensus:
            return f"{cause}. Centre and scale the columns. If their units matter, {more[0].lower()}{more[1:]}."
        algorithm = "" if listing_of(keys.name).is_admm else ' with algorithm.name = "cl-admm"'
        return f'{cause}. Set algorithm.metric = "matrix"{algorithm}, or centre and scale the columns.'
    if not listing_of(keys.name).is_admm and (found.miss or 0.0) > _CLOSE * judge.allowed:
        if keys.schedule == "async":
            return 'This algorithm may need every message. Try algorithm.schedule = "lockstep".'
        return f"This algorithm may be slow here, or not exact. {more}, or change its step."
    if listing_of(keys.name).is_admm and (keys.parameters != "adaptive" or scenario.agents):
        return (
            f'Fixed step sizes may not suit these costs. {more}, or try algorithm.parameters = "adaptive" with no pins.'
        )
    if largest.hops >= LONG:
        return f"The graph is at least {largest.hops} hops across, which makes progress slow. {more}, or add links."
    return f"Progress is slow on this problem. {more}."


def _is_separable(part: Component, reports: Mapping[str, Report]) -> bool:
    """A logistic loss below log 2 has every row on its own side."""
    x = point_of(reports)
    if not all(name in x for name in part.names) or not part.is_consensus:
        return False
    mean = part.mean(x)
    return bool(np.sum(part.ask(Piece.cost_values, 2.0 * mean)) < np.log(2.0))


def _condition(part: Component) -> float:
    """Of the sum of the Hessians, without the directions that are quite flat. 1 if there are no Hessians."""
    if not part.curved:
        return 1.0
    roots = part.root_at_zero
    values = np.linalg.svd(roots, compute_uv=False)[: Spectrum(roots).rank]
    return float((values[0] / max(values[-1], 1e-17 * values[0])) ** 2) if len(values) else 1.0
