"""The one hook on the numbers that an agent sends and receives, whatever its algorithm.

On the way out they are distorted, and then rounded. Only the algorithm's variables are: heads, counts and step sizes
pass as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Protocol

from protocols.wire.distortions import Distortions
from protocols.wire.frames import Frame
from protocols.wire.rounding import RoundedLink
from protocols.wire.variables import Basis, Runs, places_of

FULL_BITS = 64


class Carrier(Protocol):
    """What the hook asks of a solver."""

    def variables(self, slot: int, outgoing: bool, count: int) -> Runs:
        """Where the variables are in this exchange's payload of `count` numbers, to or from one neighbour."""

    def bases(self, heard: list[Frame]) -> tuple[Basis | None, Sequence[Basis | None]] | None:
        """The norm to round in, for this agent and for each neighbour whose frame is `heard`. None if all are plain."""

    def take_rounding(self, exact: Sequence[bytes], rounded: Sequence[bytes]) -> None:
        """Learn what the neighbours will make of the payloads of the last `send`."""


class NumberHook:
    def __init__(self, bits: int, in_order: bool) -> None:
        """`in_order` says that every message is read, as in lockstep."""
        self._bits, self._in_order = bits, in_order
        self.distortions: Distortions | None = None
        self.rejected = 0
        self.restart()

    def restart(self) -> None:
        """Begin an epoch."""
        self._links: dict[str, RoundedLink] = {}
        self._last: dict[str, tuple[bytes, bytes | None]] = {}

    def on_sent(self, neighbours: Sequence[str], payloads: Sequence[bytes], carrier: Carrier) -> list[bytes]:
        runs = [carrier.variables(slot, True, len(payload) // 8) for slot, payload in enumerate(payloads)]
        told = list(map(self._distorted, neighbours, payloads, runs))
        if self._bits == FULL_BITS:
            return told
        own = (carrier.bases([]) or (None,))[0]
        coded = [
            self._link(n).encode(payload, each, own) for n, payload, each in zip(neighbours, told, runs, strict=True)
        ]
        carrier.take_rounding(told, [rounded for _, rounded in coded])
        return [sent for sent, _ in coded]

    def on_received(
        self, neighbours: Sequence[str], payloads: list[bytes | None], heard: list[Frame], carrier: Carrier
    ) -> list[bytes | None]:
        """Under async a message may serve several steps, and it is read only once."""
        if self._bits == FULL_BITS:
            return payloads
        bases = carrier.bases(heard)
        read: list[bytes | None] = []
        for slot, (name, coded) in enumerate(zip(neighbours, payloads, strict=True)):
            if coded is not None and (name not in self._last or self._last[name][0] is not coded):
                runs_of = partial(carrier.variables, slot, False)
                self._last[name] = coded, self._link(name).decode(coded, runs_of, bases[1][slot] if bases else None)
                self.rejected += self._last[name][1] is None
            read.append(None if coded is None else self._last[name][1])
        return read

    def _distorted(self, neighbour: str, payload: bytes, runs: Runs) -> bytes:
        if self.distortions is None or not (places := places_of(runs)).total:
            return payload
        return places.join(self.distortions.apply(neighbour, places.read(payload)), places.rest(payload))

    def _link(self, neighbour: str) -> RoundedLink:
        if neighbour not in self._links:
            self._links[neighbour] = RoundedLink(self._bits, self._in_order)
        return self._links[neighbour]
