"""Runs a user's coroutine from one wait to the next, and names the line where it goes wrong."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Coroutine, Iterator, Mapping
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from protocols.algorithms.node import START, Letter, Node, Wait
from protocols.algorithms.plugged import SWAMPING, Plugin
from protocols.algorithms.plugin import AlgorithmFactory, Context
from protocols.errors import ProblemError
from protocols.functions.base import Vector
from protocols.problem import CouplingRule, Member, Share
from protocols.problem.shift import Shift
from protocols.programs.network import Surroundings
from protocols.settings import Settings
from protocols.states import DIVERGED, GOING, SPENT
from protocols.termination import Progress, TerminationDetector

MOST_WAITS = 100_000  # in one iteration
MOST_UNBROKEN = 10_000  # messages, or steps beyond the last round, with no wait between them
MOST_KEPT = 1024  # exchanges of one iteration that are kept to be repeated
_CALLS = "node.receive, node.exchange and node.sleep"


def is_program(factory: Any) -> bool:
    """Of a class, or a `functools.partial` of one."""
    return inspect.iscoroutinefunction(getattr(getattr(factory, "func", factory), "run", None))


class _Overrun(BaseException):
    """Ends a program that has no rounds left, and does not come to a wait."""


class _Unknown(Mapping[str, Member]):
    """In place of what only a handshake could tell."""

    def _refuse(self, *_: object) -> NoReturn:
        raise ValueError(
            "context.neighbours and context.cliques come from the handshake, which needs links both ways. On a "
            "directed graph, use context.in_neighbours and context.out_neighbours."
        )

    __getitem__ = __iter__ = __len__ = _refuse


class Program(Plugin):
    def __init__(
        self, name: str, share: Share, rule: CouplingRule, settings: Settings, factory: AlgorithmFactory,
        detector: TerminationDetector,
    ) -> None:  # fmt: skip
        super().__init__(name, share, rule, settings, factory)
        self.node = Node(self._post, self._step)
        self.wait = Wait(self.node, START)
        self._detector, self._tolerance = detector, settings.tolerance
        self._coroutine: Coroutine[Any, Any, Any] | None = None
        self._known: set[str] = set()
        self.taken, self.last_round, self.step_time = 0, settings.max_rounds, 0.0
        self.outgoing: list[tuple[Letter | bytes, list[str] | None]] = []
        self.withheld: list[tuple[Letter | bytes, list[str] | None]] = []
        """What it sent after its last round."""
        self.said: list[Letter | bytes] = []
        self.timed = self._waits = self._overrun = 0
        """This iteration's exchanges: the letters of those that are resent, and the number of the others."""
        self.exchanged_in = -2
        """The last round in which it made one that is resent."""
        self.new_share: Share | None = None
        self.shifts: list[Shift] = []
        """Of the ticks that it has yet to follow."""
        self.is_updated = self.converged = False

    @property
    def can_regroup(self) -> bool:
        return self._coroutine is not None and super().can_regroup and len(self.said) < MOST_KEPT

    @property
    def is_running(self) -> bool:
        return self._coroutine is not None

    def ending(self) -> int:
        return DIVERGED if self.progress.diverged else SPENT if self.taken >= self.last_round else GOING

    def surround(self, around: Surroundings) -> None:
        self._around = around
        self._known.update(around.outgoing)
        if around.view is not None:
            self.arrange(around.view)

    def _context(self) -> Context:
        view, incoming, outgoing = self._around
        return super()._context() if view else self._context_of(_Unknown(), _Unknown(), outgoing, incoming)

    def begin(self, afresh: bool) -> None:
        """In an epoch. Unless it begins `afresh`, the program is told, and goes on where it is."""
        if afresh:
            self.close()
            self.take_news()
        self.converged = False
        self.restart(0)
        if afresh:
            self._coroutine, self.wait = self._guarded(self._algorithm.run, self.node), Wait(self.node, START)
            self.timed = self._waits = 0
            for kept in (self.outgoing, self.withheld, self.said):
                kept.clear()

    def close(self) -> None:
        coroutine, self._coroutine, self._algorithm = self._coroutine, None, None
        if coroutine is not None:
            self._guarded(coroutine.close)

    def __del__(self) -> None:
        if getattr(self, "_coroutine", None) and self.wait.kind == START:
            self.close()  # or Python would warn that it was never awaited

    def _guarded(self, call: Any, *arguments: Any) -> Any:
        try:
            return call(*arguments)
        except Exception as error:
            raise ProblemError(f"{self._owner}: its program's run(node) raised {_told(error)}") from error

    def resume(self, value: Any, now: float) -> None:
        """Hand over what it waited for, and run it until it waits again."""
        coroutine: Any = self._coroutine
        frame = coroutine.cr_frame
        self.node.now, self._overrun = now, 0
        self._waits += 1
        try:
            wait = coroutine.send(value)
        except _Overrun:
            self._coroutine = None
            return
        except (Exception, SystemExit) as error:
            self._fail(error, frame, value)
            return
        if type(wait) is not Wait or self._waits > MOST_WAITS or self.node.was_in_task:
            self._refuse(wait)
        self.wait = wait

    def _fail(self, error: BaseException, frame: FrameType, value: Any) -> None:
        self._coroutine = None
        if self.taken >= self.last_round or self.progress.diverged:
            if isinstance(error, StopIteration) or self.progress.diverged:
                return
        elif isinstance(error, StopIteration):
            raise ProblemError(
                f"{self._owner}: its program returned at {_place(frame, frame.f_lineno)}, after {self.taken:,} rounds. "
                "Its neighbours may need it, so let run loop for ever: the run stops it."
            )
        if self.progress.peak > SWAMPING or _is_swamping(value):  # such numbers are no fault of the program's
            self.progress.diverged = True
            return
        if isinstance(error, ProblemError):
            raise error
        file = frame.f_code.co_filename
        own = [each for each in traceback.walk_tb(error.__traceback__) if each[0].f_code.co_filename == file]
        raise ProblemError(f"{self._owner}: its program, at {_place(*own[-1])}, raised {_told(error)}") from error

    def _refuse(self, wait: Any) -> NoReturn:
        if type(wait) is Wait and self.node.was_in_task:
            cause = f"has handed a call of its node to asyncio, before {self.place()}. It must itself await {_CALLS}."
        elif type(wait) is Wait:
            cause = (
                f"has waited {MOST_WAITS:,} times with no node.step(), at {self.place()}. End each iteration with it."
            )
        else:
            cause = f"awaits something that is not the node's, at {self.place()}. It may await only {_CALLS}."
            if hasattr(wait, "add_done_callback"):  # asyncio prints an error that nobody has looked at
                wait.add_done_callback(lambda future: future.cancelled() or future.exception())
                wait.cancel()
        self.close()
        raise ProblemError(f"{self._owner}: its program {cause}")

    def place(self) -> str:
        """Where it waits."""
        frames = list(_frames(self._coroutine))
        own = [frame for frame in frames if frame.f_code.co_filename == frames[0].f_code.co_filename]
        return _place(own[-1], own[-1].f_lineno) if own else ""

    def _post(self, letter: Letter | bytes, names: list[str] | None) -> None:
        if names and (strangers := set(names) - self._known):
            raise ValueError(f"node.send names {min(strangers)}, which is not among context.out_neighbours.")
        if len(self.outgoing) + len(self.withheld) >= MOST_UNBROKEN * max(len(self._known), 1):
            raise ValueError(f"node.send was called over {MOST_UNBROKEN:,} times for each neighbour, with no await.")
        if not self._overrun:
            (self.outgoing if self.taken < self.last_round else self.withheld).append((letter, names))

    def _step(self, residual: Any) -> None:
        progress, detector = self.progress, self._detector
        if self.taken >= self.last_round or progress.diverged:
            self._overrun += 1
            if self._overrun > MOST_UNBROKEN:
                raise _Overrun
            return
        progress.scale = detector.scale
        self.take_x(residual, False)
        detector.grow_older()
        if self._tolerance and self.exchanged_in == self.taken:
            self.converged = not self.is_updated and detector.has_converged(progress, self.x, self)
        else:
            self.converged &= progress.residual <= self._tolerance
        self.taken += 1
        self._calls.rounds += 1
        self.timed = self._waits = 0
        self.node.now += self.step_time
        if self.said:
            self.said = []
        if self.new_share is not None or self.shifts:
            self.take_news()

    def take_news(self) -> None:
        """Between two iterations."""
        share, self.new_share, shifts, self.shifts = self.new_share, None, self.shifts, []
        if share is not None:
            self.update(share)
        for shift in shifts:
            self.shift(shift)
        self.converged = False
        self._detector.disturb()

    def start_from(self, x: Vector) -> None:
        self.x, self.progress = x, Progress()


def _frames(awaited: Any) -> Iterator[FrameType]:
    while frame := getattr(awaited, "cr_frame", None):
        yield frame
        awaited = awaited.cr_await


def _place(frame: FrameType, line: int) -> str:
    file = frame.f_code.co_filename.replace("\\", "/").rpartition("/")[2]
    return f"line {line} of {file}"


def _told(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _is_swamping(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not np.square(value, dtype=float).sum() < SWAMPING
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else ()
    return any(map(_is_swamping, parts))
