"""A graph's maximal cliques, of which a dense graph can have exponentially many."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set

import networkx as nx

from topologies import limits
from topologies.errors import InputError, quoted

_CURE = 'Set algorithm.cliques = "edges", or use a sparser graph.'


def maximal_cliques(graph: nx.Graph) -> list[tuple[str, ...]]:
    """Each clique sorted, in a sorted list. An agent without links is a clique by itself."""
    near = {agent: set(others) for agent, others in graph.adjacency()}
    # A link in no triangle is a maximal clique, and most links of a large sparse graph are such.
    found: list[tuple[str, ...]] = [(a, b) for a in near for b in near[a] if a < b and near[a].isdisjoint(near[b])]
    found += [(agent,) for agent, others in near.items() if not others]
    counts = Counter(agent for clique in found for agent in clique)
    if crowded := [agent for agent in near if counts[agent] > limits.CLIQUES_PER_AGENT]:
        raise _too_many_at(crowded[0])
    members, most = counts.total(), max(limits.CLIQUE_MEMBERS, sum(len(others) or 1 for others in near.values()))
    for clique in _larger_cliques({agent: others for agent, others in near.items() if counts[agent] < len(others)}):
        found.append(tuple(sorted(clique)))
        members += len(clique)
        for agent in clique:
            counts[agent] += 1
            if counts[agent] > limits.CLIQUES_PER_AGENT:
                raise _too_many_at(agent)
        if members > most:
            raise InputError(f"The maximal cliques have more than {most:,} members in all, which is the limit. {_CURE}")
    return sorted(found)


def _too_many_at(agent: str) -> InputError:
    return InputError(
        f"Agent {quoted(agent)} is in more than {limits.CLIQUES_PER_AGENT:,} maximal cliques, "
        f"which is the limit. {_CURE}"
    )


def _larger_cliques(near: Mapping[str, Set[str]]) -> Iterator[Sequence[str]]:
    """Of three or more. Linked agents with the same neighbours share all their cliques, so the search takes one."""
    groups: dict[frozenset[str], list[str]] = {}
    for agent, others in near.items():
        groups.setdefault(frozenset((agent, *others)), []).append(agent)
    twins = {group[0]: group for group in groups.values()}
    number = {agent: k for k, agent in enumerate(twins)}  # sets of strings would iterate by PYTHONHASHSEED
    reduced = nx.Graph({k: sorted(number[b] for b in near[a] if b in number) for a, k in number.items()})
    chosen = list(twins.values())
    for clique in nx.find_cliques(reduced):
        if len(whole := [twin for k in clique for twin in chosen[k]]) > 2:
            yield whole
