"""An agent's links: sessions, cards, acks and resends. It knows nothing of the mathematics."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from protocols import wire
from protocols.links.attachments import Attachments
from protocols.links.discovery import Discovery
from protocols.links.outbox import Outbox
from protocols.links.peer import BRIEF_ALARM, DOWN, EXPECTED, UP, Peer
from protocols.links.schedules import Sent, schedule_for
from protocols.links.timers import Chaser, Timers
from protocols.problem.view import View, whole_of
from protocols.report import Event, LinkReport
from protocols.settings import Settings
from protocols.states import Lifecycle, Trigger
from protocols.wire import CARD, EPOCH, MAX_EPOCH, ONCE, STARTED, URGENT, VALUES
from protocols.wire.frames import Frame, read_frame

LONE_STEPS = 1000  # then a lone agent slows down more and more, or it would use up its rounds before a neighbour came

_USUAL, _LAST = VALUES | STARTED, VALUES | STARTED | URGENT


class Neighbourhood(Chaser):
    def __init__(
        self,
        name: str,
        profile: wire.Profile,
        settings: Settings,
        links: Iterable[str],
        life: int,
        now: float,
    ) -> None:
        self._settings, self._life = settings, life
        self.peers = {other: Peer(other, life, EXPECTED, settings, now) for other in sorted(links)}
        self.discovery = Discovery(name, profile, settings)
        for peer in self.peers.values():
            self.discovery.notice(peer)
        self.schedule = schedule_for(settings)
        self.attachments = Attachments(name, self.discovery, self.schedule)
        self.lifecycle = Lifecycle(not self.schedule.in_order)
        self._all = list(self.peers.values())
        self.timers = Timers(self._all, self.schedule, settings, now)
        self.epoch = 0
        self.events: list[Event] = []
        self.resent = self.rejected = self.values = self.payload = 0
        self.deliver: Callable[[float, str, int, float, bytes], None] | None = None
        """Takes the time, the sender, the epoch, the stamp and the body of each frame that was sent once."""
        self.is_resting = False
        """Whether no answer is being waited for, so that heartbeats are enough to tell who is there."""
        self.owed: dict[str, Peer] = {}
        """The peers that are due an answer."""
        self.discovery_due = True
        """Whether `discover` has anything to do."""
        self.was_woken = False
        """Whether `resume` has."""
        self._disturbed = False
        """Whether a session has ended since the last view, and the messages exchanged in it are void."""
        self._started = 0
        self._foreign: set[str] = set()  # the neighbours that speak another version of the wire
        self._patience_ends = now + settings.patience

    def is_due(self) -> bool:
        """Whether `answer`, `discover` or `resume` has anything to do."""
        return bool(self.owed) or self.discovery_due or self.was_woken

    def add_link(self, name: str, now: float) -> None:
        if name not in self.peers:
            self.peers[name] = Peer(name, self._life, DOWN, self._settings, now)
            self._all.append(self.peers[name])
            self.timers.scan_soon(now)

    def take(self, now: float, sender: str, data: bytes) -> None:
        """Most frames differ from the last of their link only in their counts and values, and need only those read."""
        peer, frame = self.peers.get(sender), read_frame(data)
        if peer is None or frame is None:
            self._reject(peer, data)
            return
        if peer.usual is not None and frame.payload is not None and data.startswith(peer.usual):
            peer.hear_usual(frame, now)
        elif not self._read_head(peer, frame, data, now):
            return
        elif frame.payload is None:
            self.rejected += 1
            return
        self.schedule.accept(peer, frame)
        if peer.loss and self.schedule.in_order:
            self.timers.ack_soon(peer, now)

    def _reject(self, peer: Peer | None, data: bytes) -> None:
        self.rejected += 1
        if peer is not None and peer.name not in self._foreign and (version := wire.foreign_version(data)) is not None:
            self._foreign.add(peer.name)
            self.events.append(Event("version", peer.name, wire.VERSION, version))

    def _read_head(self, peer: Peer, frame: Frame, data: bytes, now: float) -> bool:
        """Do all that a frame asks, but for its values. True if it has some, of the present session and epoch."""
        flags, epoch = frame.flags, frame.epoch
        if frame.session != peer.their_session or frame.heard != peer.session or peer.state is not UP:
            if not self._greet(peer, frame, now):
                return False
            self._rise(peer, frame, now)
        peer.hear(frame, now)
        if flags & URGENT:
            self.owed[peer.name] = peer
        if flags & CARD:
            self._take_card(peer, data)
        if self.epoch < epoch < MAX_EPOCH:
            self._enter(epoch, now)
        if flags & ONCE and self.deliver is not None:
            self.deliver(now, peer.name, epoch, frame.stamp, data[wire.HEAD.size : -4])
        if epoch != self.epoch:
            return False
        peer.take_ack(frame)
        if flags & (VALUES | URGENT | CARD) == VALUES:
            peer.expect_usual(data)
        return bool(flags & VALUES)

    def _greet(self, peer: Peer, frame: Frame, now: float) -> bool:
        """Handle a frame from outside the present session. True if it shows that the link is up."""
        session = frame.session
        if session < peer.their_session or (session == peer.their_session and peer.state is UP):
            return False
        if peer.state is UP:
            peer.reset()
            self._changed(peer, "reset")
            self.timers.scan_soon(now)
        peer.meet(session, frame.stamp, now)
        self.owed[peer.name] = peer
        return frame.heard == peer.session

    def _rise(self, peer: Peer, frame: Frame, now: float) -> None:
        was_down = peer.state is DOWN
        peer.rise(frame.packet_number, frame.echo, now)
        self._changed(peer, "met" if was_down else None)
        if frame.flags & STARTED and not self.discovery.cliques:
            # The others are already solving, so this is a late start, and they now wait on our handshake.
            self._patience_ends = min(self._patience_ends, now + peer.shortest_silence())

    def _take_card(self, peer: Peer, data: bytes) -> None:
        card, former = wire.read_card(data), peer.card
        if card is None:
            self.rejected += 1
        elif peer.take_card(card):
            self.discovery_due |= self.discovery.notice_card(peer, former, self.lifecycle.in_handshake)
            self.lifecycle.fire(Trigger.CHANGE)

    def _changed(self, peer: Peer, event: str | None) -> None:
        self.discovery.notice(peer)
        self.lifecycle.fire(Trigger.CHANGE)
        self.discovery_due = True
        self._disturbed |= peer.slot >= 0 or peer.name not in self.discovery.absent
        if event:
            self.events.append(Event(event, peer.name))

    def discover(self, former: View | None, now: float, out: Outbox) -> View | None:
        """Send the cards that have changed. Gives the view once it is complete, unless all is as under the `former`."""
        self.discovery_due = False
        for peer in self.discovery.greetings():
            self._send_card(peer, 0, now, out)  # its ack can ride on the answering card, or on the first values
            self.timers.card_sent(peer)
        if (view := self.discovery.view()) is None:
            return None
        self.lifecycle.fire(Trigger.VIEW)
        if view == former and not self._disturbed:
            return None
        if former and list(map(whole_of, view.cliques)) != list(map(whole_of, former.cliques)):
            self.events.append(Event("regrouped", "", len(former.cliques), len(view.cliques)))
        self._arrange(view)
        return view

    def _arrange(self, view: View) -> None:
        """Exchange values with the neighbours of this view from now on."""
        for peer in self.schedule.peers:
            peer.assign(-1, 0)
        self.schedule.exchange_with([self.peers[name] for name in view.neighbours])
        for slot, (peer, layout) in enumerate(zip(self.schedule.peers, view.layouts(), strict=True)):
            peer.assign(slot, layout)
        self.attachments.revised.clear()
        self._started = STARTED
        self._disturbed = False
        if self.schedule.number:
            self.open_epoch(EPOCH)

    def give_up_silent(self, since: float) -> None:
        """Go on without the neighbours that it can stand in for, and has asked in vain since this time."""
        for peer in self.schedule.peers:
            is_silent = peer.state is UP and peer.heard_at <= since and peer.name in self.discovery.kept
            if is_silent and peer.chance_of_silence() < BRIEF_ALARM:
                peer.give_up()
                self._changed(peer, "lost")

    def open_epoch(self, unit: int) -> None:
        """The next one, or with GENERATION as the `unit` the first of the next generation."""
        self._enter((self.epoch // unit + 1) * unit, 0.0)

    def wake(self, now: float) -> None:
        self._enter(self.epoch + 1, now)

    def _enter(self, epoch: int, now: float) -> None:
        self.was_woken, self.epoch = epoch // EPOCH == self.epoch // EPOCH, epoch
        self.lifecycle.fire(Trigger.EPOCH)
        for peer in self._all:
            peer.clear_values()
        if self.was_woken:
            self.schedule.rewind(now)
        else:
            self.schedule.reset()

    def resume(self, now: float, out: Outbox) -> None:
        """Send again what the neighbours dropped when they were woken."""
        self.was_woken = False
        self.timers.scan_soon(now)
        for peer in self.schedule.peers:
            for _, sent in self.schedule.unacked(peer) if self._exchanges_with(peer) else ():
                self._send_values(peer, _USUAL, sent, now, out)

    def broadcast(self, sent: Sent, ending: int, resting: bool, news: Sequence[bool] | None, out: Outbox) -> None:
        """Send one step's messages. With an `ending`, they are the last of this epoch."""
        last = ending != 0
        if last:
            self.lifecycle.end(ending)
        targets, now = self.schedule.advance(sent, last, resting, news), sent[1]
        self.timers.stepped(now, last)
        for peer in targets:
            if peer.state is UP:
                self._send_values(peer, _LAST if last else _USUAL, sent, now, out)
                if size := len(sent[3][peer.slot]):
                    self.values, self.payload = self.values + 1, self.payload + size
                if peer.loss_out and not self.schedule.in_order:
                    self.timers.remind(peer, now + self.schedule.repeat_after(peer))
                if self.owed:
                    self.owed.pop(peer.name, None)

    def lone_pause(self) -> float:
        """Seconds to wait after the last step, if it has links and nobody on them."""
        is_lone = self.schedule.number > LONE_STEPS and not self.schedule.peers and bool(self.peers)
        return self._settings.heartbeat * self.schedule.number / LONE_STEPS**2 if is_lone else 0.0

    def _send_values(self, peer: Peer, flags: int, sent: Sent, now: float, out: Outbox) -> None:
        attachment = self.schedule.attachment_for(peer, sent)
        out.add(peer.name, peer.frame(flags, self.epoch, sent[2], sent[3][peer.slot], now, attachment))

    def send_once(self, name: str, body: bytes, now: float, out: Outbox) -> None:
        """Nothing acks it."""
        if (peer := self.peers[name]).state is UP:
            out.add(name, peer.frame(ONCE | self._started, self.epoch, b"", body, now))
            self.owed.pop(name, None)

    def answer(self, now: float, out: Outbox) -> None:
        """Ping those who asked for an answer and have had no frame since."""
        for peer in self.owed.values():
            self._ping(peer, now, out)
        self.owed.clear()

    def _ping(self, peer: Peer, now: float, out: Outbox) -> None:
        flags = self._started if peer.state is UP else self._started | URGENT
        out.add(peer.name, peer.frame(flags, self.epoch, b"", b"", now))

    def check(self, now: float, out: Outbox) -> int:
        """Act on the timers that have run out. Gives how many lone acks that sent."""
        acks = 0
        if self.timers.scan_at <= now:
            self.timers.scan(now, self.lifecycle.sent_last or self.is_resting, self, out)
        if not self.schedule.in_order:
            self._repeat(now, out)
        elif self.timers.acks_due(now):
            for peer in self._all:
                if peer.loss and peer.received > peer.ack_sent and not (self.owed and peer.name in self.owed):
                    self._ping(peer, now, out)
                    acks += 1
        self.timers.renew()
        return acks

    def _repeat(self, now: float, out: Outbox) -> None:
        for peer in self.timers.reminders(now):
            if self._exchanges_with(peer):
                for _, sent in self.schedule.unacked(peer):
                    self._send_values(peer, _LAST if self.lifecycle.sent_last else _USUAL, sent, now, out)
                    self.timers.remind(peer, now + self.schedule.repeat_after(peer))
                    self.resent += 1

    def _exchanges_with(self, peer: Peer) -> bool:
        return peer.state is UP and peer.slot >= 0 and not self._disturbed

    def chase(self, peer: Peer, wait: float, now: float, out: Outbox) -> None:
        """Resend what is unacked, or ping, or give the peer up."""
        if peer.state is not DOWN and (now >= self._patience_ends if peer.smoothed_rtt < 0 else peer.is_dead(now)):
            peer.give_up()
            self._changed(peer, "lost")
        count = out.count
        if peer.state is UP and peer.card_unacked:
            self._send_card(peer, URGENT, now, out)
        if self._exchanges_with(peer):
            for since, sent in self.schedule.unacked(peer):
                if since + wait <= now:
                    self._send_values(peer, _USUAL | URGENT, sent, now, out)
        self.resent += out.count - count
        if out.count == count:
            out.add(peer.name, peer.frame(self._started | URGENT, self.epoch, b"", b"", now))
        self.owed.pop(peer.name, None)
        peer.note_asked(now, True)

    def is_delivering(self) -> bool:
        return any(peer.acked < self.schedule.number for peer in self.schedule.peers)

    def waiting_for(self) -> list[str]:
        return self.schedule.waiting_for() if self.lifecycle.phase == "solving" else sorted(self.discovery.uncounted)

    def reports(self) -> list[LinkReport]:
        return [
            LinkReport(name, peer.state, peer.smoothed_rtt if peer.state is UP else None, peer.loss_in / 255)
            for name, peer in self.peers.items()
        ]

    def _send_card(self, peer: Peer, flags: int, now: float, out: Outbox) -> None:
        body = wire.write_card(peer.card_sent)
        out.add(peer.name, peer.frame(CARD | flags | self._started, self.epoch, b"", body, now))
        peer.note_asked(now, False)
        self.owed.pop(peer.name, None)
