"""A network of named agents."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from itertools import chain
from numbers import Real
from typing import Any

import networkx as nx

from topologies._attributes import meaning
from topologies._draft import Draft
from topologies.errors import InputError, quoted

_SHOWN_ATTRIBUTES = 12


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

    def attributes(self) -> list[str]:
        """The names of the links' numeric attributes."""
        links = chain.from_iterable(near.values() for _, near in self.graph.adjacency())
        return list(dict.fromkeys(chain.from_iterable(links)))

    def unused(self, used: Collection[str] = ()) -> list[str]:
        """The note on the links' attributes that are neither in `used` nor a length, latency or loss, if any."""
        numeric = self.attributes()
        idle = [name for name in numeric if name not in used and not meaning(name)]
        names = [quoted(name) for name in idle]
        for name, value in self.not_numbers.items():
            if name not in numeric:
                names.append(quoted(name))
            elif name not in idle:
                names.append(f"{quoted(name)} where it is no number, as in {value}")
        if not names:
            return []
        more = f" and {len(names) - _SHOWN_ATTRIBUTES:,} more" if len(names) > _SHOWN_ATTRIBUTES else ""
        noun = "attributes" if names[1:] else "attribute"
        return [f"{self.source}: nothing uses the links' {noun} {', '.join(names[:_SHOWN_ATTRIBUTES])}{more}."]


def from_networkx(graph: Any) -> Topology:
    """Copy a graph of any networkx class, or an adjacency matrix.

    Agents are named `str(node)`, or by a matrix's labels or else its rows from 0. A bare latency is in seconds.
    """
    if not isinstance(graph, nx.Graph):
        return from_draft(_from_callers_matrix(graph), use_labels=False)
    draft = Draft("graph", directed=graph.is_directed())
    for node, attributes in graph.nodes(data=True):
        draft.add_node(node, attributes)
    for source, target, attributes in graph.edges(data=True):
        if isinstance(latency := attributes.get("latency"), Real):
            attributes = {**attributes, "latency": f"{latency}s" if latency == latency else None}
        draft.add_link(source, target, attributes)
    return from_draft(draft, use_labels=False)


def from_draft(draft: Draft, *, use_labels: bool = True) -> Topology:
    graph, geographic, notes = draft.simplify(use_labels=use_labels)
    return Topology(graph, geographic, draft.source, notes, draft.not_numbers)


def _from_callers_matrix(given: Any) -> Draft:
    import numpy as np

    from topologies._matrix import could_be_links, from_matrix
    from topologies.reading.frames import is_frame

    refusal = InputError(
        f"graph: this {type(given).__name__} is not a networkx graph, nor a square adjacency matrix of numbers. "
        "Pass one of those. networkx.Graph(links) makes a graph from a list of links."
    )
    if hasattr(given, "tocsr"):
        return from_matrix(given, "graph")
    names, rows = _labelled_rows(given) if is_frame(given) else (None, given)
    try:
        matrix = np.asarray(rows)
        matrix = matrix.astype(np.float64) if matrix.dtype.kind == "O" else matrix
    except (TypeError, ValueError):
        raise refusal from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise refusal
    if could_be_links(matrix) and matrix.diagonal().any():
        raise InputError(
            "graph: this could be an adjacency matrix, or a list of links. Set the matrix's diagonal to 0, "
            "or pass networkx.Graph(links)."
        )
    return from_matrix(matrix, "graph", names)


def _labelled_rows(frame: Any) -> tuple[list[Hashable], Any]:
    """The labels, and the rows with the columns in the same order. A frame may hold its row labels in a column."""
    import numpy as np

    from topologies.reading.frames import frame_columns, row_labels

    columns, index = frame_columns(frame, "graph"), row_labels(frame)
    labels = [] if index is None else list(index)
    if columns and len(columns) == len(next(iter(columns.values()))) + 1:
        labels = columns.pop(next(iter(columns))).tolist()
    by_text = {str(name): values for name, values in columns.items()}
    if len(labels) != len(columns):
        labels = list(columns)
    elif set(map(str, labels)) == by_text.keys():
        return labels, np.transpose([by_text[str(label)] for label in labels])
    elif labels == list(range(len(labels))):
        labels = list(columns)
    elif list(columns) != list(range(len(labels))):
        raise InputError("graph: the frame's rows and columns have different labels. Give both the agents' names.")
    return labels, np.transpose(list(columns.values()))
