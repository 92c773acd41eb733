"""Few bits a number: the codec by itself, and runs that stay exact with it."""

import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from protocols import functions
from protocols.wire.rounding import RoundedLink
from tests.support import L1, dealt, lasso_optimum, least_squares, named, off_by, random_rows, raw_table

RUNS = ((1, 5), (0, 3), (2, 0))
GRAPH = named(nx.barbell_graph(3, 0))


def payload_of(variables):
    return np.concatenate(([7.5], variables, [-1.25, 3.0])).tobytes() + b"tag"


@given(st.integers(1, 32), st.booleans(), st.integers(0, 1000))
def test_both_ends_hold_the_same_numbers_whatever_is_lost_and_they_become_exact(bits, in_order, seed):
    draw, ends = random.Random(seed), [RoundedLink(bits, in_order) for _ in range(2)]
    aim = np.random.default_rng(seed).normal(size=8) * np.repeat([1e9, 1e-9], [5, 3])
    for _ in range(20 + 300 // bits):
        for sender, receiver in (ends, ends[::-1]):
            coded, meant = sender.encode(payload_of(aim), RUNS, None)
            assert len(coded) == 11 + 4 + bits + 3 * 8 + 3
            if in_order or draw.random() < 0.6:
                assert receiver.decode(coded, lambda count: RUNS, None) == meant
    numbers = np.frombuffer(meant[:-3])
    assert numbers[[0, -2, -1]].tolist() == [7.5, -1.25, 3.0] and meant.endswith(b"tag")
    np.testing.assert_allclose(numbers[1:-2], aim, rtol=1e-9)


@given(st.data())
def test_a_damaged_message_is_read_or_refused_and_never_raises(data):
    coded = bytearray(RoundedLink(4, True).encode(payload_of(np.arange(8.0)), RUNS, None)[0])
    coded[data.draw(st.integers(0, 14))] = data.draw(st.integers(0, 255))
    cut = bytes(coded[: data.draw(st.integers(0, len(coded) + 30))])
    with np.errstate(all="ignore"):
        read = RoundedLink(4, True).decode(cut, lambda count: RUNS, None)
    assert read is None or len(read) <= 64 * len(cut)


@pytest.mark.parametrize(
    "algorithm",
    [
        {"state": "sliced"},
        {"state": "sliced", "schedule": "async"},
        {"state": "hosted"},
        {"state": "hosted", "schedule": "async"},
        {"state": "replicated"},
        {"name": "pg-extra"},
    ],
    ids=str,
)
def test_four_bits_reach_the_optimum_through_loss_and_a_restart(algorithm):
    rows = random_rows(GRAPH, 1)
    scenario = {
        "problem": {"l1": L1},
        "algorithm": algorithm | {"bits": 4},
        "network": {"latency": "10ms", "jitter": "3ms", "loss": 0.2},
        "faults": [{"at": "300ms", "kind": "crash", "agents": ["2"], "duration": "50ms"}],
        "run": {"tolerance": 1e-9},
    }
    result = testbed.run(scenario, graph=GRAPH, data=rows)
    assert result.converged, result.reason
    np.testing.assert_allclose(list(result.x.values()), [lasso_optimum(list(rows.values()))] * 6, atol=1e-6)


@pytest.mark.parametrize(
    ("state", "schedule"), [("sliced", "async"), ("hosted", "lockstep"), ("replicated", "lockstep")]
)
def test_raw_data_is_rounded_in_the_norm_of_its_matrices(state, schedule):
    features, target = raw_table(3, 60, 4)
    scenario = {"problem": {"intercept": True}, "algorithm": {"state": state, "schedule": schedule}}
    exact, rounded = (
        testbed.run(scenario, graph=GRAPH, data=dealt(GRAPH, features, target), settings={"algorithm.bits": bits})
        for bits in (64, 4)
    )
    assert rounded.converged and rounded.rounds < 2 * exact.rounds
    assert off_by(list(rounded.x.values()), least_squares(features, target), features) < 1e-3


def test_the_bytes_that_are_counted_are_those_that_are_saved():
    """On a ring, each message has one vector. Its 100 numbers take 4 bits each, with 13 bytes of head."""
    scenario = {"topology": {"generator": "ring", "n": 5}, "problem": {"dimension": 100, "samples": 2}}
    settings = {"algorithm.metric": "scalar", "run.tolerance": 0, "run.max_rounds": 10}
    full, few = (testbed.run(scenario, settings=settings | {"algorithm.bits": bits}).messages for bits in (64, 4))
    assert full.sent == few.sent and full.bytes - few.bytes == 10 * 10 * (800 - 50 - 13)


def test_a_run_in_watts_that_a_number_cannot_solve_is_told_to_ask_for_matrices():
    def share(name, data):
        cost = functions.Quadratic([[2e-14]], [1e-5 * (1 + int(name))]) + functions.Box(0, 5e8)
        return testbed.Share(cost, 1, total=([1.0], 2e8))

    keys = {"topology": {"generator": "path", "n": 4}, "run": {"max_rounds": 300}}
    rounded, cured = (
        testbed.run(keys | {"algorithm": {"bits": 8, "metric": metric}}, problem=testbed.Problem(share, total="equal"))
        for metric in ("auto", "matrix")
    )
    assert not rounded.converged and 'Set algorithm.metric = "matrix"' in rounded.reason and cured.converged
