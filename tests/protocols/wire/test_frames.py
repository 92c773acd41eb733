"""Both forms of the codec, against `struct` and `zlib`."""

import struct
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocols import wire

MODULE = "protocols.wire.frames"


def bits(count):
    return st.integers(0, 2**count - 1)


PIECE = st.binary(max_size=40)
DOUBLE, FLOAT = st.floats(allow_nan=False), st.floats(allow_nan=False, width=32)
HEAD = {
    "flags": bits(8), "loss": bits(8), "session": bits(64), "heard": bits(64), "card_ack": bits(32),
    "epoch": bits(63), "packet_number": bits(32), "ack": bits(32), "stamp": DOUBLE, "echo": DOUBLE,
}  # fmt: skip
SUMMARY = {
    "number": bits(32), "lap": bits(8), "ending": bits(8), "hops": bits(32), "tree": bits(64), "reach": bits(64),
    "scale": DOUBLE, "span": FLOAT,
}  # fmt: skip
NOTE = st.none() | st.tuples(st.integers(1, 255), FLOAT, FLOAT)


def sealed(content):
    return content + zlib.crc32(content).to_bytes(4, "little")


@settings(max_examples=200)
@given(st.tuples(*HEAD.values()), st.tuples(*SUMMARY.values()), NOTE, bits(32), PIECE, st.integers(0, 60), PIECE)
def test_a_frame_has_the_documented_bytes_and_reads_back(form, head, summary, note, layout, piece, times, attachment):
    body, has_values = piece * times, head[0] & wire.VALUES
    noted = struct.pack("<Bff", *note) if note else b"\0"
    values = struct.pack("<IBBIQQdf", *summary) + noted + struct.pack("<II", layout, len(attachment))
    rest = values + body + attachment if has_values else body
    data = form.write_frame(*head, form.write_summary(*summary, note), layout, body, attachment)
    assert data == sealed(struct.pack("<BBBQQIqIIdd", 6, *head) + rest)
    frame = form.read_frame(data)
    assert tuple(getattr(frame, field) for field in HEAD) == head
    assert frame.payload == (body if has_values else None)
    if has_values:
        assert tuple(getattr(frame, field) for field in (*SUMMARY, "layout")) == (*summary, layout)
        assert (frame.kind, frame.first, frame.second) == (note or (0, 0, 0))
        assert frame.attachment == (attachment or None)


@pytest.mark.parametrize("size", [0, 13, 1200])
def test_any_flipped_or_missing_byte_is_noticed(form, size):
    data = form.write_frame(
        wire.VALUES, *range(9), form.write_summary(*range(8), (1, 2.0, 3.0)), 7, bytes(size), b"more"
    )
    for k in range(len(data)):
        assert form.read_frame(data[:k] + bytes([data[k] ^ 16]) + data[k + 1 :]) is None
        assert form.read_frame(data[:k]) is None


def test_a_frame_cut_short_and_sealed_again_is_never_read_past_its_end(form):
    content = form.write_frame(wire.VALUES, *range(9), form.write_summary(*range(8), (1, 2.0, 3.0)), 7, b"", b"more")[
        :-4
    ]
    for size in range(len(content)):
        frame = form.read_frame(sealed(content[:size]))
        assert frame is None if size < wire.HEAD.size else frame.payload is None


def test_another_version_and_a_frame_past_the_limit_are_refused(form):
    assert form.read_frame(sealed(b"\x01" + bytes(100))) is None
    assert form.read_frame(sealed(bytes([wire.VERSION]) + bytes(wire.MAX_FRAME - 5))) is not None
    assert form.read_frame(sealed(bytes([wire.VERSION]) + bytes(wire.MAX_FRAME - 4))) is None


def test_an_empty_frame_sways_nothing(form):
    frame = form.Frame()
    assert (frame.ending, frame.hops, frame.tree, frame.reach, frame.scale) == (0, 0, 2**64 - 1, 0, 0.0)
    assert not frame.kind and frame.layout < 0 and frame.payload is None
