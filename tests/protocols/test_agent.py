"""Agents driven by handing bytes across."""

import subprocess
import sys

import msgspec
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocols import wire
from protocols.errors import ProblemError
from protocols.settings import Settings
from protocols.wire.frames import read_frame
from tests.support import Post, consensus_agent, consensus_agents, lasso_optimum, named, random_rows

SCHEDULES = pytest.mark.parametrize("lockstep", [True, False], ids=["lockstep", "async"])


def network(graph, keys=None, **conditions):
    graph = named(graph)
    rows = random_rows(graph, 0)
    return Post(consensus_agents(graph, rows, Settings(tolerance=1e-9, **keys or {})), **conditions), rows


def assert_optimal(post, rows):
    best = lasso_optimum([rows[name] for name in post.agents])
    for agent in post.agents.values():
        assert agent.phase == "idle"
        np.testing.assert_allclose(agent.x, best, atol=1e-6)


@SCHEDULES
def test_two_agents_reach_the_optimum_and_may_then_leave(lockstep):
    post, rows = network(nx.path_graph(2), {"lockstep": lockstep}, loss=0.3)
    post.run(lambda: all(agent.finished for agent in post.agents.values()))
    assert_optimal(post, rows)


def test_a_clean_link_carries_one_message_a_round_and_no_resends():
    post, _ = network(nx.cycle_graph(5))
    post.run()
    values = [frame for source, target, frame in post.log if (source, target) == ("0", "1") and frame[1] & wire.VALUES]
    assert post.agents["0"].rounds < len(values) <= post.agents["0"].rounds + 2
    assert sum(agent.counts()[0] for agent in post.agents.values()) == 0


@SCHEDULES
def test_nobody_stops_while_the_far_end_of_a_path_has_yet_to_be_heard_of(lockstep):
    graph = named(nx.path_graph(16))
    rows = {name: (np.eye(1), np.array([100.0 * (name == "15")])) for name in graph}
    post = Post(consensus_agents(graph, rows, Settings(lockstep=lockstep, tolerance=1e-8)), jitter=0.01).run()
    assert_optimal(post, rows)


@SCHEDULES
@pytest.mark.parametrize("idle", [False, True], ids=["solving", "idle"])
def test_a_death_is_noticed_by_silence_alone(lockstep, idle):
    post, rows = network(nx.complete_graph(4), {"lockstep": lockstep}, loss=0.1)
    post.run(None if idle else lambda: post.now > 0.2)
    del post.agents["3"]
    post.run(lambda: all(a.has_ended() and "3" not in a.report().neighbours for a in post.agents.values()))
    assert_optimal(post, rows)
    assert [(e.kind, e.peer) for e in post.agents["0"].events if e.peer] == [("lost", "3")]


def test_the_timeout_follows_the_measured_loss():
    def silence_needed(loss):
        post, _ = network(nx.path_graph(2), loss=loss)
        post.run()
        del post.agents["1"]
        died = post.now
        return post.run(lambda: post.agents["0"].events).now - died

    assert silence_needed(0.7) > 2 * silence_needed(0.0)


@pytest.mark.parametrize("state", ["sliced", "hosted", "replicated"])
def test_a_restart_that_nobody_missed_is_told_from_the_former_life(state):
    post, rows = network(nx.complete_graph(3), {"state": state})
    post.run(lambda: post.now > 0.2)
    former_life = list(post.log)
    keys = Settings(tolerance=1e-9, state=state)
    post.agents["0"] = consensus_agent("0", rows["0"], ["1", "2"], keys, now=post.now, life=2**32)
    post.run(lambda: post.now > 0.4)
    for source, target, frame in former_life:
        post.agents[target].take(post.now, source, frame)
    assert_optimal(post.run(), rows)
    assert [(event.kind, event.peer) for event in post.agents["1"].events] == [("reset", "0")]


def test_an_agent_whose_clock_went_back_is_believed_once_it_has_been_missed():
    rows = random_rows("ab", 0)
    keys = Settings(tolerance=1e-9)
    post = Post({a: consensus_agent(a, rows[a], b, keys, life=2**40) for a, b in ("ab", "ba")}).run()
    post.agents["b"] = consensus_agent("b", rows["b"], "a", keys, now=post.now, life=5)
    assert_optimal(post.run(lambda: all(a.has_ended() and a.report().neighbours for a in post.agents.values())), rows)


