import pytest

from topologies.errors import InputError
from topologies.lengths import link_lengths
from topologies.named import load_named


@pytest.mark.parametrize("key", ["sndlib/germany50", "germany50", "SNDlib\\Germany50"])
def test_germany50(key):
    topology = load_named(key)
    assert (topology.source, len(topology.graph), topology.graph.size()) == ("sndlib/germany50", 50, 88)
    assert topology.geographic
    assert topology.graph.edges["Aachen", "Koeln"] == {"km": 61.63}


def test_unnamed_nodes_go_by_id():
    assert all(name.isdigit() for name in load_named("backbone/africa").graph)


@pytest.mark.parametrize("key", ["atlanta", "india35"])
def test_a_drawing_gives_no_lengths(key):
    topology = load_named(key)
    assert not topology.geographic
    assert link_lengths(topology) == {}


def test_a_synthetic_plane_has_lengths_but_no_geography():
    topology = load_named("gabriel/25/0")
    assert not topology.geographic
    assert len(link_lengths(topology)) == topology.graph.size()


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("germny50", "Did you mean 'sndlib/germany50'"),
        ("abilene", "'sndlib/abilene' or 'topozoo/Abilene'"),
        ("", "no network"),
    ],
)
def test_refuses(key, message):
    with pytest.raises(InputError, match=message):
        load_named(key)
