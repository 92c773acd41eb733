"""A program's links where they run both ways: the handshake, and lockstep for the exchanges that are resent."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import inf

from msgspec.structs import replace

from protocols import wire
from protocols.links.neighbourhood import Neighbourhood
from protocols.links.outbox import Outbox
from protocols.programs.network import Deliver, Surroundings
from protocols.report import LinkReport
from protocols.settings import Settings
from protocols.states import DIVERGED, GOING
from protocols.termination import TerminationDetector
from protocols.wire import EPOCH
from protocols.wire.frames import Frame, write_summary


class TwoWay:
    """A `Network`."""

    can_agree = True

    def __init__(
        self, name: str, profile: wire.Profile, settings: Settings, links: Iterable[str], life: int, now: float,
        deliver: Deliver, detector: TerminationDetector,
    ) -> None:  # fmt: skip
        self._links = near = Neighbourhood(name, profile, replace(settings, lockstep=True), links, life, now)
        self._lifecycle, self._schedule, self._timers = near.lifecycle, near.schedule, near.timers
        self._attachments, self.events = near.attachments, near.events
        self._settings, self._detector = settings, detector
        self._heard: list[Frame] = []
        self._began_in, self._free_at = -1, 0.0
        self.around, near.deliver = Surroundings(None, (), ()), deliver

    def take(self, now: float, sender: str, data: bytes) -> None:
        self._links.take(now, sender, data)

    def add_link(self, name: str, now: float) -> None:
        self._links.add_link(name, now)

    @property
    def epoch(self) -> int:
        return self._links.epoch

    @property
    def is_arranged(self) -> bool:
        return not self._lifecycle.in_handshake

    @property
    def has_ended(self) -> bool:
        return self._lifecycle.sent_last

    @property
    def resent(self) -> int:
        return self._links.resent

    @property
    def rejected(self) -> int:
        return self._links.rejected + self._attachments.rejected

    def deadline(self) -> float:
        return 0.0 if self._links.is_due() else self._timers.due_at

    def prepare(self, now: float, out: Outbox) -> None:
        if self._links.discovery_due:
            self._discover(now, out)
        if self._links.was_woken:
            self._links.resume(now, out)

    def _discover(self, now: float, out: Outbox) -> None:
        if (view := self._links.discover(self.around.view, now, out)) is None:
            return
        self.around = Surroundings(view, view.neighbours, view.neighbours)
        if self._began_in == self._links.epoch // EPOCH:
            self._links.open_epoch(EPOCH)

    def check(self, now: float, out: Outbox) -> int:
        links, acks = self._links, 0
        if self._timers.due_at <= now:
            links.is_resting = not self._schedule.is_open and not self._lifecycle.in_handshake
            acks = links.check(now, out)
        if links.owed:
            links.answer(now, out)
        return acks

    def awaited(self) -> int:
        return max(self._schedule.awaited, 1) if self._schedule.is_open and self._lifecycle.may_step else 1

    def slack(self) -> float:
        return self._timers.slack

    def begin(self) -> None:
        self._began_in, self._heard = self._links.epoch // EPOCH, []

    def open_epoch(self, unit: int) -> None:
        self._links.open_epoch(unit)

    def is_outdated(self, epoch: int, now: float) -> bool:
        return epoch // EPOCH < self._links.epoch // EPOCH

    def send(self, name: str, body: bytes, now: float, out: Outbox) -> None:
        self._links.send_once(name, body, now, out)

    def offer(self, bodies: Sequence[bytes], now: float, out: Outbox) -> int:
        number, before = self._schedule.number + 1, out.count
        self._broadcast(bodies, GOING, self._attachments.outgoing(number, b""), now, out)
        if not bodies and (pause := self._links.lone_pause()):
            self._free_at = now + pause
        return 0 if number == 1 else out.count - before

    def _broadcast(self, bodies: Sequence[bytes], ending: int, attachment: bytes, now: float, out: Outbox) -> None:
        number, detector = self._schedule.number + 1, self._detector
        summary = write_summary(
            number, 0, ending, detector.hops, detector.tree, detector.reach, detector.scale, detector.span, None
        )
        self._links.broadcast((number, now, summary, bodies, attachment), ending, False, None, out)

    def answered_at(self) -> float:
        return max(self._schedule.step_at, self._free_at) if self._lifecycle.may_step else inf

    def answers(self, now: float) -> tuple[Sequence[bytes], int] | None:
        heard, bodies, ending, is_attached = [], [], GOING, False
        for peer in self._schedule.peers:
            frame = peer.current
            if frame is None or frame.layout != peer.layout:
                self._schedule.can_go_without()
                return None
            heard.append(frame)
            bodies.append(frame.payload or b"")
            ending = max(ending, frame.ending)
            is_attached |= frame.attachment is not None
        if not ending:
            self._heard = heard
            self._schedule.begin_step(now)
            if is_attached:
                self._attachments.incoming()
        return bodies, min(ending, DIVERGED)

    def answer_stamps(self) -> dict[str, float]:
        return {name: frame.stamp for name, frame in zip(self.around.incoming, self._heard, strict=False)}

    def has_all_converged(self, converged: bool, size: float) -> bool:
        return self._detector.update(converged and not self._attachments.revised, size, self._heard, False)

    def announce(self, announced: dict[str, wire.Array]) -> None:
        self._attachments.announce(announced)

    def revise(self) -> bool:
        if not self._attachments.revised or (former := self.around.view) is None:
            return False
        self.around = self.around._replace(view=self._attachments.apply(former))
        return self.around.view is not former

    def end(self, ending: int, now: float, out: Outbox) -> None:
        """Only neighbours that exchange with it are waiting for its word."""
        if self._schedule.number:
            self._broadcast([b""] * len(self._schedule.peers), ending, b"", now, out)
        else:
            self._lifecycle.end(ending)

    def wake(self, now: float) -> None:
        self._links.wake(now)

    def is_delivering(self) -> bool:
        return self._links.is_delivering()

    def longest_wait(self) -> float:
        return self._settings.patience / 3

    def waiting_for(self) -> list[str]:
        return self._links.waiting_for()

    def link_reports(self) -> list[LinkReport]:
        return self._links.reports()
