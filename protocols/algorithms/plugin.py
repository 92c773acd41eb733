"""The plug-in interface for other algorithms. They get discovery, delivery and termination from the agent."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from protocols.functions.base import Vector
from protocols.problem import CouplingRule, Member, Share


@dataclass(frozen=True)
class Context:
    """What one agent knows when the handshake is done."""

    name: str
    share: Share
    x: Vector
    """Where to start: the share's start, or the x so far if the graph has changed."""
    neighbours: Mapping[str, Member]
    cliques: Sequence[Sequence[Member]]
    coupling: CouplingRule
    options: Mapping[str, Any]
    rng: Any = None
    """A numpy generator of the agent's own, from the run's seed."""
    out_neighbours: Sequence[str] = ()
    in_neighbours: Sequence[str] = ()


class Inbox(dict[str, Any]):
    """Each neighbour's newest vector, or for a program its message."""

    fresh: frozenset[str] = frozenset()
    """The neighbours whose vector was in no earlier inbox. In lockstep, those are all."""
    rounding: Vector | float = 0.0
    """After a program's exchange that is resent: what `bits` added to the floats of its own message, end to end."""
    _rows: Vector | None = None

    @classmethod
    def of_rows(cls, names: Sequence[str], rows: Vector) -> Inbox:
        inbox = cls(zip(names, rows, strict=True))
        inbox._rows = rows
        return inbox

    def stacked(self) -> Vector:
        """The vectors as the rows of one array, which must not be changed. They need to be of one length."""
        return np.array(list(self.values())) if self._rows is None else self._rows


class Algorithm(Protocol):
    """One agent's side of an algorithm. A round is `send`, then `receive`.

    If the graph changes it is built anew, unless it has a `regroup(context)`.
    With new data it stays, and its cost follows the data. If it has an `update(context)`, that is called too.
    If it has a `shift(move)`, that is called at each tick, with the function that moves a plan on.
    """

    x: Vector

    def send(self) -> Vector | Mapping[str, Vector]:
        """One vector for all neighbours, or one for each by name."""

    def receive(self, inbox: Inbox) -> float | None:
        """Update x. May return a relative residual to stop on; otherwise the change in x is used.

        Under async the inbox has each neighbour's newest vector, and lacks those not heard yet.
        """


AlgorithmFactory = Callable[[Context], Algorithm]