def test_damaged_and_foreign_frames_are_counted_and_dropped():
    post, rows = network(nx.path_graph(2))
    post.run(lambda: post.now > 0.1)
    agent, frame = post.agents["1"], next(frame for source, _, frame in reversed(post.log) if source == "0")
    flipped = [frame[:k] + bytes([frame[k] ^ 1]) + frame[k + 1 :] for k in range(len(frame))]
    bad = [*flipped, b"", frame[:-1], wire.seal(b"\x01" + frame[1:-4]), wire.seal(frame[:-4] + bytes(wire.MAX_FRAME))]
    for each in bad:
        agent.take(post.now, "0", each)
    agent.take(post.now, "stranger", frame)
    assert agent.rejected == len(bad) + 1
    assert [(event.kind, event.peer, event.after) for event in agent.events] == [("version", "0", 1)]
    assert_optimal(post.run(), rows)


@settings(max_examples=300)
@given(st.binary(max_size=300))
def test_the_decoder_takes_any_bytes(noise):
    assert read_frame(noise) is None
    data = wire.seal(wire.HEAD.pack(wire.VERSION, wire.VALUES, *[0] * 9) + noise)
    card = wire.read_card(data)
    assert card is None or msgspec.msgpack.decode(noise) == msgspec.msgpack.decode(wire.write_card(card))
    summary = wire.SUMMARY.size + wire.LAYOUT.size + wire.NOTE.size * any(noise[wire.SUMMARY.size - 1 :][:1])
    fits = len(noise) >= summary + int.from_bytes(noise[summary - 4 : summary], "little")
    frame = read_frame(data)
    assert frame.payload + (frame.attachment or b"") == noise[summary:] if fits else frame.payload is None


@settings(max_examples=400)
@given(
    st.sampled_from(["sliced", "hosted", "replicated"]),
    st.booleans(),
    st.integers(0, 14),
    st.lists(st.tuples(st.integers(1, 200), st.binary(max_size=8), st.integers(0, 8)), min_size=1, max_size=3),
)
def test_no_frame_with_a_valid_checksum_crashes_an_agent(state, lockstep, victim, edits):
    class Meddler(Post):
        def _send(self, source, target, frame):
            if len(self.log) == victim:
                content = bytearray(frame[:-4])
                for at, new, cut in edits:
                    content[at % len(content) or 1 : at % len(content) + cut] = new
                frame = wire.seal(bytes(content))
            super()._send(source, target, frame)

    graph = named(nx.path_graph(2))
    post = Meddler(consensus_agents(graph, random_rows(graph, 0), Settings(state=state, lockstep=lockstep)))
    try:
        with np.errstate(all="ignore"):
            post.run(lambda: post.now > 0.2 or len(post.log) > 200)
    except ProblemError as error:  # only a neighbour that announces another dimension may cause one, with its place
        cards = [wire.read_card(frame) for _, _, frame in post.log if frame[1] & wire.CARD]
        assert any(card and card.profile.dimension != 3 for card in cards) and "clique {0, 1}" in str(error)
    assert all(len(agent.report(full=True).x) == 24 for agent in post.agents.values())


def test_a_card_reads_back_whole_or_not_at_all():
    card = wire.Card(2, 1, ("b",), 1, wire.Profile(3, wire.pack_announcement({"l1": 0.5}), 1.0, 1.6, None))
    head, body = wire.HEAD.pack(wire.VERSION, wire.CARD, *[0] * 9), wire.write_card(card)
    assert wire.read_card(wire.seal(head + body)) == card
    assert [size for size in range(len(body)) if wire.read_card(wire.seal(head + body[:size]))] == []


def test_the_phases_of_an_agent_that_loses_a_neighbour_after_it_has_settled():
    post, _ = network(nx.complete_graph(3))
    watched, phases = post.agents["0"], ["handshake"]

    def note(agent):
        if watched.phase != phases[-1]:
            phases.append(watched.phase)

    post.run(after_poll=note)
    del post.agents["2"]
    post.run(lambda: watched.has_ended() and watched.report().neighbours == ("1",), after_poll=note)
    assert phases[:3] == ["handshake", "solving", "idle"] and phases[-2:] == ["solving", "idle"]


def test_an_agent_starts_without_scipy():
    """Every process of a run would pay for its import."""
    program = "import sys, protocols.programs.agent; print('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False\n"
