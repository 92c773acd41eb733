"""A graph as its source gives it, and the rules that make it a simple graph of named agents."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import networkx as nx

from topologies import limits
from topologies._attributes import CONDITIONS, OF_NODES, Attributes, LinkReader, meaning, positions
from topologies.errors import InputError, counted, quoted, quoted_list
from topologies.reading.numbers import SHEET_ERROR
from topologies.reading.rows import plain_text


class DraftLink(NamedTuple):
    source: Hashable
    target: Hashable
    attributes: Attributes
    line: int | None = None
    both_ways: bool = False
    """Whether it does so even in a directed graph."""


@dataclass
class Draft:
    source: str
    nodes: dict[Hashable, Attributes] = field(default_factory=dict)
    links: list[DraftLink] = field(default_factory=list)
    directed: bool = False
    remarks: list[str] = field(default_factory=list)
    lists_directions: bool = False
    """Though it does not say that it is directed, a link that comes again in reverse is the way back."""
    applied: set[str] = field(default_factory=set)
    """The links' attributes that need no note. `simplify` adds those that gave a latency, a loss or a length."""
    ways_back: dict[tuple[str, str], dict[str, float]] = field(default_factory=dict)
    """Set by `simplify`: the latency and loss of each direction whose own differ from its link's."""
    not_numbers: dict[str, str] = field(default_factory=dict)
    """Set by `simplify`: the links' attributes that were left out, with one value of each."""
    arcs: set[tuple[str, str]] | None = None
    """If it is a set, links keep their directions, and `simplify` adds those."""

    def place(self, line: int | None) -> str:
        return f"{self.source}, line {line}" if line else self.source

    def add_node(self, key: Hashable, attributes: Mapping[Any, Any], line: int | None = None) -> None:
        if key in self.nodes:
            raise InputError(f"{self.place(line)}: two nodes have the id {quoted(key)}. Give each its own.")
        self.nodes[key] = _lower_keys(attributes)

    def add_link(
        self,
        source: Hashable,
        target: Hashable,
        attributes: Mapping[Any, Any],
        line: int | None = None,
        both_ways: bool = False,
    ) -> None:
        written = {str(key).strip(): value for key, value in attributes.items()}
        self.links.append(DraftLink(source, target, written, line, both_ways))

    def name_weights(self, name: str) -> None:
        """Say what the attribute `weight` stands for."""
        weighted = [(link.attributes, key) for link in self.links for key in link.attributes if is_weight(key)]
        if not weighted:
            raise InputError(
                f"{self.source}: topology.weight_is names a matrix's entries or the links' weights, and it has "
                "neither. Remove the key."
            )
        if (found := meaning(f"{name}_ms")) and found.measure.key == "latency":
            raise InputError(f'{self.source}: topology.weight_is needs the unit too, as in "{name}_ms".')
        for attributes, key in weighted:
            weight = attributes.pop(key)
            if attributes.setdefault(name, weight) is not weight:
                raise InputError(f"{self.source}: its links have {quoted(name)} already. Remove topology.weight_is.")

    def unread_of_nodes(self) -> list[str]:
        stated = (key for attributes in self.nodes.values() for key, value in attributes.items() if value != "")
        return [key for key in dict.fromkeys(stated) if key not in OF_NODES]

    def simplify(self, *, use_labels: bool) -> tuple[nx.Graph, bool, tuple[str, ...]]:
        """The simple graph, whether its positions are geographic, and the note on what changed."""
        if not self.nodes:
            raise InputError(f"{self.source}: the graph has no nodes. Give at least one.")
        check_size(len(self.nodes), len(self.links), self.source)
        remarks = list(self.remarks)
        names = (self._labels(remarks) if use_labels else None) or self._ids(from_file=use_labels)
        for name in names.values():
            if not name.strip() or re.search(r"[\ud800-\udfff]", name):
                raise InputError(f"{self.source}: the name {quoted(name)} is empty or not text. Rename the node.")
            if SHEET_ERROR.fullmatch(name):
                raise InputError(f"{self.source}: the name {quoted(name)} is a spreadsheet's error. Mend its cell.")
        places, geographic = positions(self.nodes, remarks)
        graph = nx.Graph()
        graph.add_nodes_from((name, {"pos": places[key]} if key in places else {}) for key, name in names.items())
        self._join(graph, names, remarks)
        return graph, geographic, (f"{self.source}: {'; '.join(remarks)}.",) if remarks else ()

    def _labels(self, remarks: list[str]) -> dict[Hashable, str] | None:
        labels = {key: _label(attributes) for key, attributes in self.nodes.items()}
        counts = Counter(labels.values())
        if "" not in counts and len(counts) == len(labels):
            return labels
        if "" not in counts:
            remarks.append(f"agents are named by id, since the label {quoted(counts.most_common(1)[0][0])} repeats")
        elif len(counts) > 1:
            remarks.append(f"agents are named by id, since labels are missing on {counted(counts[''], 'node')}")
        return None

    def _ids(self, from_file: bool) -> dict[Hashable, str]:
        owners: dict[str, Hashable] = {}
        for key in self.nodes:
            name = plain_text(str(key)) if from_file else str(key)
            if name in owners:
                raise InputError(
                    f"{self.source}: the nodes {quoted(owners[name])} and {quoted(key)} would both be the "
                    f"agent {quoted(name)}. Rename one."
                )
            owners[name] = key
        return {key: name for name, key in owners.items()}

    def _join(self, graph: nx.Graph, names: Mapping[Hashable, str], remarks: list[str]) -> None:
        by_direction = self.directed or self.lists_directions or self.arcs is not None
        loops, merger = 0, _Merger(graph, self.ways_back, by_direction)
        reader = LinkReader(link.attributes for link in self.links)
        self.not_numbers = reader.not_numbers
        for link in self.links:
            try:
                ends, values = (names[link.source], names[link.target]), reader.values(link.attributes)
            except KeyError as error:
                raise InputError(
                    f"{self.place(link.line)}: a link ends at {quoted(error.args[0])}, which is not a node's "
                    "id. Add the node, or remove the link."
                ) from None
            except InputError as error:
                between = f"link {quoted(names[link.source])} to {quoted(names[link.target])}"
                raise InputError(f"{self.place(link.line)}, {between}, {error}") from None
            if ends[0] == ends[1]:
                loops += 1
            else:
                merger.add(ends, values, link.line)
                if self.arcs is not None:
                    self.arcs.update((ends, ends[::-1]) if link.both_ways else (ends,))
        self.applied |= reader.applied
        if self.directed and self.arcs is None and any((b, a) not in merger.directions for a, b in merger.directions):
            remarks.append("directed links now run both ways")
        if self.arcs is not None:
            merger.merged -= merger.reversed
        remarks += merger.remarks()
        if reader.round_trips:
            remarks.append(f"the latency each way is half of {quoted_list(reader.round_trips)}")
        if loops:
            remarks.append(f"dropped {counted(loops, 'self-loop')}")


