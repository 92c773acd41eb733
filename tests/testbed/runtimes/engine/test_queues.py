"""Both forms of the queues, against a stable sort."""

import math
import sys
from operator import itemgetter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

MODULE = "testbed.runtimes.engine.queues"
MOVES = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 12).map(float)), min_size=30, max_size=200)
"""Each removes if its first number is zero, and otherwise adds. Many times are equal."""


@settings(max_examples=100)
@given(MOVES)
def test_the_heap_gives_the_earliest_and_of_those_the_oldest(form, moves):
    heap, model = form.Heap(), []
    for number, (adds, at) in enumerate([*moves, *[(0, 0.0)] * len(moves)]):
        if adds:
            heap.push(at, number)
            model = sorted([*model, (at, number)])
        elif model:
            assert heap.pop() == model.pop(0)[1]
        assert heap.first == (model[0][0] if model else math.inf)
    with pytest.raises(IndexError):
        heap.pop()


@settings(max_examples=100)
@given(MOVES)
def test_the_inbox_gives_frames_in_their_order_of_arrival(form, moves):
    inbox, model = form.Inbox(), []
    for number, (adds, at) in enumerate(moves):
        if adds:
            inbox.add(*(arrival := (at, str(number), bytes([number]))))
            model = sorted([*model, arrival], key=itemgetter(0))
        else:
            arrived = [arrival for arrival in model if arrival[0] <= at]
            counts = range(1, inbox.arrived(at) + 1)
            assert [(inbox.time_of(k), inbox.sender_of(k), inbox.frame_of(k)) for k in counts] == arrived
            inbox.drop(len(arrived))
            del model[: len(arrived)]
        times = [inbox.time_of(count) for count in range(len(model) + 2)]
        assert times == [math.inf, *(at for at, _, _ in model), math.inf]


def test_the_inbox_lets_go_of_its_frames(form):
    inbox, frame = form.Inbox(), bytes(100)
    holders = sys.getrefcount(frame)
    for at in range(20):
        inbox.add(float(at), "a", frame)
    inbox.drop(5)
    assert sys.getrefcount(frame) == holders + 15
    with pytest.raises(IndexError):
        inbox.frame_of(16)
    del inbox
    assert sys.getrefcount(frame) == holders
