"""What a runtime asks of an agent, and the rules that hold whether its algorithm takes steps or is a program."""

from __future__ import annotations

from math import inf

from protocols.algorithms.stated import Stated
from protocols.functions.base import Vector
from protocols.links.outbox import Outbox
from protocols.problem import Share
from protocols.report import Event, Report
from protocols.settings import Settings
from protocols.states import DIVERGED, GOING, SPENT
from protocols.termination import TerminationDetector
from protocols.watchdog import Watchdog
from protocols.wire import EPOCH, GENERATION
from protocols.wire.hook import Filter

FEWEST_ROUNDS = 16  # of an epoch, before new data may end it. So data that never rests cannot stop the work


class Participant:
    """It is a base class and not a protocol, so that a compiled engine reaches it without looking names up."""

    name: str
    x: Vector
    rounds: int
    """With x, as of its last step that is done."""
    events: list[Event]
    """What has happened to its links and cliques. Whoever drives the agent empties it."""
    step_time: float
    """How long its computer takes over a step. It answers its neighbours meanwhile."""
    routine: bool
    """Whether all that its last poll sent were lone acks, or a step's messages but an epoch's first or last."""
    _watchdog: Watchdog

    def __init__(self, name: str, share: Share, settings: Settings, rewrites: bool) -> None:
        self.name, self.rounds, self.step_time, self.routine = name, 0, settings.step_time, False
        self._settings, self._tolerance = settings, settings.tolerance
        self._stated = Stated(name, share, settings.general, rewrites)
        self._detector = TerminationDetector(name, settings.tolerance)
        self._ending, self._stale_until = GOING, 0
        self._doubts = False  # from new data until it has converged on it
        self._allowed, self._allowed_until = 0, -inf

    def take(self, now: float, sender: str, frame: bytes) -> None:
        raise NotImplementedError

    def deadline(self) -> float:
        """When `poll` is next due. A time in the past means at once."""
        raise NotImplementedError

    def awaited(self) -> int:
        """How many routine frames it takes, at the least, to bring `deadline` closer."""
        raise NotImplementedError

    def slack(self) -> float:
        """How long a routine frame may lie unread, before its ack is due."""
        raise NotImplementedError

    def has_work(self, now: float) -> bool:
        """Whether a poll would run its algorithm or its problem's code, and not only tend its links."""
        raise NotImplementedError

    def poll(self, now: float, out: Outbox) -> None:
        """What `out` held before is dropped."""
        raise NotImplementedError

    def has_ended(self) -> bool:
        """Whether it has nothing left to do until something changes."""
        raise NotImplementedError

    @property
    def phase(self) -> str:
        raise NotImplementedError

    @property
    def finished(self) -> bool:
        """Whether it has ended, and every neighbour has acked that. An agent on its own may then leave."""
        raise NotImplementedError

    def update(self, share: Share, now: float) -> None:
        """Take another share of the same dimension into its next step, and keep all else."""
        raise NotImplementedError

    def tick(self, now: float, number: int | None = None) -> None:
        """Begin the next tick, or that of this number. Its plan moves on at once, and all else with its next step."""
        raise NotImplementedError

    def standing_by(self) -> Share:
        """A share that keeps it to the plan that it has."""
        return self._stated.standing_by(self.x)

    def allow(self, rounds: int, now: float) -> None:
        """Let it take so many rounds from here, in place of what is left of `max_rounds`.

        They count anew from an epoch that opens soon, since it may spend them before it meets a neighbour that is back.
        """
        self._allowed, self._allowed_until = rounds, now + self._settings.patience + self._settings.heartbeat
        self._renew_rounds()
        if self._ending == SPENT:
            self._go_on(now)

    def stir(self) -> None:
        """Something was done to its computer, so it doubts its state: all tune again, or start from nothing."""
        if self._watchdog.was_thrown(max(self._size(), self._detector.scale)):
            self._open_epoch(GENERATION)
        elif self._has_begun():
            self._open_epoch(EPOCH)

    def filter_values(self, alter: Filter) -> None:
        """Pass the algorithm's variables through this on their way out."""
        raise NotImplementedError

    def add_link(self, name: str, now: float) -> None:
        """Plug in a link. Whether anyone is at the other end is for the agent to find out."""
        raise NotImplementedError

    def counts(self) -> tuple[int, int, int, int]:
        """The frames that it has resent and rejected, its algorithm's messages, and the bytes of their numbers."""
        raise NotImplementedError

    def report(self, full: bool = False) -> Report:
        """Its state. A full report adds its links, the y and u that it holds, and its prices."""
        raise NotImplementedError

    def _doubt(self, now: float) -> None:
        """Its problem has changed, so only a lack of rounds is still a reason to have ended."""
        self._doubts = True
        if self._ending == DIVERGED:
            self._open_epoch(EPOCH)
        elif self._ending != SPENT:
            self._go_on(now)

    # What those rules ask of each kind

    def _size(self) -> float:
        """The squared norm of its algorithm's newest x."""
        raise NotImplementedError

    def _has_begun(self) -> bool:
        """Whether its algorithm has a state that a new epoch would renew."""
        raise NotImplementedError

    def _open_epoch(self, unit: int) -> None:
        raise NotImplementedError

    def _renew_rounds(self) -> None:
        """Count the rounds that it was last allowed from here."""
        raise NotImplementedError

    def _go_on(self, now: float) -> None:
        """Take back its ending, if it has one."""
        raise NotImplementedError
