"""A graph as its source gives it, and the rules that make it a simple graph of named agents."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import networkx as nx

from topologies import limits
from topologies._attributes import Attributes, LinkReader, positions
from topologies.errors import InputError, counted, quoted
from topologies.reading.rows import plain_text


class DraftLink(NamedTuple):
    source: Hashable
    target: Hashable
    attributes: Attributes
    line: int | None = None


@dataclass
class Draft:
    source: str
    nodes: dict[Hashable, Attributes] = field(default_factory=dict)
    links: list[DraftLink] = field(default_factory=list)
    directed: bool = False
    remarks: list[str] = field(default_factory=list)
    not_numbers: dict[str, str] = field(default_factory=dict)
    """Set by `simplify`: the links' attributes that were left out, with one value of each."""

    def place(self, line: int | None) -> str:
        return f"{self.source}, line {line}" if line else self.source

    def add_node(self, key: Hashable, attributes: Mapping[Any, Any], line: int | None = None) -> None:
        if key in self.nodes:
            raise InputError(f"{self.place(line)}: two nodes have the id {quoted(key)}. Give each its own.")
        self.nodes[key] = _lower_keys(attributes)

    def add_link(
        self, source: Hashable, target: Hashable, attributes: Mapping[Any, Any], line: int | None = None
    ) -> None:
        written = {str(key).strip(): value for key, value in attributes.items()}
        self.links.append(DraftLink(source, target, written, line))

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
        loops = parallel = differing = 0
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
            elif graph.has_edge(*ends):
                parallel += 1
                kept = graph.edges[ends]
                differing += [kept.setdefault(key, value) for key, value in values.items()] != [*values.values()]
            else:
                graph.add_edge(*ends)
                graph.edges[ends].update(values)
        if self.directed and self.links:
            remarks.append("directed links now run both ways")
        if parallel:
            kept_values = ", keeping the first values where they differ" if differing else ""
            remarks.append(f"merged {counted(parallel, 'parallel link')}{kept_values}")
        if loops:
            remarks.append(f"dropped {counted(loops, 'self-loop')}")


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
