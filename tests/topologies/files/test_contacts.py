"""Rows of three cells that are no links with weights: contacts and positions."""

import itertools
import math

import numpy as np
import pytest

from topologies import limits, tracks
from topologies.errors import InputError
from topologies.files import read_contacts, read_graph
from topologies.lengths import link_lengths
from topologies.tracks import Move

MEETINGS = [(0, 1, 2), (20, 2, 1), (20, 2, 3), (60, 1, 3), (60, 3, 4), (80, 3, 4), (80, 1, 2)]
MOVES = [(20, "23", True), (40, "12", False), (40, "23", False), (60, "13", True), (60, "34", True)]
MOVES += [(80, "12", True), (80, "13", False)]


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "file").write_text(text)
        return tmp_path / "file"

    return write


def rows(form, start=0, meetings=MEETINGS):
    return "".join(form.format(t=start + t, i=i, j=j) + "\n" for t, i, j in meetings)


FORMS = {
    "SocioPatterns": rows("{t}\t{i}\t{j}", 140),
    "with classes": rows("{t} {i} {j} 3B 4A", 1_385_982_020),
    "shuffled": rows("{t} {i} {j}", 31_220, MEETINGS[::-1]),
    "spaced thousands": rows("1 {t}\t{i}\t{j}", 140),
    "headed": "t,i,j\n" + rows("{t},{i},{j}", 100),
    "other words": "Time (s);who;whom\n" + rows("{t};{i};{j}"),
}
TIME_LAST = {"SNAP": rows("{i} {j} {t}", 1_082_040_961), "KONECT": "% sym\n" + rows("{i} {j} 1 {t}", 1_246_255_220)}


@pytest.mark.parametrize("form", FORMS | TIME_LAST)
def test_contacts_are_links_that_come_and_go(write, form):
    topology = read_contacts(write((FORMS | TIME_LAST)[form]))
    assert list(topology.graph) == list("1234") and list(topology.graph.edges) == [("1", "2")]
    assert topology.moves == tuple(Move(time, tuple(pair), linked) for time, pair, linked in MOVES)
    assert "for 20 s" in " ".join(topology.notes) and "2 groups" in topology.notes[-1]


@pytest.mark.parametrize("form", FORMS)
def test_contacts_are_not_taken_for_an_edge_list(write, form):
    with pytest.raises(InputError, match=r"list of contacts.*topology\.contacts"):
        read_graph(path := write(FORMS[form]))
    assert list(read_graph(path, "contact-list").graph.edges) == [("1", "2"), ("1", "3"), ("2", "3"), ("3", "4")]


def test_weights_that_look_like_agents_leave_an_edge_list_one(write):
    assert read_graph(write("1 4 7\n1 5 9\n2 4 5\n2 5 3\n3 4 8\n3 6 4\n")).graph.size() == 6


def test_an_edge_list_with_times_points_to_the_key(write):
    assert "'time'. For links that come and go" in read_graph(write(TIME_LAST["SNAP"])).unused()[0]


def test_a_longer_hold_keeps_links_and_other_columns_are_named(write):
    topology = read_contacts(write("t,i,j,rssi\n" + rows("{t},{i},{j},-70")), hold=70.0)
    assert [move.linked for move in topology.moves] == [True] * 3 and "groups" not in topology.notes[-1]
    assert "nothing uses the column 'rssi'" in topology.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "source,target,start_s,end_s\na,b,10,15\nb,c,12,30\na,b,20,30\n",
        "time_ms,u,v,duration_s\n0,a,b,5\n2000,b,c,18\n10000,a,b,10\n",
        "10.0 CONN a b up\n12.0 CONN b c up\n15.0 CONN b a down\n20.0 CONN a b up\n",
    ],
)
def test_contacts_may_state_their_ends(write, text):
    ab, bc = ("a", "b"), ("b", "c")
    assert read_contacts(write(text)).moves == (Move(2, bc, True), Move(5, ab, False), Move(10, ab, True))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("source,target,start,end\na,b,5,3\n", "line 2.*no end after its start"),
        ("NaN 1 2\n20 2 3\n40 3 1\n", "line 1, column 'time'"),
        ("time,p,q,r\n0,a,b,c\n", "unclear which"),
        ("time,i,j\n0,a,\n", "line 2.*empty"),
        ("time,i,j\n0,a,b\n99999999,a,b\n", "line 3.*over"),
        ("time,i,j\n" + "".join(f"{3 * k},a,b\n{3 * k + 1},a,c\n" for k in range(20)), "limit"),
    ],
)
def test_bad_contacts_are_refused(write, monkeypatch, text, words):
    monkeypatch.setattr(tracks, "MOST_MOVES", 30)
    with pytest.raises(InputError, match=words):
        read_contacts(write(text))


POINTS = np.random.default_rng(0).uniform(0, 40, (12, 2)).round(1)


@pytest.mark.parametrize(
    ("header", "form", "scale"),
    [
        ("", "{k} {x:g} {y:g}", 1),
        ("", "{k} {x:.0f} {y:.0f}", 10),
        ("", "{x:g},{y:g}", 1),
        ("id,x,y\n", "{k},{x:.0f},{y:.0f}", 10),
        ("Motes\nY (m);X (m);Sensor ID\n", "{y:g};{x:g};{k}", 1),
    ],
)
def test_positions_need_a_radius_and_then_give_the_pairs_within_it(write, header, form, scale):
    path = write(header + "\n".join(form.format(k=k, x=x, y=y) for k, (x, y) in enumerate(scale * POINTS)))
    with pytest.raises(InputError, match=r"positions.*topology\.radius"):
        read_graph(path)
    near = [(a, b) for a, b in itertools.combinations(range(12), 2) if math.dist(POINTS[a], POINTS[b]) <= 15]
    assert list(read_graph(path, radius=15.0 * scale).graph.edges) == [(str(a), str(b)) for a, b in near]


def test_positions_in_degrees_have_a_radius_in_metres_and_give_lengths(write):
    topology = read_graph(write("name,lat,lon,floor\na,0,179.9995,1\nb,0,-179.9995,1\nc,0.002,180,2\n"), radius=112.0)
    assert link_lengths(topology) == {("a", "b"): pytest.approx(0.1112, abs=1e-4)}
    assert "'floor'" in topology.notes[0]


def test_positions_keep_to_the_limit_on_links_and_to_one_row_an_agent(write, monkeypatch):
    with pytest.raises(InputError, match=r"line 3.*has a position already"):
        read_graph(write("id,x,y\na,0,0\na,1,1\n"), radius=1.0)
    with pytest.raises(InputError, match=r"line 3.*totals"):
        read_graph(write("id,x,y\na,1,2\nTotal,1,2\n"), radius=1.0)
    with pytest.raises(InputError, match=r"topology\.moves"):
        read_graph(write("time,agent,x,y\n0,a,0,0\n"))
    monkeypatch.setattr(limits, "LINKS", 50)
    with pytest.raises(InputError, match="66 links"):
        read_graph(write("\n".join(f"{x},{y}" for x, y in POINTS)), radius=100.0)


@pytest.mark.filterwarnings("error")
def test_a_huge_time_is_refused_with_no_warning(write):
    with pytest.raises(InputError, match="line 3, column 'time': the time is over"):
        read_contacts(write("time,source,target\n0,a,b\n1e308,b,c\n"))
