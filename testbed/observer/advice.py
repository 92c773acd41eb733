"""For a run that failed, the likely cause and what to try."""

from __future__ import annotations

from collections.abc import Mapping

import networkx as nx
import numpy as np

from protocols.functions.curvature import Spectrum
from protocols.report import Report
from protocols.wire.hook import FULL_BITS
from testbed.network.world import World
from testbed.observer.reports import point_of
from testbed.observer.symptoms import why_stuck
from testbed.observer.verdict import Assessment, Judge
from testbed.planning.directions import with_no_way_back
from testbed.problems.component import Component
from testbed.problems.piece import Piece
from testbed.scenario.catalogue import listing_of
from testbed.scenario.schema import Scenario

ILL_CONDITIONED = 1e4
LONG = 15  # hops from one agent
_CLOSE = 100  # times the allowed error


def false_numbers(world: World) -> str:
    """The lies and the noise that are in force, if there are any."""
    causes = []
    if liars := [name for name, state in world.agents.items() if state.lie and not state.paused]:
        who = f"Agent {liars[0]} is" if len(liars) == 1 else f"Agent {liars[0]} and {len(liars) - 1} more are"
        causes.append(f"{who} lying, and nothing checks a neighbour's numbers.")
    if noise := world.noise:
        causes.append(f"Noise of {noise:g} on the links leaves an error that no further round removes.")
    return " ".join(causes)


def broken_ways(world: World, working: nx.Graph) -> str:
    """What a directed graph now lacks, if anything."""
    if (arcs := world.arcs) is None:
        return ""
    used = [(a, b) for a in working for b in world.agents[a].links if (a, b) in arcs]
    ways = {(a, b) for a, b in used if b in working and world.agents[a].links[b].passes}
    if arc := with_no_way_back(ways):
        return (
            f"The graph is not strongly connected: nothing that agent {arc[1]} sends can reach agent {arc[0]}. Most "
            "methods then miss the optimum, however many rounds they take. Add a way back."
        )
    if arc := min(set(used) - ways, default=None):
        return (
            f"Agent {arc[0]} still sends to agent {arc[1]}, and cannot learn that nothing arrives. A method that "
            "shares out a sum, as push-sum and push-pull do, loses that mass, and more rounds do not bring it back."
        )
    return ""


def few_bits(scenario: Scenario) -> str:
    """For a program that has missed the optimum."""
    if (bits := scenario.algorithm.bits) in (None, FULL_BITS):
        return ""
    return (
        f"algorithm.bits = {bits} may be the cause, so try without it: rounding leaves an error in messages that are "
        "sent once, and in values that stand for several rounds."
    )


def why_diverged(scenario: Scenario, reports: Mapping[str, Report]) -> str:
    keys = scenario.algorithm
    if any(report.program for report in reports.values()):
        if listing_of(keys.name).options is not None:
            return "The algorithm's step is probably too long: shorten it."
        return (
            "Look in the program for a division by a weight that dwindles while no message comes, as push-sum's does, "
            "or for a step that is too long."
        )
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


def advice(found: Assessment, judge: Judge, scenario: Scenario, reports: Mapping[str, Report], more: str) -> str:
    """`more` is the plain cure, when nothing in particular is amiss."""
    keys, parts, allowed = scenario.algorithm, judge.model.components, judge.accuracy.allowed
    if not parts or found.optimal:
        return f"Their point is already optimal. {more} to let them see that." if found.optimal else f"{more}."
    if stale := _stale_replicas(scenario):
        return stale
    unbounded = scenario.problem.get("loss") in ("logistic", "softmax") and not any(
        map(scenario.problem.get, ("l1", "l2"))
    )
    if unbounded and any(_is_separable(part, reports) for part in parts):
        return "A plane separates the classes, so there is no optimum. Set problem.l2."
    largest = max(parts, key=lambda part: len(part.names))
    scalar = all(report.metric == "scalar" for report in reports.values())
    is_rounded = keys.metric == "auto" and keys.bits not in (None, FULL_BITS)
    if scalar and is_rounded and _adapts(scenario) and not largest.is_pooled:
        return (
            "With algorithm.bits, each agent keeps one number as its step size, which may not suit these units. Set "
            f'algorithm.metric = "matrix". Failing that, {more[0].lower()}{more[1:]}.'
        )
    if scalar and not largest.total and (condition := _condition(largest)) > ILL_CONDITIONED:
        cause = f"The costs are ill-conditioned ({condition:.0e}), as when the features' units or offsets differ widely"
        if not largest.is_consensus and keys.metric != "scalar":
            return f"{cause}. Centre and scale the columns. If their units matter, {more[0].lower()}{more[1:]}."
        algorithm = "" if listing_of(keys.name).is_admm else ' with algorithm.name = "cl-admm"'
        return f'{cause}. Set algorithm.metric = "matrix"{algorithm}, or centre and scale the columns.'
    if not listing_of(keys.name).is_admm and (found.error or found.optimality or 0.0) > _CLOSE * allowed:
        if keys.schedule == "async" and not any(report.program for report in reports.values()):
            return 'This algorithm may need every message. Try algorithm.schedule = "lockstep".'
        return f"This algorithm may be slow here, or not exact. {more}, or change its step."
    has_settled = all(report.phase == "idle" for report in reports.values())
    slow = "They stopped too early" if has_settled else "Progress is slow on this problem"
    if listing_of(keys.name).is_admm and not largest.total:
        stuck = why_stuck(found, reports, allowed)
        if not _adapts(scenario):
            cure = 'algorithm.parameters = "adaptive" with no pins'
            return (
                f"{stuck} Or try {cure}."
                if stuck
                else f"Fixed step sizes may not suit these costs. {more}, or try {cure}."
            )
        if stuck:
            return f'{stuck} Or try algorithm.metric = "auto".' if keys.metric == "scalar" else stuck
        if not (scalar or largest.curved or largest.is_consensus):
            return (
                f"{slow}. {more}. If the entries are of like size, try algorithm.metric = "
                '"scalar". If many agents have constraints but no cost, join neighbours into one agent.'
            )
    if largest.hops >= LONG:
        return f"The graph is at least {largest.hops} hops across, which makes progress slow. {more}, or add links."
    return f"{slow}. {more}."


def _adapts(scenario: Scenario) -> bool:
    keys = scenario.algorithm
    return listing_of(keys.name).is_admm and keys.parameters == "adaptive" and not scenario.pins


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
    roots = part.root(np.zeros(part.form.dimension))
    values = np.linalg.svd(roots, compute_uv=False)[: Spectrum(roots).rank]
    return float((values[0] / max(values[-1], 1e-17 * values[0])) ** 2) if len(values) else 1.0