class _Merger:
    """Makes one link of all between two agents. Each direction keeps its latency and loss, and else the first wins."""

    def __init__(self, graph: nx.Graph, ways_back: dict[tuple[str, str], dict[str, float]], by_direction: bool) -> None:
        self._graph, self._ways_back, self._by_direction = graph, ways_back, by_direction
        self.directions: set[tuple[str, str]] = set()
        self.merged = self.reversed = 0
        """The links that it merged, and those among them that were another's way back."""
        self._dropped: Counter[str] = Counter()
        self._example = ""

    def add(self, ends: tuple[str, str], values: dict[str, float], line: int | None) -> None:
        is_new = self._by_direction and ends not in self.directions
        if is_new:
            self.directions.add(ends)
        if not self._graph.has_edge(*ends):
            self._graph.add_edge(*ends)
            self._graph.edges[ends].update(values)
            return
        kept = self._graph.edges[ends]
        if is_new and (own := conditions_in(values)) != conditions_in(kept):
            self._ways_back[ends] = own
        else:
            self.merged, self.reversed = self.merged + 1, self.reversed + is_new
        for name, value in values.items():
            holder = self._ways_back.get(ends, kept) if name in CONDITIONS else kept
            is_spelling = (found := meaning(name)) and found.measure.key != name
            if holder.setdefault(name, value) != value and not is_spelling:
                self._dropped[name] += 1
                where = f"on line {line}" if line else f"from {quoted(ends[0])} to {quoted(ends[1])}"
                self._example = self._example or f"{value:g} {where}"

    def remarks(self) -> list[str]:
        remarks = []
        if self._ways_back:
            remarks.append(f"the two directions of {counted(len(self._ways_back), 'link')} keep their own conditions")
        if self.merged:
            remarks.append(f"merged {counted(self.merged, 'parallel link')}")
        if self._dropped:
            remarks.append(
                f"kept each link's first {quoted_list(list(self._dropped))} and dropped "
                f"{counted(self._dropped.total(), 'other value')}, such as {self._example}"
            )
        return remarks


def is_weight(attribute: str) -> bool:
    """Gephi writes Weight."""
    return attribute.lower() == "weight"


def conditions_in(values: Mapping[str, float]) -> dict[str, float]:
    return {key: values[key] for key in CONDITIONS if key in values}


def check_size(agents: int, links: float, source: str) -> None:
    """`agents` is 0 while their number is unknown."""
    most = min(max(limits.DENSE_LINKS, limits.LINKS_AN_AGENT * (agents or limits.AGENTS)), limits.LINKS)
    for count, limit, things in ((agents, limits.AGENTS, "agents"), (links, most, "links")):
        if count > limit:
            raise InputError(
                f"{source}: {round(count):,} {things} are more than the limit of {limit:,}. Use a smaller graph."
            )


def _lower_keys(attributes: Mapping[Any, Any]) -> Attributes:
    return {str(key).strip().lower(): value for key, value in attributes.items()}


def _label(attributes: Attributes) -> str:
    for key in ("label", "name"):
        if isinstance(attributes.get(key), str | int) and (label := str(attributes[key]).strip()):
            return re.sub(r"\s*[\n\t]\s*", " ", plain_text(label))
    return ""
