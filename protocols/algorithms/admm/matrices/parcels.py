"""A payload is a parcel for each clique that it concerns: first all their vectors, then all their notes."""

from __future__ import annotations

import msgspec

from protocols.algorithms.admm.matrices.note import Note
from protocols.algorithms.admm.penalty.matrix_kernels import bytes_of, numbers_at
from protocols.functions.base import Vector

Due = list[tuple[int, int, int]]
"""Of each parcel in a payload: its clique's row, the slot of the member at the other end, and its vector's length."""
Outline = list[Due]
Parcel = tuple[int, int, Vector, Note]
"""With that row and slot."""

_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(list[Note]).decode


def pack_parcels(parcels: list[tuple[Vector, Note]]) -> bytes:
    vectors, notes = [], []
    for vector, note in parcels:
        vectors.append(vector)
        notes.append(note)
    return bytes_of(vectors, _encode(notes)) if notes else b""


def read_parcels(payload: bytes, due: Due) -> list[Parcel] | None:
    """None if it is malformed."""
    vectors, end, data = [], 0, payload  # compiled, `data` is a pointer
    try:
        for _, _, size in due:
            vectors.append(numbers_at(payload, end, size))
            end += 8 * size
        notes = _decode(data[end : len(payload)]) if due else ()
    except (ValueError, msgspec.DecodeError):
        return None
    if len(notes) != len(due):
        return None
    return [(row, slot, vectors[k], notes[k]) for k, (row, slot, _) in enumerate(due)]
