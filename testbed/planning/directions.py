"""Whether a run's links go one way, which algorithms can take that, and what each agent is then told."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx

from protocols.programs.program import is_program
from testbed.network.faults import arcs_of
from testbed.planning.needs import unfit
from testbed.scenario.graphs import directedness, load_topology
from testbed.scenario.schema import Fault, Scenario
from topologies.errors import InputError, quoted
from topologies.topology import Topology, from_networkx

Neighbours = tuple[tuple[str, ...], tuple[str, ...]]
"""Those that an agent hears, and those that it sends to."""


def topology_for(scenario: Scenario, graph: Any, algorithm: Any) -> Topology:
    """`graph` is a Python caller's own. A graph in which every link has one back suits any algorithm."""
    need = _need_of(algorithm)
    if graph is None:
        topology = load_topology(scenario, not need)
    else:
        topology = from_networkx(graph, scenario.topology.weight_is, directedness(scenario, not need))
    if topology.arcs is None:
        return topology
    one_way = min((arc for arc in topology.arcs if arc[::-1] not in topology.arcs), default=None)
    if one_way is None and (need or not scenario.topology.directed):
        return replace(topology, arcs=None)
    if one_way and need:
        cause = f"needs links both ways, since {need}, and none runs from {quoted(one_way[1])} to {quoted(one_way[0])}"
        raise unfit(scenario, cause, 'Use "push-pull" or a program of your own, or remove topology.directed.')
    if scenario.relinks:
        raise InputError(f"{scenario.source}: control.radius makes links both ways. Remove it, or topology.directed.")
    return replace(topology, notes=(*topology.notes, *_unreached(topology)))


def _need_of(algorithm: Any) -> str | None:
    """Why it needs links both ways."""
    if not is_program(algorithm):
        return "its agents shake hands and acknowledge each other's messages"
    needs = getattr(getattr(algorithm, "func", algorithm), "needs_links_both_ways", False)
    return "each agent must hear the same neighbours that it sends to" if needs else None


def with_no_way_back(arcs: Collection[tuple[str, str]]) -> tuple[str, str] | None:
    """The first of them whose head has no path to its tail."""
    parts = nx.strongly_connected_components(nx.DiGraph(list(arcs)))
    part = {name: k for k, names in enumerate(parts) for name in names}
    return min(((a, b) for a, b in arcs if part[a] != part[b]), default=None)


def _unreached(topology: Topology) -> list[str]:
    if arc := with_no_way_back(topology.arcs or ()):
        return [
            f"The graph is not strongly connected: nothing that {quoted(arc[1])} sends can reach {quoted(arc[0])}. "
            "Most methods then miss the optimum of the whole."
        ]
    return []


def neighbours_by_agent(topology: Topology, faults: Sequence[Fault]) -> dict[str, Neighbours]:
    """Empty unless the graph is directed."""
    if (arcs := arcs_of(topology, faults)) is None:
        return {}
    for a, b in (pair for fault in faults if fault.kind == "link" for pair in fault.links if pair not in arcs):
        raise InputError(
            f"a fault links {quoted(a)} to {quoted(b)}, which have a link the other way. List both in the graph, and "
            "cut this one, with one_way = true, until it is to come."
        )
    found: dict[str, tuple[list[str], list[str]]] = {name: ([], []) for name in topology.graph}
    for a, b in sorted(arcs):
        found[b][0].append(a)
        found[a][1].append(b)
    return {name: (tuple(incoming), tuple(outgoing)) for name, (incoming, outgoing) in found.items()}
