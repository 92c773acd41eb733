"""Latency and loss in graph files, and the formats that measured networks come in."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from topologies.errors import InputError
from topologies.files import read_graph
from topologies.topology import from_networkx

SNDLIB = """?SNDlib native format; type: network; version: 1.0
# NODE SECTION
NODES (
  Ulm ( 9.99 48.40 )
  Hof ( 11.92 50.32 )
)
LINKS (
  L1 ( Ulm Hof ) 40.00 0.00 1.50 0.00 ( 40.00 3290.00 )
)
DEMANDS (
  D1 ( Ulm Hof ) 1 34.00 UNLIMITED
)
ADMISSIBLE_PATHS (
)
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "graph").write_text(text)
        return read_graph(tmp_path / "graph", **keys)

    return read


def both_ways(topology, a="a", b="b"):
    return [topology.conditions(a, b), topology.conditions(b, a)]


@pytest.mark.parametrize(
    ("heading", "cell", "wanted"),
    [
        ("packet_loss", "0.25", {"loss": 0.25}),
        ("PacketLoss (%)", "25", {"loss": 0.25}),
        ("pdr", "0.75", {"loss": 0.25}),
        ("avg_rtt_ms", "30", {"latency": 0.015}),
        ("delay", "30ms", {"latency": 0.03}),
        ("latency_ms", '"1,100.5"', {"latency": 1.1005}),
        ("delay", "30", {}),
        ("latency_min", "30", {}),
    ],
)
def test_a_column_gives_its_condition_or_is_named(read, heading, cell, wanted):
    topology = read(f"source,target,{heading}\na,b,{cell}\n")
    assert both_ways(topology) == [wanted] * 2
    assert (repr(heading) in " ".join(topology.unused())) == (not wanted)


def test_of_two_latencies_the_one_way_is_taken_and_the_other_named(read):
    topology = read("source,target,rtt_ms,latency_ms\na,b,30,10\n")
    assert topology.conditions("a", "b") == {"latency": 0.01} and "'rtt_ms'" in topology.unused()[0]


def test_each_direction_keeps_its_conditions_and_what_is_dropped_is_named(read):
    lines = ["a,b,10,0.1,5", "b,a,20,,7"]
    for rows in (lines, lines[::-1]):
        topology = read("\n".join(["source,target,latency_ms,loss,price", *rows]))
        assert both_ways(topology) == [{"latency": 0.01, "loss": 0.1}, {"latency": 0.02}]
    assert "first 'price' and dropped 1 other value, such as 5 on line 3" in topology.notes[0]
    directed = nx.DiGraph([("a", "b", {"loss": 0.1}), ("b", "a", {"loss": 0.2})])
    assert both_ways(from_networkx(directed)) == [{"loss": 0.1}, {"loss": 0.2}]


def test_a_parallel_line_of_an_undirected_file_is_no_way_back(read):
    edges = "edge [ source 1 target 2 loss 0.1 ] edge [ source 2 target 1 loss 0.2 ]"
    topology = read(f'graph [ node [ id 1 Country "DE" ] node [ id 2 ] {edges} ]')
    assert both_ways(topology, "1", "2") == [{"loss": 0.1}] * 2 and "such as 0.2" in topology.notes[0]
    assert topology.unused()[0].endswith("nothing uses the nodes' attribute 'country'.")


def test_a_matrix_of_measurements(read):
    topology = read(",a,b,c,d\na,-,40,NA,8\nb,42,-,-1,8\nc,NA,-1,-,1\nd,8,8,1,-\n", weight_is="rtt_ms")
    assert both_ways(topology) == [{"latency": 0.02}, {"latency": 0.021}]
    assert list(topology.graph["c"]) == ["d"] and "4 directions with a missing" in topology.notes[0]
    for cell in ("30", "30%"):
        assert read(f",a,b\na,,{cell}\nb,{cell},\n", weight_is="loss (%)").conditions("a", "b") == {"loss": 0.3}
    assert from_networkx(1 - np.eye(2), "latency_ms").conditions("0", "1") == {"latency": 0.001}
    assert read("a b 5\nb c 7\n", weight_is="latency_ms").conditions("c", "b") == {"latency": 0.007}
    assert "topology.weight_is" in read("a b 5\nb c 7\n").unused()[0]


def test_gephis_column_of_weights_can_be_named(read):
    text = "Source,Target,Type,Weight\na,b,Undirected,3\nb,c,Undirected,4\n"
    assert read(text, weight_is="latency_ms").conditions("c", "b") == {"latency": 0.004}
    assert "topology.weight_is" in read(text).unused()[0]


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("a b\n", "loss", "has neither"),
        ("a b 5\n", "delay", "unit too"),
        ("source,target,weight,loss\na,b,1,0\n", "loss", "already"),
    ],
)
def test_weights_that_cannot_be_named_so_are_refused(read, text, name, words):
    with pytest.raises(InputError, match=words):
        read(text, weight_is=name)


def test_gexf_has_a_default_weight(read):
    nodes = "".join(f'<node id="{name}"/>' for name in "abc")
    edges = '<edge source="a" target="b" weight="2"/><edge source="b" target="c"/>'
    graph = read(f"<gexf><graph><nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>").graph
    assert [weight for *_, weight in graph.edges(data="weight")] == [2, 1]


def test_sndlib(read):
    topology = read(SNDLIB)
    assert topology.geographic and topology.graph.edges["Ulm", "Hof"]["routing_cost"] == 1.5
    assert topology.notes[0].endswith("nothing uses 'DEMANDS'.")
    for text, words in ((SNDLIB[:-3], "never closed"), (SNDLIB.replace("( Ulm Hof ) 40", "( Ulm ) 40"), "line 8")):
        with pytest.raises(InputError, match=words):
            read(text)


def test_a_two_mode_matrix_of_pajek(read):
    assert list(read("*Vertices 5 2\n*Matrix\n1 0 1\n0 1 0\n").graph.edges) == [("1", "3"), ("1", "5"), ("2", "4")]


@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_matlab_4(tmp_path, form):
    io.savemat(path := tmp_path / "graph.mat", {"A": form([[0, 2.0, 0], [2, 0, 1], [0, 1, 0]])}, format="4")
    assert list(read_graph(path, "adjacency-matrix").graph.edges(data="weight")) == [("0", "1", 2), ("1", "2", 1)]
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="MATLAB file is damaged"):
        read_graph(path)


def test_parquet_holds_links_or_a_matrix(tmp_path):
    links = {"source": ["a", "b"], "target": ["b", "c"], "latency": pd.to_timedelta([10, None], "ms")}
    pd.DataFrame(links, index=[7, 3]).to_parquet(tmp_path / "links")
    pd.DataFrame([[0, 10, 0], [10, 0, 1], [0, 1, 0]], list("abc"), list("abc")).to_parquet(tmp_path / "matrix")
    for topology in (read_graph(tmp_path / "links"), read_graph(tmp_path / "matrix", weight_is="latency_ms")):
        assert list(topology.graph.edges) == [("a", "b"), ("b", "c")]
        assert topology.conditions("a", "b") == {"latency": 0.01}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("$node_(0) set X_ 5.0\n", "ns-2.*topology.moves"),
        ("<fcd-export></fcd-export>", "SUMO.*topology.moves"),
        ('<network xmlns="http://sndlib.zib.de/network"/>', "SNDlib's XML"),
    ],
)
def test_other_files_are_refused_by_name(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)
