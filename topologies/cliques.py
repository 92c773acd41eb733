"""A graph's maximal cliques, of which a dense graph can have exponentially many."""

from collections import Counter

import networkx as nx

from topologies import limits
from topologies.errors import InputError, quoted

_CURE = 'Set algorithm.cliques = "edges", or use a sparser graph.'


def maximal_cliques(graph: nx.Graph) -> list[tuple[str, ...]]:
    """Each clique sorted, in a sorted list. An agent without links is a clique by itself."""
    twins = _twins(graph)
    reduced = graph if len(twins) == len(graph) else nx.Graph(graph.subgraph(twins))
    found = []
    counts: Counter[str] = Counter()
    members, most = 0, max(limits.CLIQUE_MEMBERS, 2 * graph.number_of_edges())  # a clique for each link fits
    for clique in nx.find_cliques(reduced):
        found.append(clique)
        for agent in clique:
            members += len(twins[agent])
            counts[agent] += 1
            if counts[agent] > limits.CLIQUES_PER_AGENT:
                raise InputError(
                    f"Agent {quoted(agent)} is in more than {limits.CLIQUES_PER_AGENT:,} maximal cliques, "
                    f"which is the limit. {_CURE}"
                )
        if members > most:
            raise InputError(f"The maximal cliques have more than {most:,} members in all, which is the limit. {_CURE}")
    return sorted(tuple(sorted(twin for agent in clique for twin in twins[agent])) for clique in found)


def _twins(graph: nx.Graph) -> dict[str, list[str]]:
    """Linked agents with the same neighbours share all their cliques, so the search needs only one."""
    groups: dict[frozenset[str], list[str]] = {}
    for agent, neighbours in graph.adjacency():
        groups.setdefault(frozenset((agent, *neighbours)), []).append(agent)
    return {group[0]: group for group in groups.values()}
