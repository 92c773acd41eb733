"""An agent's links: sessions, cards, acks, resends and liveness. It knows nothing of the mathematics."""

from __future__ import annotations

import math
from collections.abc import Iterable

from protocols import wire
from protocols.delivery import Async, Lockstep, Sent
from protocols.discovery import Discovery, View
from protocols.peer import DOWN, EXPECTED, UP, Peer
from protocols.report import Event
from protocols.settings import Settings
from protocols.wire import CARD, STARTED, URGENT, VALUES, is_whole, read_values

Outbox = list[tuple[str, bytes]]

# A look at the timers takes in every link, so an agent with many must not look once for each.
SCAN_TIME = 2e-6  # seconds a link between two looks
MANY_LINKS = 16  # past this, looks are also an eighth of a timeout apart

_USUAL, _LAST = VALUES | STARTED, VALUES | STARTED | URGENT
_STEADY_SIZE, _unpack_timing = wire.STEADY.size, wire.TIMING.unpack_from


class Neighbourhood:
    def __init__(
        self,
        name: str,
        profile: wire.Profile,
        settings: Settings,
        links: Iterable[str],
        life: int,
        now: float,
    ) -> None:
        self._settings = settings
        self._life = life
        self.peers = {other: Peer(other, life, EXPECTED, settings, now) for other in sorted(links)}
        self.discovery = Discovery(name, profile, settings)
        for peer in self.peers.values():
            self.discovery.notice(peer)
        self.delivery = Lockstep(settings) if settings.lockstep else Async(settings)
        self.epoch = 0
        self.events: list[Event] = []
        self.resent = self.rejected = 0
        self.idle = False
        self.check_at = now
        """When a timer may next run out."""
        self.owed: dict[str, Peer] = {}
        """The peers that are due an answer."""
        self.news = True
        """Whether `discover` has anything to do."""
        self.disturbed = False
        """Whether a session has ended since the last view, and the messages exchanged in it are void."""
        self._started = 0
        self._patience_ends = now + settings.patience
        self._slow_check_at = now
        self._shortest_wait = 0.0
        self._layouts: dict[str, tuple[int, bytes]] = {}
        self._routes: list[tuple[int, Peer, bytes]] = []

    def add_link(self, name: str, now: float) -> None:
        if name not in self.peers:
            self.peers[name] = Peer(name, self._life, DOWN, self._settings, now)
            self.check_at = self._slow_check_at = now

    def receive(self, sender: str, frame: bytes, now: float) -> bool:
        """True if the agent may now have something to do sooner than it had."""
        peer = self.peers.get(sender)
        if peer is None or not is_whole(frame):
            self.rejected += 1
            return False
        serial, ack, stamp, echo = _unpack_timing(frame, _STEADY_SIZE)
        unusual = not frame.startswith(peer.usual)
        if unusual and not self._admit(peer, frame, serial, stamp, echo, now):
            return True
        peer.heard_at = now
        peer.tries = 0
        if unusual or serial != peer.top + 1 or not serial & 7:
            peer.measure(serial, stamp, echo, now)
        else:
            peer.top = serial
        if unusual and not self._follow(peer, frame):
            return True
        if ack > peer.acked:
            peer.acked = ack
        if unusual and not frame[1] & VALUES:
            return True
        values = read_values(frame)
        if values is None:
            self.rejected += 1
        elif self.delivery.accept(peer, values):
            unusual = True
        if peer.loss and self._settings.lockstep and (ack_at := now + self._ack_delay(peer)) < self.check_at:
            self.check_at = ack_at
            return True
        return unusual

    def _admit(self, peer: Peer, frame: bytes, serial: int, stamp: float, echo: float, now: float) -> bool:
        """Whether a frame belongs to the present session, perhaps by opening it."""
        _, flags, loss, session, heard, _, _ = wire.STEADY.unpack_from(frame)
        if session != peer.their_session or heard != peer.session or peer.state is not UP:
            if not self._greet(peer, session, heard, stamp, now):
                return False
            self._rise(peer, flags, serial, echo, now)
        peer.loss_out = loss
        return True

    def _follow(self, peer: Peer, frame: bytes) -> bool:
        """Do what the steady part of a head asks. True if the frame is of the present epoch."""
        _, flags, _, _, _, card_ack, epoch = wire.STEADY.unpack_from(frame)
        if card_ack > peer.card_acked:
            peer.card_acked = card_ack
        if flags & URGENT:
            self.owed[peer.name] = peer
        if flags & CARD:
            self._take_card(peer, frame)
        if self.epoch < epoch < wire.MAX_EPOCH:
            self.open_epoch(epoch)
        if epoch == self.epoch and flags & (VALUES | URGENT | CARD) == VALUES:
            peer.usual = frame[:_STEADY_SIZE]
        return epoch == self.epoch

    def _greet(self, peer: Peer, session: int, heard: int, stamp: float, now: float) -> bool:
        """Handle a frame from outside the present session. True if it shows that the link is up."""
        if session < peer.their_session or (session == peer.their_session and peer.state is UP):
            return False
        if peer.state is UP:
            peer.state = EXPECTED
            peer.forget()
            self._changed(peer, "reset")
            self.check_at = self._slow_check_at = now
        peer.meet(session, stamp, now)
        self.owed[peer.name] = peer
        return heard == peer.session

    def _rise(self, peer: Peer, flags: int, serial: int, echo: float, now: float) -> None:
        was_down = peer.state is DOWN
        peer.rise(serial, echo, now)
        self._changed(peer, "met" if was_down else None)
        if flags & STARTED and not self.discovery.cliques:
            # The others are already solving, so this is a late start, and they now wait on our handshake.
            self._patience_ends = min(self._patience_ends, now + peer.shortest_silence())

    def _take_card(self, peer: Peer, frame: bytes) -> None:
        card, former = wire.read_card(frame), peer.card
        if card is None:
            self.rejected += 1
        elif former is None or card.version > former.version:
            peer.card, peer.card_version = card, card.version
            self.discovery.notice(peer, former)
            self.news = True

    def _changed(self, peer: Peer, event: str | None) -> None:
        self.discovery.notice(peer)
        self.news = self.disturbed = True
        if event:
            self.events.append(Event(event, peer.name))

    def discover(self, now: float, out: Outbox) -> View | None:
        """Send the cards that have changed, and give the new view if the handshake is complete."""
        self.news = False
        for peer in self.discovery.greetings():
            self._send_card(peer, 0, now, out)  # its ack can ride on the answering card, or on the first values
            self._slow_check_at = min(self._slow_check_at, self._due(peer, peer.timeout(), 0.0))
            self.check_at = min(self.check_at, self._slow_check_at)
        return self.discovery.view()

    def arrange(self, view: View, layouts: Iterable[int]) -> None:
        """Exchange values with the neighbours of this view from now on."""
        self.delivery.peers = [self.peers[name] for name in view.neighbours]
        packed = map(wire.LAYOUT.pack, layouts)
        self._layouts = dict(zip(view.neighbours, enumerate(packed), strict=True))
        self._routes = [(index, self.peers[name], layout) for name, (index, layout) in self._layouts.items()]
        self._started = STARTED
        self.disturbed = False
        if self.delivery.number:
            self.open_epoch(self.epoch + 1)

    def open_epoch(self, epoch: int) -> None:
        self.epoch, self.idle = epoch, False
        self.delivery.reset()
        for peer in self.peers.values():
            peer.clear_values()

    def broadcast(self, sent: Sent, last: bool, resting: bool, out: Outbox) -> None:
        """Send one step's messages."""
        delivery, epoch = self.delivery, self.epoch
        delivery.advance(sent, last, resting)
        number, now, lead, payloads = sent
        flags = _LAST if last else _USUAL
        for index, peer, layout in self._routes:
            if peer.state is UP:
                out.append((peer.name, peer.frame(flags, epoch, lead + layout + payloads[index], now)))
        if self.owed:
            self.owed = {name: p for name, p in self.owed.items() if p.state is not UP or name not in self._layouts}
        self.idle = last
        if last or number & 31 == 1 or number == 4:
            self.check_at = now
        elif delivery.kept:
            # A lockstep step has heard from everyone, so only its own two messages can be overdue.
            overdue = delivery.kept[0][1] + self._shortest_wait
            self.check_at = overdue if overdue < self._slow_check_at else self._slow_check_at

    def answer(self, now: float, out: Outbox) -> None:
        """Ping those who asked for an answer and have had no frame since."""
        for peer in self.owed.values():
            flags = self._started if peer.state is UP else self._started | URGENT
            out.append((peer.name, peer.frame(flags, self.epoch, b"", now)))
        self.owed.clear()

    def check(self, now: float, out: Outbox) -> None:
        """Act on the timers that have run out, and find the next."""
        soonest = slow = shortest = math.inf
        for peer in self.peers.values():
            timeout = peer.timeout()
            wait = self._ack_wait(peer, timeout)
            due = self._due(peer, timeout, wait)
            if due <= now:
                self._chase(peer, wait, now, out)
                due = self._due(peer, peer.timeout(), wait)
            elif peer.loss and peer.got > peer.told and self._settings.lockstep:
                ack_at = peer.heard_at + self._ack_delay(peer)
                if ack_at <= now:
                    self.owed[peer.name] = peer
                elif ack_at < soonest:
                    soonest = ack_at
            if due < soonest:
                soonest = due
            if wait < shortest:
                shortest = wait
            if due < slow and (peer.state is not UP or _card_unacked(peer)):
                slow = due
        self._slow_check_at, self._shortest_wait = slow, shortest
        count = len(self.peers)
        self.check_at = max(soonest, now + max(SCAN_TIME * count, shortest / 8 if count > MANY_LINKS else 0.0))

    def _ack_delay(self, peer: Peer) -> float:
        """On a lossy link, an ack that finds no message to ride on within this time goes alone."""
        return max(peer.round_trip / 4, self._settings.grain / 2)

    def _ack_wait(self, peer: Peer, timeout: float) -> float:
        """How long to wait for an ack. On a link that loses nothing, it rides on the next step's message."""
        if self.idle:
            return timeout
        return timeout + (self._ack_delay(peer) if peer.loss else 3 * self.delivery.pace)

    def _due(self, peer: Peer, timeout: float, wait: float) -> float:
        """When this peer is next to be sent an urgent frame."""
        again = peer.asked_at + timeout
        if peer.state is UP and _card_unacked(peer):
            # Everyone nearby waits on a card, so once frames are going missing it is repeated in quick succession.
            return peer.asked_at + timeout / 4 if peer.tries else again
        if peer.state is not UP or peer.tries:
            return again
        quiet = 4 * wait
        if self.idle:
            # The longer nothing has happened, the slower the heartbeat, so that idle time is cheap.
            rested, heartbeat = (peer.heard_at - self.delivery.kept[-1][1]) / 16, self._settings.heartbeat
            quiet = max(quiet, heartbeat, min(rested, 16 * heartbeat))
        due = peer.heard_at + quiet
        if peer.name in self._layouts:
            for number, sent_at, _, _ in self.delivery.kept:
                if number > peer.acked:
                    due = min(due, sent_at + wait)
                    break
        return due if due > again else again

    def _chase(self, peer: Peer, wait: float, now: float, out: Outbox) -> None:
        """Resend what is unacked, or ping, or give the peer up."""
        if peer.state is not DOWN and (now >= self._patience_ends if peer.round_trip < 0 else peer.is_dead(now)):
            peer.give_up()
            self._changed(peer, "lost")
        count = len(out)
        if peer.state is UP and _card_unacked(peer):
            self._send_card(peer, URGENT, now, out)
        if peer.state is UP and peer.name in self._layouts and not self.disturbed:
            index, layout = self._layouts[peer.name]
            for number, sent_at, lead, payloads in self.delivery.kept:
                if number > peer.acked and sent_at + wait <= now:
                    out.append(
                        (peer.name, peer.frame(_USUAL | URGENT, self.epoch, lead + layout + payloads[index], now))
                    )
        self.resent += len(out) - count
        if len(out) == count:
            out.append((peer.name, peer.frame(self._started | URGENT, self.epoch, b"", now)))
        self.owed.pop(peer.name, None)
        peer.asked_at = now
        peer.tries += 1

    def _send_card(self, peer: Peer, flags: int, now: float, out: Outbox) -> None:
        body = wire.write_card(peer.card_sent)
        out.append((peer.name, peer.frame(CARD | flags | self._started, self.epoch, body, now)))
        peer.asked_at = now
        self.owed.pop(peer.name, None)


def _card_unacked(peer: Peer) -> bool:
    return peer.card_sent is not None and peer.card_sent.version > peer.card_acked
