"""A network of named agents."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from numbers import Real
from typing import Any

import networkx as nx

from topologies._draft import Draft, conditions_in, is_weight
from topologies._matrix import from_callers_matrix
from topologies.errors import quoted, unused_note
from topologies.reading.timed import TIME


@dataclass(frozen=True)
class Topology:
    """A simple undirected graph whose nodes are the agents' names.

    A node may have `pos`, which is (longitude, latitude) if `geographic`. An edge may have `km`, `latency`
    in seconds, and `loss`, and has each numeric attribute of its link as a float, under the name that it was given.
    `notes` holds one line on what was merged or dropped, if anything was.
    """

    graph: nx.Graph
    geographic: bool = False
    source: str = "graph"
    notes: tuple[str, ...] = ()
    not_numbers: Mapping[str, str] = field(default_factory=dict)
    """The links' attributes that hold something else than numbers, with one such value of each."""
    applied: Collection[str] = ()
    """Those that gave a latency, a loss or a length."""
    unread_of_nodes: tuple[str, ...] = ()
    ways_back: Mapping[tuple[str, str], dict[str, float]] = field(default_factory=dict)
    """The latency and loss of the directions that differ in them from their edge."""
    arcs: frozenset[tuple[str, str]] | None = None
    """If it is directed, the ways that its links run. `graph` then has an edge for either way."""

    def conditions(self, source: str, target: str) -> dict[str, float]:
        """The latency and loss that the graph states for one direction."""
        own = self.ways_back.get((source, target))
        return conditions_in(self.graph.get_edge_data(source, target, default={}) if own is None else own)

    def attributes(self) -> list[str]:
        """The names of the links' numeric attributes."""
        links = chain.from_iterable(near.values() for _, near in self.graph.adjacency())
        return list(dict.fromkeys(chain.from_iterable(links)))

    def unused(self, used: Collection[str] = (), cure: str = "") -> list[str]:
        """Notes on the attributes that nothing reads, and that are not in `used`. `cure` ends that on the links."""
        numeric = self.attributes()
        idle = [name for name in numeric if name not in used and name not in self.applied]
        names = [quoted(name) for name in idle]
        for name, value in self.not_numbers.items():
            if name not in numeric:
                names.append(quoted(name))
            elif name not in idle:
                names.append(f"{quoted(name)} where it is no number, as in {value}")
        if any(map(is_weight, idle)):
            cure += " If a weight is a delay or a loss, say so with topology.weight_is."
        if any(map(TIME.match, (*idle, *self.not_numbers))):
            cure += " For links that come and go, name the file as topology.contacts."
        of_links = [note + cure for note in unused_note(self.source, "links' attribute", names)]
        return of_links + unused_note(self.source, "nodes' attribute", [*map(quoted, self.unread_of_nodes)])


def from_networkx(graph: Any, weight_is: str | None = None, directed: bool | None = False) -> Topology:
    """Copy a graph of any networkx class, or an adjacency matrix. `directed` is as for `from_draft`.

    Agents are named `str(node)`, or by a matrix's labels or else its rows from 0. A bare latency is in seconds.
    """
    if not isinstance(graph, nx.Graph):
        draft = from_callers_matrix(graph, weight_is)
        return from_draft(draft, use_labels=False, weight_is=weight_is, directed=directed)
    draft = Draft("graph", directed=graph.is_directed())
    for node, attributes in graph.nodes(data=True):
        draft.add_node(node, attributes)
    for source, target, attributes in graph.edges(data=True):
        if isinstance(latency := attributes.get("latency"), Real):
            attributes = {**attributes, "latency": f"{latency}s" if latency == latency else None}
        draft.add_link(source, target, attributes)
    return from_draft(draft, use_labels=False, weight_is=weight_is, directed=directed)


def from_draft(
    draft: Draft, *, use_labels: bool = True, weight_is: str | None = None, directed: bool | None = False
) -> Topology:
    """`use_labels` is for a file. A caller's own nodes may carry anything.

    If `directed`, each link runs from its first end to its second only. With None, that is up to the source.
    """
    if directed or (directed is None and draft.directed):
        draft.arcs = set()
    if weight_is is not None:
        draft.name_weights(weight_is)
    graph, geographic, notes = draft.simplify(use_labels=use_labels)
    unread = tuple(draft.unread_of_nodes() if use_labels else ())
    arcs = None if draft.arcs is None else frozenset(draft.arcs)
    return Topology(
        graph, geographic, draft.source, notes, draft.not_numbers, draft.applied, unread, draft.ways_back, arcs
    )


def oriented(topology: Topology) -> Topology:
    """Each link one way, so that every agent has a way to every other where that can be done.

    By Robbins' theorem it can if no link is a bridge: a depth-first search goes down its tree, and up any other link.
    """
    graph = topology.graph
    down = dict.fromkeys(nx.dfs_edges(graph))
    depth = {name: k for k, name in enumerate(nx.dfs_preorder_nodes(graph))}
    pairs = (sorted(edge, key=depth.__getitem__) for edge in graph.edges)
    return replace(topology, arcs=frozenset((a, b) if (a, b) in down else (b, a) for a, b in pairs))
