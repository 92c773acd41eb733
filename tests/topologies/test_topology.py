import networkx as nx
import numpy as np
import pytest

from topologies.errors import InputError
from topologies.topology import from_networkx


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_any_class_becomes_a_simple_graph(kind):
    graph = kind([(2, (0, 1)), ((0, 1), 2), (2, 2)])
    graph.add_node("alone", label="not its name")
    before = graph.copy()
    simple = from_networkx(graph).graph
    assert type(simple) is nx.Graph
    assert list(simple) == ["2", "(0, 1)", "alone"]
    assert list(simple.edges) == [("2", "(0, 1)")]
    assert nx.utils.graphs_equal(graph, before)


@pytest.mark.parametrize("latency", [0.01, np.float64(0.01), "10 ms"])
def test_attributes(latency):
    graph = nx.Graph([(0, 1, {"latency": latency, "loss": "5%", "km": np.nan, "colour": "red"})])
    graph.nodes[0]["pos"] = np.array([1, 2])
    topology = from_networkx(graph)
    assert topology.graph.edges["0", "1"] == {"latency": 0.01, "loss": 0.05}
    assert topology.graph.nodes["0"] == {"pos": (1, 2)}
    assert (topology.geographic, topology.notes) == (False, ())


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph([(1, "1")]), "1 and '1' would both be"),
        (nx.Graph([(0, 1, {"latency": -1})]), "link '0' to '1', latency"),
        (nx.Graph([(0, 1, {"km": -1})]), "negative"),
        (nx.Graph(), "no nodes"),
        ([(0, 1)], "not a networkx graph"),
    ],
)
def test_refuses(graph, message):
    with pytest.raises(InputError, match=message):
        from_networkx(graph)
