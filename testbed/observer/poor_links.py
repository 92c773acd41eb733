"""Whether idle agents are done, on a network where some links barely work or not at all, and what to say if not."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import compress

import networkx as nx

from protocols.report import Report
from testbed.network.link import BLOCKED, Conditions
from testbed.network.world import World
from testbed.observer.verdict import Judge
from testbed.problems.whole import Model


def given_up(
    world: World, judge: Judge, judge_of: Callable[[nx.Graph], Judge], reports: Mapping[str, Report]
) -> list[tuple[str, str]] | None:
    """The poor links that the agents do without, at no cost to the problem. None if they are not done.

    `judge` is of the links that work. Agents that know just those are done, unless they need one that is to come back.
    """
    working = judge.model.graph
    if judge.agree(reports):
        if not world.drifts:
            return []
        meant = world.usable(despite_settings=True)
        returns = any(world.will_revive(*link) for link in meant.edges if not working.has_edge(*link))
        return None if returns and not _is_same_problem(judge.model, judge_of(meant).model) else []
    if any(name not in reports or reports[name].phase != "idle" for name in working):
        return None
    meant = world.usable(despite_settings=True)
    missing = [(a, b) for a, b in meant.edges if b not in reports[a].neighbours]
    if not all(world.is_poor(*link) for link in missing) or not (missing or world.drifts):
        return None
    believed = meant.copy()
    believed.remove_edges_from(missing)
    theirs = judge_of(believed)
    return missing if theirs.agree(reports) and _is_same_problem(theirs.model, judge_of(meant).model) else None


def out_of_reach(world: World, working: nx.Graph, reports: Mapping[str, Report]) -> list[tuple[str, str]]:
    """The links that work, but so poorly that one of their ends has no neighbour at the other."""

    def knows(a: str, b: str) -> bool:
        return a in reports and b in reports[a].neighbours

    return [(a, b) for a, b in working.edges if world.is_poor(a, b) and not (knows(a, b) and knows(b, a))]


def _is_same_problem(fewer: Model, more: Model) -> bool:
    if fewer.cliques == more.cliques:
        return True
    parts = (*fewer.components, *more.components)
    needs_only_paths = more.problem.has_only_total or all(part.is_consensus for part in parts)
    return len(fewer.components) == len(more.components) and needs_only_paths


def some_links(links: Sequence[tuple[str, str]]) -> str:
    return f"the link {links[0][0]}–{links[0][1]}" + (f" and {len(links) - 1} more" if links[1:] else "")


def no_progress(cause: str, links: Sequence[Conditions]) -> str:
    """The cure names only settings that these links have, and those that stop all messages before others."""
    links = [each for each in links if each is not BLOCKED]
    shut = {
        "lower the loss": any(each.loss >= 1 for each in links),
        "lower the share that is corrupt": any(each.corrupt >= 1 for each in links),
        "raise the bandwidth": any(each.rate == 0 for each in links),
    }
    limited = (any(getattr(each, key) for each in links) for key in ("loss", "corrupt", "bandwidth"))
    cures = list(compress(shut, shut.values() if any(shut.values()) else limited)) or ["lower the loss"]
    return f"The run cannot progress: {cause}. {', and '.join(cures).capitalize()}."
