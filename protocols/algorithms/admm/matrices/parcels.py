"""A payload is a parcel for each clique that it concerns: first all their vectors, then all their notes."""

from __future__ import annotations

from collections.abc import Sequence

import msgspec
import numpy as np

from protocols.functions.base import Vector


class Note(msgspec.Struct, frozen=True, array_like=True):
    count: int
    """The clique's rounds in this epoch, as the sender has them."""
    heard: int
    """The version of the receiver's matrix that the sender holds."""
    matrix: bytes = b""
    """From a member its root, until that has been heard. From a host, the Jacobian that was asked for."""
    version: int = 0
    asks: bool = False


Due = list[tuple[int, int, int]]
"""Of each parcel in a payload: its clique's row, the slot of the member at the other end, and its vector's length."""
Outline = list[Due]
Parcel = tuple[int, int, Vector, Note]
"""With that row and slot."""

_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(list[Note]).decode


def pack_parcels(parcels: Sequence[tuple[Vector, Note]]) -> bytes:
    numbers, notes = b"", []
    for vector, note in parcels:
        numbers += vector.tobytes()
        notes.append(note)
    return numbers + _encode(notes) if notes else b""


def read_parcels(payload: bytes, due: Due) -> list[Parcel] | None:
    """None if it is malformed."""
    vectors, end = [], 0
    try:
        for _, _, size in due:
            vectors.append(np.frombuffer(payload, float, size, end))
            end += 8 * size
        notes = _decode(payload[end:]) if due else ()
        return [(row, slot, vector, note) for (row, slot, _), vector, note in zip(due, vectors, notes, strict=True)]
    except (ValueError, msgspec.DecodeError):
        return None
