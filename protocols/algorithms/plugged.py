"""Drives an algorithm that is plugged in, and checks all that it gives."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from protocols.algorithms.live_cost import Calls, LiveCost
from protocols.algorithms.plugin import AlgorithmFactory, Context, Inbox
from protocols.algorithms.solver import Solver
from protocols.errors import ProblemError
from protocols.functions.base import Vector
from protocols.functions.probing import WayToOptimum
from protocols.problem import CouplingRule, Share
from protocols.problem.costs import first_x
from protocols.problem.guards import as_vector, attempt
from protocols.problem.shift import Shift
from protocols.problem.view import View
from protocols.report import Work
from protocols.seeds import stream_of
from protocols.settings import Settings
from protocols.termination import AMBIENT, BOUNDLESS, Drift, Progress, relative
from protocols.wire.frames import Frame
from protocols.wire.variables import Runs

SWAMPING = 1e60  # a squared size
LONGEST_REST = 64  # rounds in which x may stay as it is before that counts as convergence
_MOST_VECTORS = 64
_NOTHING = np.zeros(0)
_FLOAT = _NOTHING.dtype


class Plugin(Solver):
    """Holds a user's algorithm: builds it, tells it of changes, and reads its x."""

    def __init__(
        self, name: str, share: Share, rule: CouplingRule, settings: Settings, factory: AlgorithmFactory
    ) -> None:
        self._name, self._rule, self._factory = name, rule, factory
        self._owner, self._calls = f"agent {name}", Calls()
        self._options = attempt(self._owner, "copying algorithm.options", copy.deepcopy, settings.options)
        self._rng = stream_of("algorithm", settings.seed, name)
        super().__init__(first_x(name, share), Progress())
        self._algorithm: Any = None
        self._cost = LiveCost(share.cost, self._calls)
        self.update(share)

    def update(self, share: Share) -> None:
        follows = self._cost.follow(share.cost)
        self._cost = self._cost if follows else LiveCost(share.cost, self._calls)
        self._share, self._way = replace(share, cost=self._cost.function), WayToOptimum(share.cost)
        self.tell(follows)

    def recouple(self, view: View) -> bool:
        self._view = view
        self.tell(False)
        return True

    def shift(self, shift: Shift) -> None:
        self.x = shift(self.x)
        if hasattr(self._algorithm, "shift"):
            attempt(self._owner, "its algorithm's shift", self._algorithm.shift, shift)

    def tell(self, follows: bool) -> None:
        """Of new data or announcements. `follows` says that the cost which it holds has taken the change."""
        self._has_news = True
        if hasattr(self._algorithm, "update"):
            self._calls.rounds += 1  # so that it gets no former gradient
            attempt(self._owner, "its algorithm's update", self._algorithm.update, self._context())
        elif not follows:
            self._is_left_behind = True

    def is_stale(self) -> bool:
        follows = not self._is_left_behind and self._cost.is_called_after(self._built_in)
        return not (follows or hasattr(self._algorithm, "update"))

    def arrange(self, view: View) -> None:
        self._view, self._near = view, frozenset(view.neighbours)

    def _context(self) -> Context:
        view, members = self._view, self._view.members()
        near = {name: members[name] for name in view.neighbours}
        cliques = [view.members_of(clique, members) for clique in view.cliques]
        return self._context_of(near, cliques, view.neighbours, view.neighbours)

    def _context_of(self, near: Any, cliques: Any, outgoing: Sequence[str], incoming: Sequence[str]) -> Context:
        own = self._name, self._share, self.x.copy()
        return Context(*own, near, cliques, self._rule, self._options, self._rng, outgoing, incoming)

    @property
    def can_regroup(self) -> bool:
        return hasattr(self._algorithm, "regroup") and not (self._has_news and self.is_stale())

    def restart(self, epoch: int) -> None:
        self.progress.residual, self._rest, self._longest_rest = math.inf, 0, 0
        if self.can_regroup:
            attempt(self._owner, "its algorithm's regroup", self._algorithm.regroup, self._context())
            return
        self._built_in = self._calls.rounds = self._calls.rounds + 1
        self._algorithm = attempt(self._owner, "building its algorithm", self._factory, self._context())
        self._is_left_behind = self._has_news = False

    def take_x(self, residual: Any, must_be_finite: bool) -> None:
        """After a round. An x that has not moved says nothing at first, since an iteration may take many rounds."""
        x = attempt(self._owner, "reading its algorithm's x", getattr, self._algorithm, "x")
        x = self._vector("its algorithm's x", x, len(self.x)).copy()
        size = self._check_finite("its algorithm's x", x) if must_be_finite else float(x.dot(x))
        before, self.x, progress = self.x, x, self.progress
        progress.size, progress.peak, progress.diverged = size, max(progress.peak, size), not size < BOUNDLESS
        if residual is None:
            if move := float((x - before) @ (x - before)):
                self._rest, self._longest_rest = 0, max(self._rest, self._longest_rest)
            else:
                self._rest += 1
                if self._rest <= max(LONGEST_REST, 2 * self._longest_rest):
                    return
            residual = relative(move, size + AMBIENT * progress.scale, progress.peak)
        if type(residual) is not float:
            residual = attempt(self._owner, "reading the residual that its algorithm returned", float, residual)
        progress.residual = progress.movement = residual

    @property
    def work(self) -> Work:
        return Work(0, self._calls.gradients, self._calls.proxes)

    def error_left(self, drift: Drift) -> float:
        return drift.left(None) / self.progress.extent()

    def way_to_own_optimum(self) -> float:
        return self._way.from_point(self.x, 1.0 / (self._share.cost.curvature or 1.0))

    def _vector(self, what: str, numbers: Any, size: int | None) -> Vector:
        is_flat = type(numbers) is np.ndarray and numbers.dtype is _FLOAT and numbers.ndim == 1
        return numbers if is_flat and size in (None, len(numbers)) else as_vector(self._owner, what, numbers, size)

    def _check_finite(self, what: str, vector: Vector) -> float:
        """Gives its squared length, which is cheaper to look at than each entry."""
        size = float(vector.dot(vector))
        if not size < math.inf and not np.isfinite(vector).all():
            raise ProblemError(f"{self._owner}: {what} gave NaN or infinity.")
        return size

    def total_prices(self) -> Vector | None:
        given = getattr(self._algorithm, "total_prices", None)
        return None if given is None else as_vector(self._owner, "its algorithm's total_prices", given, None)

    def parameters(self) -> dict[str, float]:
        given = getattr(self._algorithm, "parameters", {})
        return attempt(self._owner, "reading its parameters", lambda: {str(k): float(v) for k, v in given.items()})


