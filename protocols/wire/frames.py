"""Writes and reads the frames that `wire` lays out. A compiled install has `frames.pyx`, which gives the same bytes."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any
from zlib import crc32

from msgspec import Struct

from protocols.wire import HEAD, LAYOUT, MAX_FRAME, NOTE, SUMMARY, VALUES, VERSION, seal

_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes followed by their own CRC-32
_SHORTEST = HEAD.size + 4
_SHORTEST_VALUES = _SHORTEST + SUMMARY.size + LAYOUT.size
_BEFORE_NOTE = 19  # fields of a Frame
_NO_NOTE: tuple[Any, ...] = 0.0, 0.0
_unpack_head = struct.Struct("<x" + HEAD.format[2:]).unpack_from


class Frame(Struct, gc=False):
    """A frame as it was read. By default the summary sways nothing, and the layout matches none."""

    flags: int = 0
    loss: int = 0
    session: int = 0
    heard: int = 0
    card_ack: int = 0
    epoch: int = 0
    packet_number: int = 0
    ack: int = 0
    stamp: float = 0.0
    echo: float = 0.0
    number: int = 0
    lap: int = 0
    ending: int = 0
    hops: int = 0
    tree: int = 2**64 - 1
    reach: int = 0
    scale: float = 0.0
    span: float = 0.0
    kind: int = 0
    first: float = 0.0
    second: float = 0.0
    layout: int = -1
    payload: bytes | None = None
    """None unless it is a values frame, and long enough for one."""
    attachment: bytes | None = None


def write_summary(
    number: int, lap: int, ending: int, hops: int, tree: int, reach: int, scale: float, span: float,
    note: tuple[int, float, float] | None,
) -> bytes:  # fmt: skip
    summary = SUMMARY.pack(number, lap, ending, hops, tree, reach, scale, span, note[0] if note else 0)
    return summary + NOTE.pack(*note[1:]) if note else summary


def write_frame(
    flags: int, loss: int, session: int, heard: int, card_ack: int, epoch: int, packet_number: int, ack: int,
    stamp: float, echo: float, summary: bytes, layout: int, body: bytes, attachment: bytes,
) -> bytes:  # fmt: skip
    """`summary` and `layout` go between the head and the body of a values frame, and `attachment` after it."""
    head = HEAD.pack(VERSION, flags, loss, session, heard, card_ack, epoch, packet_number, ack, stamp, echo)
    if not flags & VALUES:
        return seal(head + body)
    return seal(b"".join((head, summary, LAYOUT.pack(layout, len(attachment)), body, attachment)))


def read_frame(data: bytes) -> Frame | None:
    """None unless it is an undamaged frame of this version."""
    size = len(data)
    if not _SHORTEST <= size <= MAX_FRAME or crc32(data) != _RESIDUE or data[0] != VERSION:
        return None
    if data[1] & VALUES and size >= _SHORTEST_VALUES:
        noted = data[HEAD.size + SUMMARY.size - 1] > 0
        least = _SHORTEST_VALUES + noted * NOTE.size
        if (attached := int.from_bytes(data[least - 8 : least - 4], "little")) <= size - least:
            fields = _values_reader(noted, size - least - attached, attached)(data)
            return Frame(*(fields if noted else fields[:_BEFORE_NOTE] + _NO_NOTE + fields[_BEFORE_NOTE:]))
    return Frame(*_unpack_head(data))


@lru_cache(1024)
def _values_reader(noted: bool, payload: int, attached: int) -> Callable[[bytes], tuple[Any, ...]]:
    note, attachment = NOTE.format[1:] * noted, f"{attached}s" if attached else ""
    return struct.Struct(f"<x{HEAD.format[2:]}{SUMMARY.format[1:]}{note}I4x{payload}s{attachment}4x").unpack
