import os
import subprocess
import sys

import networkx as nx
import pytest

from topologies.errors import InputError
from topologies.generators import generate

RANDOM = ["erdos-renyi", "geometric", "small-world", "scale-free", "regular"]
FIXED = ["ring", "path", "star", "complete", "grid", "caveman"]


@pytest.mark.parametrize("name", RANDOM + FIXED)
@pytest.mark.parametrize("n", [3, 4, 5, 7, 50, 101])
def test_defaults_give_a_connected_simple_graph(name, n):
    topology = generate(name, 1, n=n)
    assert list(topology.graph) == [str(agent) for agent in range(n)]
    assert nx.is_connected(topology.graph)
    assert nx.number_of_selfloops(topology.graph) == 0
    assert not topology.geographic


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("ring", {"n": 6}, nx.cycle_graph(6)),
        ("ring", {"n": 1}, nx.empty_graph(1)),
        ("path", {"n": 6}, nx.path_graph(6)),
        ("star", {"n": 6}, nx.star_graph(5)),
        ("grid", {"rows": 3, "columns": 4}, nx.grid_2d_graph(3, 4)),
        ("grid", {"n": 16}, nx.grid_2d_graph(4, 4)),
        ("caveman", {"n": 4, "size": 4}, nx.complete_graph(4)),
        ("regular", {"n": 30, "degree": 2}, nx.cycle_graph(30)),
        ("Small World", {"n": 8, "k": 4, "p": 0}, nx.circulant_graph(8, [1, 2])),
        ("erdos_renyi", {"n": 5, "p": "100%"}, nx.complete_graph(5)),
    ],
)
def test_shapes(name, settings, expected):
    assert nx.is_isomorphic(generate(name, 1, **settings).graph, expected)


def test_caves_are_whole_cliques():
    graph = generate("caveman", 1, n=12, size=4).graph
    assert sorted(map(len, nx.find_cliques(graph))) == [2, 2, 2, 4, 4, 4]


@pytest.mark.parametrize("degree", [3, 17])
def test_regular(degree):
    assert {count for _, count in generate("regular", 1, n=20, degree=degree).graph.degree} == {degree}


def test_the_default_is_the_papers_graph():
    assert nx.utils.graphs_equal(generate("erdos-renyi", 3).graph, generate("erdos-renyi", 3, n=50, p=0.1).graph)


@pytest.mark.parametrize("name", RANDOM)
def test_the_seed_matters(name):
    assert set(generate(name, 1).graph.edges) != set(generate(name, 2).graph.edges)


def test_the_hash_seed_does_not():
    code = f"from topologies.generators import generate; print([generate(g, 1).graph.edges for g in {RANDOM}])"
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("rnig", {}, "Did you mean 'ring'"),
        ("ring", {"p": 0.5}, "'p' is not one of its settings. It takes n"),
        ("ring", {"n": 0}, "whole number"),
        ("ring", {"n": 2.5}, "whole number"),
        ("ring", {"n": True}, "whole number"),
        ("ring", {"n": 10**9}, "whole number"),
        ("complete", {"n": 10_000}, "limit"),
        ("erdos-renyi", {"p": 2}, "not a probability"),
        ("erdos-renyi", {"p": 0.01}, "was connected.*Raise p"),
        ("geometric", {"radius": -1}, "above 0"),
        ("small-world", {"k": 3}, "even"),
        ("scale-free", {"n": 5, "m": 5}, "below n"),
        ("regular", {"n": 5, "degree": 3}, "even"),
        ("grid", {"n": 20, "rows": 2, "columns": 3}, "does not fill"),
    ],
)
def test_refuses(name, settings, message):
    with pytest.raises(InputError, match=message):
        generate(name, 1, **settings)
