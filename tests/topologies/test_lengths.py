import networkx as nx
import pytest

from topologies.lengths import link_lengths
from topologies.named import load_named
from topologies.topology import from_networkx


def test_great_circles_match_published_lengths():
    topology = load_named("topozoo/Abilene")
    published = {(a, b): values.pop("km") for a, b, values in topology.graph.edges(data=True)}
    assert link_lengths(topology) == pytest.approx(published, rel=0.005)


def test_a_stated_length_wins_and_an_unplaced_end_gives_none():
    graph = nx.Graph([("a", "b", {"km": 5}), ("b", "c")])
    graph.add_nodes_from([("a", {"lon": 0, "lat": 0}), ("b", {"lon": 9, "lat": 9})])
    assert link_lengths(from_networkx(graph)) == {("a", "b"): 5}


@pytest.mark.parametrize("place", [{"pos": (10, 50)}, {"x": 10, "y": 50}, {"Longitude": 10, "Latitude": 500}])
def test_other_coordinates_never_become_lengths(place):
    graph = nx.Graph([("a", "b")])
    graph.add_nodes_from("ab", **place)
    assert link_lengths(from_networkx(graph)) == {}
