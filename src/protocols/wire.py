"""The bytes between neighbours. docs/formats.md has the same layout as a table.

A frame is a head, a body and a CRC-32 of both, little-endian throughout. There are three kinds:

    ping     no body. It carries only what every head carries: acks, time stamps, measured loss
    card     the handshake: a `Card` in MessagePack
    values   one step of the algorithm: a summary, then float64 numbers

Nothing that arrives is trusted: the readers here return None for whatever is not well formed.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Annotated, Any
from zlib import crc32

import msgspec
import numpy as np
from msgspec import Meta, Struct

VERSION = 1
MAX_FRAME = 64 * 2**20  # bytes
MAX_DIMENSION = 1_000_000
MAX_EPOCH = 2**31  # leaves room to count on from any epoch that is accepted

CARD, VALUES = 1, 2
URGENT = 4  # answer at once
STARTED = 8  # the sender has already been solving

STEADY = struct.Struct("<BBBQQII")
"""The start of the head, which seldom changes: version, flags, loss, session, heard session, card ack, epoch."""
TIMING = struct.Struct("<IIdd")
"""The rest of the head: serial, ack, stamp, echo."""
HEAD = struct.Struct(STEADY.format + TIMING.format[1:])
SUMMARY = struct.Struct("<IBIQQdff")
"""number, ending, calm, tree, reach, scale, and the two numbers of a tuning note (NaN if there is none)"""
LAYOUT = struct.Struct("<I")
"""A digest of the cliques that the two ends share, which says how to read the numbers."""

_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes followed by their own CRC-32
_BODY = HEAD.size
_SHORTEST = HEAD.size + 4
_SHORTEST_VALUES = _SHORTEST + SUMMARY.size + LAYOUT.size
_pack_checksum = struct.Struct("<I").pack

Values = tuple[Any, ...]
"""A values frame: the steady part of the head as bytes, serial, ack, the summary's fields, layout, and the numbers."""
Arrival = tuple[float, str, bytes]
"""When a frame came, from whom, and the frame."""

Outbox = list[tuple[str, bytes]]
"""Frames to send, each with its neighbour."""

_Count = Annotated[int, Meta(ge=1, lt=2**32)]
_Positive = Annotated[float, Meta(gt=0, le=1e300)]


class Array(Struct, frozen=True, array_like=True):
    """An announced number or array."""

    shape: Annotated[tuple[Annotated[int, Meta(ge=0, le=MAX_FRAME)], ...], Meta(max_length=8)]
    data: bytes

    def __post_init__(self) -> None:
        if 8 * math.prod(self.shape) != len(self.data) or math.prod(n or 1 for n in self.shape) > MAX_FRAME:
            raise ValueError("the shape does not fit the data")


class Profile(Struct, frozen=True, array_like=True):
    """What never changes about an agent, and its cliques need to know."""

    dimension: Annotated[int, Meta(ge=1, le=MAX_DIMENSION)]
    announced: dict[str, Array]
    gamma: _Positive
    phi: _Positive
    beta: _Positive | None


class Card(Struct, frozen=True, array_like=True):
    """One agent's side of the handshake on one link. A higher version replaces a lower one."""

    version: _Count
    degree: _Count
    neighbours: tuple[str, ...] | None
    """None while a hub waits to see which of its neighbours matter to this one."""
    clique_count: _Count | None
    """None until the sender has found its cliques."""
    profile: Profile


_card_decoder = msgspec.msgpack.Decoder(Card)
write_card = msgspec.msgpack.Encoder().encode


def seal(content: bytes) -> bytes:
    """Append the checksum to a head and its body."""
    return content + _pack_checksum(crc32(content))


def is_whole(frame: bytes) -> bool:
    """Whether it is an undamaged frame of this version."""
    return _SHORTEST <= len(frame) <= MAX_FRAME and crc32(frame) == _RESIDUE and frame[0] == VERSION


def read_card(frame: bytes) -> Card | None:
    try:
        return _card_decoder.decode(frame[_BODY:-4])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def read_values(frame: bytes) -> Values | None:
    """Any undamaged frame that is long enough. Whether it does hold values is for its head to say."""
    unpack = _values_reader(len(frame))
    return unpack(frame) if unpack is not None and crc32(frame) == _RESIDUE else None


@lru_cache(1024)
def _values_reader(size: int) -> Callable[[bytes], Values] | None:
    if not _SHORTEST_VALUES <= size <= MAX_FRAME:
        return None
    return struct.Struct(f"<{STEADY.size}sII16x{SUMMARY.format[1:]}I{size - _SHORTEST_VALUES}s4x").unpack


def pack_announcement(announce: Mapping[str, Any]) -> dict[str, Array]:
    arrays = {key: np.asarray(value, dtype="<f8") for key, value in announce.items()}
    return {key: Array(array.shape, array.tobytes()) for key, array in arrays.items()}


def unpack_announcement(announced: Mapping[str, Array]) -> dict[str, Any]:
    arrays = {key: np.frombuffer(array.data, "<f8").reshape(array.shape) for key, array in announced.items()}
    return {key: array if array.ndim else float(array) for key, array in arrays.items()}
