"""The one interface through which an agent drives any algorithm."""

from __future__ import annotations

from collections.abc import Sequence

from protocols.functions.base import Vector
from protocols.problem import Share
from protocols.problem.shift import Shift
from protocols.problem.view import View
from protocols.report import Held, Work
from protocols.termination import Drift, Progress
from protocols.wire.frames import Frame
from protocols.wire.variables import Basis, Runs


class Solver:
    """`send` and `receive` alternate. Payloads are in the order of the view's neighbours.

    It is a base class and not a protocol, so that a compiled agent reaches it without looking names up.
    """

    def __init__(self, x: Vector, progress: Progress) -> None:
        self.x, self.progress = x, progress
        self.malformed = 0
        """How many payloads and attachments it could not read."""
        self.note: tuple[int, float, float] | None = None
        """What every neighbour gets beside its payload, if anything: a kind from 1 to 255, and two numbers."""
        self.attachment = b""
        """What is to reach every neighbour for sure, with the payloads of the last `send`."""
        self.news: Sequence[bool] | None = None
        """For each neighbour, whether the last `receive` moved a clique that holds it. None if that is not known."""

    @property
    def metric(self) -> str:
        return "scalar"

    @property
    def work(self) -> Work:
        raise NotImplementedError

    def update(self, share: Share) -> None:
        """Between `receive` and `send`: go on with another cost of the same dimension."""
        raise NotImplementedError

    def recouple(self, view: View) -> bool:
        """The same, with other announcements on the same cliques. False if that takes `arrange` and an epoch."""
        raise NotImplementedError

    def shift(self, shift: Shift) -> None:
        """The same: move its variables on by a tick."""
        self.x = shift(self.x)

    def agreed(self, name: str) -> Vector:
        """Its own plan, as it and this neighbour last agreed on it."""
        return self.x

    def is_stale(self) -> bool:
        """Whether new data has left it with so little that it had better begin an epoch."""
        raise NotImplementedError

    def wants_new_start(self, lateness: float) -> bool:
        """Whether all had better start afresh, with a matrix in each clique.

        It is asked with 0 as an epoch begins, and then now and again while the lateness is 1 or more.
        """
        return False

    def arrange(self, view: View) -> None:
        """Take up new cliques, and keep what can be kept."""
        raise NotImplementedError

    def arrange_after(self, former: Solver, view: View) -> None:
        """The same, for the first time, as it takes the place of another solver of this agent."""
        self.arrange(view)

    def restart(self, epoch: int) -> None:
        """Begin an epoch: the next call is `send`."""
        raise NotImplementedError

    def send(self) -> Sequence[bytes]:
        raise NotImplementedError

    def hear(self, attachments: Sequence[tuple[str, bytes]]) -> None:
        """Take in neighbours' attachments, before the payloads that they came with."""

    def receive(self, payloads: Sequence[bytes | None], heard: list[Frame]) -> bool:
        """True when this completes a round. A payload of None stands for a neighbour not heard yet."""
        raise NotImplementedError

    def error_left(self, drift: Drift) -> float:
        """An estimate of x's relative error. It is asked for only now and then, once the residual is small."""
        raise NotImplementedError

    def unrest(self) -> float:
        """How far x is from what its cliques would have it be, if the algorithm can tell."""
        return 0.0

    def way_to_own_optimum(self) -> float:
        """How far x would go with no coupling, or 0 if that has no end."""
        raise NotImplementedError

    def blur(self) -> float:
        """How far rounding alone moves x, if the algorithm can tell."""
        return 0.0

    def parameters(self) -> dict[str, float]:
        raise NotImplementedError

    def prices(self) -> Vector | None:
        """What its couplings charge for each entry of x."""
        return None

    def total_prices(self) -> Vector | None:
        """Of an algorithm that takes a total as it is."""
        return None

    def held(self) -> list[Held] | None:
        return None

    # As a `wire.hook.Carrier`

    def variables(self, slot: int, outgoing: bool, count: int) -> Runs:
        raise NotImplementedError

    def basis(self, slot: int | None) -> Basis | None:
        return None

    def take_rounding(self, exact: Sequence[bytes], rounded: Sequence[bytes]) -> None:
        """Most need not know: a dual that lives in one place is not led astray by errors that die out."""