class Plugged(Plugin):
    """Makes an `Algorithm` a solver."""

    def __init__(
        self, name: str, share: Share, rule: CouplingRule, settings: Settings, factory: AlgorithmFactory, in_order: bool
    ) -> None:
        """`in_order` is the schedule's: every message is read, and each once."""
        super().__init__(name, share, rule, settings, factory)
        self._in_order = in_order
        self._last: dict[str, bytes] | None = {} if share.shift else None

    def restart(self, epoch: int) -> None:
        super().restart(epoch)
        if not hasattr(self._algorithm, "send") and hasattr(self._algorithm, "run"):
            raise ProblemError(
                f"{self._owner}: its algorithm has no send. For a program, make run an `async def`, and pass the "
                "class itself or a functools.partial of it."
            )
        self._seen: dict[str, Frame] = {}
        self._roundings: Sequence[Vector] = ()
        self._is_swamped = False
        """Whether it has been handed numbers so large that it is no fault of the algorithm's if it fails."""

    def send(self) -> list[bytes]:
        try:
            return self._send()
        except ProblemError:
            if not self._is_swamped:
                raise
            self.progress.diverged = True
            return [b""] * len(self._view.neighbours)

    def _send(self) -> list[bytes]:
        what = "its algorithm's send"
        message = attempt(self._owner, what, lambda: self._algorithm.send())
        self._broadcasts = type(message) is np.ndarray or not isinstance(message, Mapping)
        if self._broadcasts:
            vector = self._vector(what, message, None)
            self._check_finite(what, vector)
            return [vector.tobytes()] * len(self._view.neighbours)
        if strangers := message.keys() - self._near:
            raise ProblemError(f"{self._owner}: {what} names {min(map(str, strangers))}, which is not a neighbour.")
        payloads = [self._vector(what, message.get(name, _NOTHING), None).tobytes() for name in self._view.neighbours]
        self._check_finite(what, np.frombuffer(b"".join(payloads)))
        return payloads

    def take_rounding(self, exact: Sequence[bytes], rounded: Sequence[bytes]) -> None:
        """What comes in is shifted by the error of its own broadcast, so both ends of a link see one difference.

        That keeps the sums which algorithms such as gradient tracking rely on.
        """
        pairs = zip(exact, rounded, strict=True) if self._broadcasts and self._in_order else ()
        self._roundings = [np.frombuffer(before) - np.frombuffer(after) for before, after in pairs]

    def _inbox(self, payloads: Sequence[Any], heard: list[Frame]) -> Inbox:
        names = self._view.neighbours
        sizes = () if None in payloads else set(map(len, payloads))
        if len(sizes) == 1 and not min(sizes) % 8 and not self._roundings:  # the usual case, in one piece
            numbers = np.frombuffer(b"".join(payloads))
            inbox = Inbox.of_rows(names, numbers.reshape(len(names), -1))
        else:
            inbox = self._one_by_one(payloads)
            numbers = np.concatenate((_NOTHING, *inbox.values()))
        self._is_swamped |= not numbers.dot(numbers) < SWAMPING
        if self._in_order and len(inbox) == len(names):
            inbox.fresh = self._near
        else:
            fresh = {n: f for n, f in zip(names, heard, strict=True) if n in inbox and self._seen.get(n) is not f}
            self._seen |= fresh
            inbox.fresh = frozenset(fresh)
        return inbox

    def _filled(self, payloads: Sequence[bytes | None], heard: list[Frame]) -> Inbox:
        """A neighbour that is in another tick is left out only for an algorithm that knows of ticks."""
        if self._last is None or hasattr(self._algorithm, "shift"):
            return self._inbox(payloads, heard)
        come = {name: each for name, each in zip(self._view.neighbours, payloads, strict=True) if each is not None}
        self._last |= come
        inbox = self._inbox([self._last.get(name) for name in self._view.neighbours], heard)
        inbox.fresh = inbox.fresh.intersection(come)
        return inbox

    def _one_by_one(self, payloads: Sequence[bytes | None]) -> Inbox:
        inbox, errors = Inbox(), self._roundings
        for slot, (name, payload) in enumerate(zip(self._view.neighbours, payloads, strict=True)):
            if payload is None or len(payload) % 8:
                self.malformed += payload is not None
                continue
            vector = np.frombuffer(payload)
            inbox[name] = vector + errors[slot] if errors and len(errors[slot]) == len(vector) else vector
        return inbox

    def receive(self, payloads: Sequence[bytes | None], heard: list[Frame]) -> bool:
        try:
            if not self.progress.diverged:
                self._receive(self._inbox(payloads, heard) if self._last is None else self._filled(payloads, heard))
        except ProblemError:
            if not self._is_swamped:
                raise
            self.progress.diverged = True
        self._calls.rounds += 1
        return True

    def _receive(self, inbox: Inbox) -> None:
        self.take_x(attempt(self._owner, "its algorithm's receive", lambda: self._algorithm.receive(inbox)), True)

    def variables(self, slot: int, outgoing: bool, count: int) -> Runs:
        """All are variables. A message that is several times as long as x is taken for so many vectors."""
        size = len(self.x) if outgoing else self._view.profiles[self._view.neighbours[slot]].dimension
        return ((0, count),) if count % size or count > _MOST_VECTORS * size else ((0, size),) * (count // size)
