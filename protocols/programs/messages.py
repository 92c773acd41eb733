"""A program's messages as bytes.

A flat float64 vector goes as its numbers alone. Any other message has a header before them, and a length that is no
multiple of eight. Only floating-point numbers pass the filter and are rounded: whole numbers arrive as they were sent.

In an exchange that is resent, a link's numbers are rounded against those at the same place of the iteration before,
and what the rounding left out is added to the next. So their sum over the iterations arrives whole, which methods that
track a sum rely on. A message that is sent once has nothing that its receiver is known to hold, and is rounded alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from protocols.algorithms.node import ARRAY, FLOAT, NUMBER, Letter, Message, Part
from protocols.algorithms.plugin import Inbox
from protocols.functions.base import Vector
from protocols.wire import MAX_FRAME
from protocols.wire.hook import FULL_BITS, Filter
from protocols.wire.rounding import RoundedLink
from protocols.wire.variables import Runs

_Type = Literal["b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"]
_Shape = Annotated[tuple[Annotated[int, Meta(ge=0, le=MAX_FRAME)], ...], Meta(max_length=32)]
_read_header = msgspec.msgpack.Decoder(list[tuple[str | None, _Type, _Shape | Literal[1, 2]]]).decode
"""A part that is no array has its form in place of a shape."""
_LAST_PLACE = 255  # of an iteration's exchanges. Later ones share it
_FEWEST_BITS = 2  # with fewer, what is carried over would widen the grid from round to round


class Codec:
    def __init__(self, bits: int) -> None:
        self._bits = bits
        self.filter: Filter | None = None
        self.payload = self.rejected = 0
        """The bytes of the numbers that it has written, and the messages that it could not read."""
        self.place = 0
        """Of the next exchange that is resent, among those of its iteration."""
        self.restart()

    def restart(self) -> None:
        """Begin an epoch."""
        self._links: dict[tuple[str, int], RoundedLink] = {}
        self._owed: dict[tuple[str, int], dict[Runs, Vector]] = {}
        self._rounding: Vector | None = None  # of the open exchange. Every link rounds the same numbers alike

    def write(self, letter: Letter | bytes, neighbours: Sequence[str], in_order: bool) -> list[bytes]:
        if self.filter is not None or self._bits != FULL_BITS:
            whole = Letter([None], [np.frombuffer(letter)], [ARRAY]) if isinstance(letter, bytes) else letter
            return [self._altered(whole, name, in_order) for name in neighbours]
        if isinstance(letter, bytes):
            self.payload += len(letter) * len(neighbours)
            return [letter] * len(neighbours)
        numbers = b"".join([array.tobytes() for array in letter.arrays])
        self.payload += len(numbers) * len(neighbours)
        return [_framed(letter, numbers)] * len(neighbours)

    def _altered(self, letter: Letter, neighbour: str, in_order: bool) -> bytes:
        floats = [array for array in letter.arrays if array.dtype.kind == "f"]
        values = np.concatenate([np.zeros(0), *(array.ravel() for array in floats)])
        if self.filter is not None and len(values):
            values = self.filter(neighbour, values)
        if self._bits == FULL_BITS:
            told = iter(np.split(values, np.cumsum([array.size for array in floats])))
            arrays = [next(told).astype(each.dtype) if each.dtype.kind == "f" else each for each in letter.arrays]
            numbers = b"".join([array.tobytes() for array in arrays])
        else:
            numbers = b"".join([array.tobytes() for array in letter.arrays if array.dtype.kind != "f"])
            if len(values):
                runs = tuple((0, array.size) for array in floats)
                numbers += self._rounded(values, runs, neighbour, in_order)
        self.payload += len(numbers)
        is_plain = letter.names == [None] and floats and floats[0].ndim == 1 and floats[0].dtype == FLOAT
        return numbers if is_plain and (self._bits == FULL_BITS or not numbers) else _framed(letter, numbers)

    def _rounded(self, values: Vector, runs: Runs, neighbour: str, in_order: bool) -> bytes:
        if not in_order:
            return RoundedLink(self._bits, True).encode(values.tobytes(), runs, None)[0]
        place = min(self.place, _LAST_PLACE)
        owed = self._owed.setdefault((neighbour, place), {})
        due = values + owed.pop(runs, 0.0)
        coded, arriving = self._link(neighbour, place).encode(due.tobytes(), runs, None)
        if self._bits >= _FEWEST_BITS and arriving != due.tobytes():
            owed[runs] = due - np.frombuffer(arriving)
        self._rounding = np.frombuffer(arriving) - values
        return bytes([place]) + coded

    def read(self, body: bytes, neighbour: str, in_order: bool) -> Message | None:
        """None if it is malformed."""
        if not len(body) % 8:
            return np.frombuffer(bytearray(body))
        try:
            return self._read_parts(body, neighbour, in_order)
        except (ValueError, msgspec.DecodeError):
            self.rejected += 1
            return None

    def _read_parts(self, body: bytes, neighbour: str, in_order: bool) -> Message:
        length = int.from_bytes(body[:4], "little")
        parts, numbers = _read_header(body[4 : 4 + (length >> 1)]), body[4 + (length >> 1) : len(body) - (length & 1)]
        header = [(name, kind, () if isinstance(shape, int) else shape) for name, kind, shape in parts]
        arrays, at = {}, 0
        rounded = [(name, kind, shape) for name, kind, shape in header if kind[0] == "f" and self._bits != FULL_BITS]
        for name, kind, shape in header:
            if kind[0] != "f" or not rounded:
                if math.prod(shape) > len(numbers):
                    raise ValueError("the shape does not fit the data")
                arrays[name] = array = np.frombuffer(numbers, "<" + kind, math.prod(shape), at).reshape(shape).copy()
                at += array.nbytes
        sizes = [math.prod(shape) for _, _, shape in rounded]
        if sum(sizes) > 8 * len(numbers):
            raise ValueError("the shape does not fit the data")
        runs, link = tuple((0, size) for size in sizes), RoundedLink(self._bits, True)
        if in_order and any(sizes) and at < len(numbers):
            link, at = self._link(neighbour, numbers[at]), at + 1
        if (values := link.decode(numbers[at:], lambda count: runs, None) if sum(sizes) else b"") is None:
            raise ValueError("the rounded numbers cannot be read")
        for (name, kind, shape), own in zip(rounded, np.split(np.frombuffer(values), np.cumsum(sizes)), strict=False):
            arrays[name] = own.reshape(shape).astype(kind)
        read = {name: _in_form(arrays[name], form) for name, _, form in parts}
        return read[None] if None in read else {str(name): part for name, part in read.items()}

    def inbox(self, neighbours: Sequence[str], bodies: Sequence[bytes]) -> Inbox:
        """Of an exchange in which all have come."""
        size = len(bodies[0]) if bodies else 1
        if not size % 8 and {len(body) for body in bodies} == {size}:  # the usual case, in one piece
            inbox = Inbox.of_rows(neighbours, np.ndarray((len(bodies), size // 8), FLOAT, bytearray().join(bodies)))
        else:
            read = [(name, self.read(body, name, True)) for name, body in zip(neighbours, bodies, strict=True)]
            inbox = Inbox({name: message for name, message in read if message is not None})
        if self._rounding is not None:
            inbox.rounding, self._rounding = self._rounding, None
        return inbox

    def _link(self, neighbour: str, place: int) -> RoundedLink:
        key = neighbour, place
        return self._links.get(key) or self._links.setdefault(key, RoundedLink(self._bits, True))


def _in_form(array: NDArray[Any], form: object) -> Part:
    part: Part = array.item() if form == NUMBER else array[()] if isinstance(form, int) else array
    return part


def _framed(letter: Letter, numbers: bytes) -> bytes:
    """It starts with twice the header's length, plus one if a byte of padding ends it."""
    parts = zip(letter.names, letter.arrays, letter.forms, strict=True)
    header = msgspec.msgpack.encode([(name, array.dtype.str[1:], form or array.shape) for name, array, form in parts])
    padding = not (4 + len(header) + len(numbers)) % 8
    return b"".join(((2 * len(header) + padding).to_bytes(4, "little"), header, numbers, bytes(padding)))
