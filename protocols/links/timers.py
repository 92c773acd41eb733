"""When neighbours are next due a resend or a ping, lone acks in lockstep, or a repeat under async."""

from __future__ import annotations

from math import inf

from protocols.links.outbox import Outbox
from protocols.links.peer import UP, Peer
from protocols.links.schedules import Schedule
from protocols.settings import Settings

# A scan takes in every link, so an agent with many must not scan once for each.
SCAN_TIME = 2e-6  # seconds a link between two scans
HEAVY_LOSS = 180  # 255ths. Past this, answers are rare, and it is our own pings that show us to be alive
MANY_LINKS = 16  # past this, scans are also an eighth of a timeout apart


class Chaser:
    def chase(self, peer: Peer, wait: float, now: float, out: Outbox) -> None:
        """`wait` is how long an ack of this peer's may take."""
        raise NotImplementedError


class Timers:
    def __init__(self, peers: list[Peer], schedule: Schedule, settings: Settings, now: float) -> None:
        self._peers, self._schedule = peers, schedule
        self._grain, self._heartbeat = settings.grain, settings.heartbeat
        self.due_at = now
        """When a timer may next run out."""
        self.slack = inf
        """How long an ack may wait on the quickest link that loses frames. On other links, acks never go alone."""
        self.scan_at, self.ack_at = now, inf
        self._handshake_at = now  # the first timer of a link that is not up, or of a card
        self._shortest_wait = 0.0
        self._reminders: list[Peer] = []  # those with a `repeat_at`
        self._remind_at = inf

    def scan_soon(self, at: float) -> None:
        """A link or a card wants a look by this time."""
        if at < self._handshake_at:
            self._handshake_at = at
        if at < self.scan_at:
            self.scan_at = at
        if at < self.due_at:
            self.due_at = at

    def card_sent(self, peer: Peer) -> None:
        self.scan_soon(self._due(peer, peer.timeout(), 0.0, False))

    def ack_soon(self, peer: Peer, now: float) -> None:
        """On a lossy link, an ack that finds no message to ride on goes alone. All that are owed then go together."""
        delay = self._ack_delay(peer)
        if self.slack == inf:
            self.slack = delay
        at = now + (self.slack if delay < 2.0 * self.slack else delay)
        if at < self.ack_at:
            self.ack_at = at
        if at < self.due_at:
            self.due_at = at

    def acks_due(self, now: float) -> bool:
        """True once for each time that they are."""
        if self.ack_at > now:
            return False
        self.ack_at = inf
        return True

    def remind(self, peer: Peer, at: float) -> None:
        """Of a repeat. It replaces any that was set for this peer."""
        if at == inf:
            return
        if peer.repeat_at == inf:
            self._reminders.append(peer)
        peer.plan_repeat(at)
        if at < self._remind_at:
            self._remind_at = at
        if at < self.due_at:
            self.due_at = at

    def stepped(self, now: float, last: bool) -> None:
        """A step's messages are going out, with the acks."""
        schedule = self._schedule
        if last or schedule.number & 31 == 1:
            self.scan_at = now
        elif not schedule.in_order:
            self.scan_at = min(self.scan_at, now + self._shortest_wait)
        else:
            # A lockstep step has heard from everyone, so only its own two messages can be overdue.
            overdue = schedule.former_sent_at + self._shortest_wait
            self.scan_at = overdue if overdue < self._handshake_at else self._handshake_at
        self.ack_at = inf
        self.renew()

    def reminders(self, now: float) -> list[Peer]:
        """The peers whose reminder is due."""
        peers: list[Peer] = []
        if self._remind_at <= now:
            reminders, self._reminders, self._remind_at = self._reminders, [], inf
            for peer in reminders:
                if peer.repeat_at <= now:
                    peer.plan_repeat(inf)
                    peers.append(peer)
                else:
                    self._reminders.append(peer)
                    self._remind_at = min(self._remind_at, peer.repeat_at)
        return peers

    def renew(self) -> None:
        self.due_at = min(self._remind_at, self.scan_at, self.ack_at)

    def scan(self, now: float, idle: bool, chaser: Chaser, out: Outbox) -> None:
        """Chase the peers that are overdue, and find the next."""
        soonest = handshake = shortest = slack = inf
        # On a link that loses nothing, an ack rides on the next step's message. One step is all that it is given:
        # a wait for a resend lengthens the pace, so with more, each loss would cost more than the last.
        riding = self._schedule.pace
        for peer in self._peers:
            wait = timeout = peer.timeout()
            if peer.loss and self._schedule.in_order:
                slack = min(slack, self._ack_delay(peer))
            if not idle:
                wait += self._ack_delay(peer) if peer.loss else riding
            due = self._due(peer, timeout, wait, idle)
            if due <= now:
                chaser.chase(peer, wait, now, out)
                due = self._due(peer, peer.timeout(), wait, idle)
            if due < soonest:
                soonest = due
            if wait < shortest:
                shortest = wait
            if due < handshake and (peer.state is not UP or peer.card_unacked):
                handshake = due
        self._handshake_at, self._shortest_wait, self.slack = handshake, shortest, slack
        count = len(self._peers)
        self.scan_at = max(soonest, now + max(SCAN_TIME * count, shortest / 8 if count > MANY_LINKS else 0.0))

    def _ack_delay(self, peer: Peer) -> float:
        return max(peer.smoothed_rtt / 4, self._grain / 2)

    def _due(self, peer: Peer, timeout: float, wait: float, idle: bool) -> float:
        """When this peer is next to be sent an urgent frame."""
        again = peer.asked_at + timeout
        if peer.state is not UP:
            return again
        if peer.card_unacked:
            # Everyone nearby waits on a card, so once frames are going missing it is repeated in quick succession.
            return peer.asked_at + timeout / 4 if peer.tries else again
        if peer.tries:
            return again
        quiet, heartbeat = 4 * wait, self._heartbeat
        # The longer nothing has happened, the slower the pings, so that idle time and waits on slow links are cheap.
        rested = peer.heard_at - self._schedule.sent_at if self._schedule.number else 0.0
        if peer.loss < HEAVY_LOSS:
            quiet = (
                max(quiet, heartbeat, min(rested / 16, 16 * heartbeat)) if idle else max(quiet, min(rested, heartbeat))
            )
        due = peer.heard_at + quiet
        if peer.slot >= 0:
            due = min(due, self._schedule.unacked_since(peer) + wait)
        return due if due > again else again
