from itertools import combinations

import networkx as nx
import pytest

from topologies import limits
from topologies.cliques import maximal_cliques
from topologies.errors import InputError


@pytest.mark.parametrize("seed", range(20))
def test_matches_brute_force(seed):
    graph = nx.relabel_nodes(nx.gnp_random_graph(range(5, 12)[seed % 7], (seed + 1) / 21, seed), str)
    subsets = (subset for size in range(1, len(graph) + 1) for subset in combinations(sorted(graph), size))
    cliques = [set(subset) for subset in subsets if all(graph.has_edge(*pair) for pair in combinations(subset, 2))]
    expected = [tuple(sorted(clique)) for clique in cliques if not any(clique < other for other in cliques)]
    assert maximal_cliques(graph) == sorted(expected)


def test_large_hubs_and_large_cliques_fit():
    assert len(maximal_cliques(nx.relabel_nodes(nx.star_graph(10_000), str))) == 10_000
    assert [len(clique) for clique in maximal_cliques(nx.relabel_nodes(nx.complete_graph(200), str))] == [200]


def test_refuses_exponentially_many():
    with pytest.raises(InputError, match=r'more than 10,000 maximal cliques.*cliques = "edges"'):
        maximal_cliques(nx.relabel_nodes(nx.complete_multipartite_graph(*[3] * 30), str))


def test_refuses_too_many_in_all(monkeypatch):
    monkeypatch.setattr(limits, "CLIQUE_MEMBERS", 19)
    with pytest.raises(InputError, match="members in all"):
        maximal_cliques(nx.relabel_nodes(nx.complete_multipartite_graph(2, 2, 2, 2), str))
    assert len(maximal_cliques(nx.relabel_nodes(nx.cycle_graph(10), str))) == 10  # one for each link always fits
