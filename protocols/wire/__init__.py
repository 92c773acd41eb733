"""The bytes between neighbours. docs/formats.md has the same layout as a table.

A frame is a head, a body and a CRC-32 of both, little-endian throughout. There are four kinds:

    ping     no body. It carries only what every head carries: acks, time stamps, measured loss
    card     the handshake: a `Card` in MessagePack
    values   one step of the algorithm: a summary, float64 numbers, and now and then an attachment
    once     a program's message that is not resent: the number of its exchange or 0, and the message

Nothing that arrives is trusted: the readers, here and in `frames`, return None for whatever is not well formed.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from typing import Annotated, Any
from zlib import crc32

import msgspec
import numpy as np
from msgspec import Meta, Struct

VERSION = 6
MAX_FRAME = 64 * 2**20  # bytes
MAX_DIMENSION = 1_000_000
EPOCH = 2**24  # wakes. An epoch's number counts those in its low bits, and an agent that is woken goes on as it was
GENERATION = 2**20 * EPOCH  # an agent that enters a later one starts its algorithm from nothing
MATRICES = 2**60  # from this generation on, ADMM has a matrix for each agent and clique
MAX_EPOCH = 2**62  # leaves room to count on from any epoch that is accepted

CARD, VALUES = 1, 2
URGENT = 4  # answer at once
STARTED = 8  # the sender has already been solving
ONCE = 16

STEADY = struct.Struct("<BBBQQIq")
"""The start of the head, which seldom changes: version, flags, loss, session, heard session, card ack, epoch."""
HEAD = struct.Struct(STEADY.format + "IIdd")
"""The whole of it, which adds packet_number, ack, stamp and echo."""
SUMMARY = struct.Struct("<IBBIQQdfB")
"""number, lap, ending, hops, tree, reach, scale, span, and the kind of the algorithm's note"""
NOTE = struct.Struct("<ff")
"""It follows the summary, unless its kind is 0."""
LAYOUT = struct.Struct("<II")
"""A digest of the cliques that the two ends share, which says how to read the numbers, and the attachment's bytes."""

NUMBER = struct.Struct("<I")

_pack_checksum = struct.Struct("<I").pack
_pack_number, _unpack_number = struct.Struct("<d").pack, struct.Struct("<d").unpack

_Count = Annotated[int, Meta(ge=1, lt=2**32)]
_Positive = Annotated[float, Meta(gt=0, le=1e300)]


class Array(Struct, frozen=True, array_like=True):
    """An announced number or array."""

    shape: Annotated[tuple[Annotated[int, Meta(ge=0, le=MAX_FRAME)], ...], Meta(max_length=8)]
    data: bytes

    def __post_init__(self) -> None:
        if 0 < len(self.data) == 8 * math.prod(self.shape) <= MAX_FRAME:
            return
        if 8 * math.prod(self.shape) != len(self.data) or math.prod(n or 1 for n in self.shape) > MAX_FRAME:
            raise ValueError("the shape does not fit the data")


class Profile(Struct, frozen=True, array_like=True):
    """What an agent's cliques need to know of it."""

    dimension: Annotated[int, Meta(ge=1, le=MAX_DIMENSION)]
    announced: dict[str, Array]
    gamma: _Positive
    phi: _Positive
    beta: _Positive | None
    links: dict[str, dict[str, float]] = {}
    revision: Annotated[int, Meta(ge=0)] = 0
    """How often new data has changed what it announces."""


class Attachment(Struct, frozen=True, array_like=True):
    """What must reach every neighbour for sure, on an ordinary message."""

    profile: Profile | None
    algorithm: bytes


class Card(Struct, frozen=True, array_like=True, omit_defaults=True):
    """One agent's side of the handshake on one link. A higher version replaces a lower one."""

    version: _Count
    degree: _Count
    neighbours: tuple[str, ...] | None
    """None while a hub waits to see which of its neighbours matter to this one."""
    clique_count: _Count | None
    """None until the sender has found its cliques."""
    profile: Profile
    absent: tuple[str, ...] = ()
    """The neighbours whose last plans stand in for them."""


_card_decoder, _attachment_decoder = msgspec.msgpack.Decoder(Card), msgspec.msgpack.Decoder(Attachment)
write_card = write_attachment = msgspec.msgpack.Encoder().encode


def seal(content: bytes) -> bytes:
    """Append the checksum to a head and its body."""
    return content + _pack_checksum(crc32(content))


def foreign_version(frame: bytes) -> int | None:
    """The version of an undamaged frame, if it is not ours. Every version starts with it, and ends with the CRC."""
    return frame[0] if len(frame) > 4 and frame[0] != VERSION and seal(frame[:-4]) == frame else None


def read_card(frame: bytes) -> Card | None:
    return _decoded(_card_decoder, frame[HEAD.size : -4])


def read_attachment(data: bytes) -> Attachment | None:
    return _decoded(_attachment_decoder, data)


def _decoded(decoder: msgspec.msgpack.Decoder[Any], data: bytes) -> Any:
    try:
        return decoder.decode(data)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def pack_announcement(announce: Mapping[str, Any]) -> dict[str, Array]:
    return {key: _packed(value) for key, value in announce.items()}


def _packed(value: Any) -> Array:
    if type(value) is float:
        return Array((), _pack_number(value))
    array = np.asarray(value, dtype="<f8")
    return Array(array.shape, array.tobytes())


def unpack_announcement(announced: Mapping[str, Array]) -> dict[str, Any]:
    return {
        key: np.frombuffer(array.data, "<f8").reshape(array.shape) if array.shape else _unpack_number(array.data)[0]
        for key, array in announced.items()
    }
