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


Parcel = tuple[Vector, Note]

_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(list[Note]).decode


def pack_parcels(parcels: Sequence[Parcel]) -> bytes:
    if not parcels:
        return b""
    return b"".join([*(vector.tobytes() for vector, _ in parcels), _encode([note for _, note in parcels])])


def read_parcels(payload: bytes, sizes: Sequence[int]) -> list[Parcel] | None:
    """None if it is malformed."""
    if not sizes:
        return []
    total, end = sum(sizes), 0
    try:
        numbers, notes = np.frombuffer(payload, count=total), _decode(payload[8 * total :])
        return [(numbers[end : (end := end + size)], note) for size, note in zip(sizes, notes, strict=True)]
    except (ValueError, msgspec.DecodeError):
        return None
