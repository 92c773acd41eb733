"""The one hook on the numbers that an agent sends and receives, whatever its algorithm.

On the way out they pass a filter, if there is one, and are then rounded. Only the algorithm's variables are:
heads, counts and step sizes pass as they are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

from protocols.functions.base import Vector
from protocols.wire.rounding import RoundedLink
from protocols.wire.variables import Basis, Runs, places_of

FULL_BITS = 64

Filter = Callable[[str, Vector], Vector]
"""From a neighbour and the variables that are meant for it, to those that are sent."""


class Carrier(Protocol):
    """What the hook asks of a solver."""

    def variables(self, slot: int, outgoing: bool, count: int) -> Runs:
        """Where the variables are in this exchange's payload of `count` numbers, to or from one neighbour."""

    def basis(self, slot: int | None) -> Basis | None:
        """The norm in which a neighbour rounds, or with no `slot` this agent. None for the plain one."""

    def take_rounding(self, exact: Sequence[bytes], rounded: Sequence[bytes]) -> None:
        """Learn what the neighbours will make of the payloads of the last `send`."""


class NumberHook:
    def __init__(self, bits: int, in_order: bool) -> None:
        """`in_order` says that every message is read, as in lockstep."""
        self._bits, self._in_order = bits, in_order
        self.filter: Filter | None = None
        self.rejected = 0
        self.restart()

    def restart(self) -> None:
        """Begin an epoch."""
        self._links: dict[str, RoundedLink] = {}
        self._last: dict[str, tuple[bytes, bytes | None]] = {}

    def on_sent(self, neighbours: Sequence[str], payloads: Sequence[bytes], carrier: Carrier) -> list[bytes]:
        runs = [carrier.variables(slot, True, len(payload) // 8) for slot, payload in enumerate(payloads)]
        told = list(map(self._filtered, neighbours, payloads, runs))
        if self._bits == FULL_BITS:
            return told
        own = carrier.basis(None)
        coded = [
            self._link(n).encode(payload, each, own) for n, payload, each in zip(neighbours, told, runs, strict=True)
        ]
        carrier.take_rounding(told, [rounded for _, rounded in coded])
        return [sent for sent, _ in coded]

    def on_received(
        self, neighbours: Sequence[str], payloads: list[bytes | None], carrier: Carrier
    ) -> list[bytes | None]:
        """Under async a message may serve several steps, and it is read only once."""
        if self._bits == FULL_BITS:
            return payloads
        read: list[bytes | None] = []
        for slot, (name, coded) in enumerate(zip(neighbours, payloads, strict=True)):
            if coded is not None and (name not in self._last or self._last[name][0] is not coded):
                runs_of = partial(carrier.variables, slot, False)
                self._last[name] = coded, self._link(name).decode(coded, runs_of, carrier.basis(slot))
                self.rejected += self._last[name][1] is None
            read.append(None if coded is None else self._last[name][1])
        return read

    def _filtered(self, neighbour: str, payload: bytes, runs: Runs) -> bytes:
        if self.filter is None or not (places := places_of(runs)).total:
            return payload
        return places.join(self.filter(neighbour, places.read(payload)), places.rest(payload))

    def _link(self, neighbour: str) -> RoundedLink:
        if neighbour not in self._links:
            self._links[neighbour] = RoundedLink(self._bits, self._in_order)
        return self._links[neighbour]
