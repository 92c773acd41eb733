"""An agent whose algorithm is a program. It gives the program what it waits for, and carries out what it asks.

A change of graph opens an epoch, as for any agent. The program is then built anew, or is told in `regroup` and goes
on. Neighbours may be at different exchanges of their iterations then, so each repeats those that it has made of its
present one, and all are at the same again.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from math import inf
from typing import Any

from protocols.agent import Agent
from protocols.algorithms.building import announcement_of, profile_of
from protocols.algorithms.node import EXCHANGE, RECEIVE, SLEEP, START, TIMED, Letter
from protocols.algorithms.plugin import AlgorithmFactory, Inbox
from protocols.horizon import LONGEST_LEAP, Horizon
from protocols.links.outbox import Outbox
from protocols.participant import FEWEST_ROUNDS, Participant
from protocols.problem import CouplingRule, Share
from protocols.problem.costs import first_x
from protocols.programs.ledger import Ledger
from protocols.programs.mailbox import DEPTH, Mailbox
from protocols.programs.messages import Codec
from protocols.programs.network import Network
from protocols.programs.one_way import OneWay
from protocols.programs.program import MOST_KEPT, Program, is_program
from protocols.programs.two_way import TwoWay
from protocols.report import ProgramReport, Report
from protocols.settings import Settings
from protocols.states import ENDED_PHASES, SETTLED
from protocols.watchdog import Watchdog
from protocols.wire import EPOCH, GENERATION, NUMBER
from protocols.wire.hook import Filter

TURN = 64  # waits that one poll may end, so that a program which never has to wait leaves time for its links
_MARGINS = 1e-6, 0.25  # of a timeout: how long an exchange goes on after its last message, before and after any loss


def agent_for(
    name: str, share: Share, rule: CouplingRule, settings: Settings, links: Iterable[str], now: float, life: int,
    algorithm: AlgorithmFactory | None,
) -> Participant:  # fmt: skip
    """Of the kind that this algorithm needs."""
    if algorithm is not None and is_program(algorithm):
        return ProgramAgent(name, share, rule, settings, links, now=now, life=life, algorithm=algorithm)
    return Agent(name, share, rule, settings, links, now=now, life=life, algorithm=algorithm)


class ProgramAgent(Participant):
    def __init__(
        self, name: str, share: Share, rule: CouplingRule, settings: Settings, links: Iterable[str], *,
        now: float = 0.0, life: int = 1, algorithm: AlgorithmFactory,
    ) -> None:  # fmt: skip
        super().__init__(name, share, settings, rewrites=False)
        self._stated.share(share)
        profile = profile_of(name, share, settings)
        self._net: Network = (
            TwoWay(name, profile, settings, links, life, now, self._deliver, self._detector)
            if settings.outgoing is None
            else OneWay(name, settings, links, life, now, self._deliver)
        )
        self._program = Program(name, share, rule, settings, algorithm, self._detector)
        self.x, self.events, self._watchdog = self._program.x, self._net.events, Watchdog(False)
        self._horizon = Horizon(name, share, holds=False) if share.shift else None
        self._ledger = Ledger()
        self._codec, self._mailbox = Codec(settings.bits), Mailbox(self._ledger.read)
        self._epoch, self._values = -1, 0
        self._kind, self._until = START, inf  # of the program's wait, which is looked at many times
        self._repeats: list[Letter | bytes] = []
        self._timed, self._margin, self._is_lossy = 0, 0.0, False
        self._free_at = self._waits_since = now
        self._is_offered = self._is_unshown = self._is_stuck = False

    # What the laboratory may do to it

    def update(self, share: Share, now: float) -> None:
        self._program.new_share, self._program.is_updated = self._stated.share(share), True
        self._net.announce(announcement_of(self.name, share))
        self._doubt(now)

    def tick(self, now: float, number: int | None = None) -> None:
        program = self._program
        self._watchdog.begin_tick(self._size())
        self._stale_until = program.taken + (self._kind != START and not self._ending)  # news waits for a step
        if self._horizon is not None:
            self._horizon.advance(now, number)
            for shift in self._horizon.catch_up(self._stated.last)[: LONGEST_LEAP - len(program.shifts)]:
                program.shifts.append(shift)
                self.x = shift(self.x)
            program.is_updated = True
            self._doubt(now)

    def _size(self) -> float:
        return float(self._program.x @ self._program.x)

    def _has_begun(self) -> bool:
        return self._epoch >= 0

    def _open_epoch(self, unit: int) -> None:
        self._net.open_epoch(unit)

    def _renew_rounds(self) -> None:
        self._program.last_round = self._program.taken + self._allowed

    def _go_on(self, now: float) -> None:
        if self._net.has_ended:
            self._net.wake(now)
        if self._ending:
            self._reconsider()

    def filter_values(self, alter: Filter) -> None:
        self._codec.filter = alter

    def add_link(self, name: str, now: float) -> None:
        self._net.add_link(name, now)

    # Frames and time

    def take(self, now: float, sender: str, frame: bytes) -> None:
        self._net.take(now, sender, frame)

    def _deliver(self, now: float, sender: str, epoch: int, stamp: float, body: bytes) -> None:
        net, mailbox, number = self._net, self._mailbox, int.from_bytes(body[: NUMBER.size], "little")
        if number and epoch // EPOCH != net.epoch // EPOCH:
            return
        if net.is_outdated(epoch, now) and not (
            self._program.can_regroup and epoch >= net.epoch - net.epoch % GENERATION
        ):
            return
        if (message := self._codec.read(body[NUMBER.size :], sender, False)) is None:
            return
        if number:
            mailbox.enter(epoch // EPOCH)
            mailbox.add_to_exchange(number, sender, message, len(body), now)
            self._ledger.read[sender] = stamp
        else:
            mailbox.add_single(sender, message, len(body), epoch, stamp)

    def deadline(self) -> float:
        links = self._net.deadline()
        return min(links, self._ready_at(), self._stuck_at())

    def awaited(self) -> int:
        return self._net.awaited()

    def slack(self) -> float:
        return self._net.slack()

    def has_work(self, now: float) -> bool:
        return self._net.deadline() <= 0.0 or self._ready_at() <= now

    def _ready_at(self) -> float:
        """When there is next something to do for the program."""
        net, kind = self._net, self._kind
        if net.epoch != self._epoch:
            return 0.0 if net.is_arranged else inf
        if self._is_unshown:
            return self._free_at
        if self._ending:
            return 0.0 if net.is_arranged and not net.has_ended else inf
        if kind == EXCHANGE:
            return net.answered_at() if self._is_offered else 0.0 if net.is_arranged else inf
        if kind == TIMED and self._is_offered:
            return min(self._until, self._mailbox.complete_at(self._timed, net.around.incoming) + self._margin)
        return self._until if kind == SLEEP or (kind == RECEIVE and not self._mailbox.singles) else 0.0

    def _stuck_at(self) -> float:
        if self._is_stuck or self._ending or self._until < inf or self._epoch < 0:
            return inf
        return self._waits_since + self._longest_wait

    def poll(self, now: float, out: Outbox) -> None:
        net, routine = self._net, 0
        out.count = 0
        net.prepare(now, out)
        for _ in range(TURN):
            if self._ready_at() > now:
                break
            self._waits_since, self._is_stuck = now, False
            routine += self._work(now, out)
        if self._stuck_at() <= now:
            self._is_stuck, self._waits_since = net.is_arranged and not net.is_delivering(), now
        self.routine = routine + net.check(now, out) == out.count

    # The program's turn

    def _work(self, now: float, out: Outbox) -> int:
        """Do the next thing that is due. Gives how many routine frames that sent."""
        net, kind = self._net, self._kind
        if net.epoch != self._epoch:
            self._follow_epoch(now)
        elif self._is_unshown:
            self._show(now, out)
        elif self._ending:
            net.end(self._ending, now, out)
        elif kind == EXCHANGE and not self._is_offered:
            return self._offer(now, out)
        elif kind == EXCHANGE:
            self._finish_exchange(now, out)
        elif kind == TIMED and not self._is_offered:
            self._offer_timed(now, out)
        elif kind == TIMED:
            self._resume(self._timed_inbox(), now, out)
        else:
            self._resume(self._mailbox.take_single() if kind == RECEIVE else None, now, out)
        return 0

    def _resume(self, value: Any, now: float, out: Outbox) -> None:
        program = self._program
        program.step_time, self._is_offered = self.step_time, False
        program.resume(value, now)
        self._kind, self._until = program.wait.kind, program.wait.until
        self._ending = program.ending()
        self._free_at, self._is_unshown = program.node.now, True
        if self._free_at <= now:
            self._show(now, out)
        if program.is_updated and program.new_share is None and self._detector.age >= FEWEST_ROUNDS:
            program.is_updated = False
            if program.is_stale():
                program.close()
                self._net.open_epoch(EPOCH)

    def _show(self, now: float, out: Outbox) -> None:
        """Its steps have taken their time, so their x counts and their messages leave."""
        program, self._is_unshown = self._program, False
        if not self.rounds and program.taken:
            self._watchdog.look(program.x, inf)  # the size that it later holds x against
        if program.taken > self.rounds:
            self._ledger.step()
        self.x, self.rounds = program.x, program.taken
        for shift in program.shifts:
            self.x = shift(self.x)
        if program.outgoing:
            for letter, names in program.outgoing:
                self._send_once(letter, self._net.around.outgoing if names is None else names, 0, now, out)
            program.outgoing.clear()

    def _send_once(self, letter: Letter | bytes, names: Sequence[str], number: int, now: float, out: Outbox) -> None:
        head = NUMBER.pack(number)
        for name, body in zip(names, self._codec.write(letter, names, False), strict=True):
            self._net.send(name, head + body, now, out)
        self._values += len(names)
        self._ledger.say(names, now)

    def _offer(self, now: float, out: Outbox) -> int:
        net, program = self._net, self._program
        letter = self._repeats[0] if self._repeats else program.wait.letter
        self._codec.place = self._codec.place + 1 if program.exchanged_in == program.taken else 0
        bodies = self._codec.write(letter, net.around.outgoing, True)
        self._ledger.say(net.around.outgoing, now)
        self._values += len(bodies) if letter else 0
        self._is_offered, program.exchanged_in = True, program.taken
        return net.offer(bodies, now, out)

    def _finish_exchange(self, now: float, out: Outbox) -> None:
        net, program = self._net, self._program
        if (answers := net.answers(now)) is None:
            return
        bodies, ending = answers
        if ending == SETTLED and self._doubts:
            net.wake(now)
            return
        if ending:
            self._ending = ending
            return
        inbox = self._codec.inbox(net.around.incoming, bodies)
        if self._repeats:
            del self._repeats[0]
            self._is_offered = False
            return
        inbox.fresh = self._senders if len(inbox) == len(self._senders) else frozenset(inbox)
        if self._keeps_letters and len(program.said) < MOST_KEPT:
            program.said.append(program.wait.letter)
        if net.revise():
            program.surround(net.around)
            program.is_updated = self._doubts = True
            program.converged = False
            program.tell(False)
        self._resume(inbox, now, out)
        if self._tolerance and not self._ending and net.epoch == self._epoch:
            converged = program.converged and not program.is_updated
            self._doubts &= not converged
            if net.has_all_converged(converged, program.progress.size):
                self._ending = SETTLED

    def _offer_timed(self, now: float, out: Outbox) -> None:
        """A neighbour that has lost a message waits its whole timeout. With no margin, its next is just late."""
        program, self._is_offered = self._program, True
        self._timed, program.timed = self._timed + 1, program.timed + 1
        self._margin = _MARGINS[self._is_lossy] * min(program.wait.until - now, self._longest_wait)
        self._send_once(program.wait.letter, self._net.around.outgoing, self._timed, now, out)

    def _timed_inbox(self) -> Inbox:
        heard = self._mailbox.close(self._timed)
        inbox = Inbox({name: heard[name] for name in self._net.around.incoming if name in heard})
        inbox.fresh = frozenset(inbox)
        self._is_lossy |= len(inbox) < len(self._senders)
        return inbox

    def _follow_epoch(self, now: float) -> None:
        net, program, former = self._net, self._program, self._epoch
        self._detector.disturb()
        if net.epoch // EPOCH == former // EPOCH:  # it was only woken
            self._epoch = net.epoch
            self._reconsider()
            return
        is_lost = program.progress.diverged or self._watchdog.has_run_away(self._size())
        if is_lost and net.epoch // GENERATION == former // GENERATION:
            net.open_epoch(GENERATION)
        is_reborn = former >= 0 and net.epoch // GENERATION > former // GENERATION
        if is_reborn:
            program.start_from(first_x(self.name, self._stated.last))
        self._begin_epoch(is_reborn or not program.can_regroup, now)

    def _begin_epoch(self, afresh: bool, now: float) -> None:
        net, program, mailbox = self._net, self._program, self._mailbox
        self._epoch, self._senders, self._longest_wait = net.epoch, frozenset(net.around.incoming), net.longest_wait()
        net.begin()
        self._detector.restart()
        self._codec.restart()
        mailbox.enter(net.epoch // EPOCH)
        mailbox.room = DEPTH * max(len(self._senders), 1)
        if afresh:
            mailbox.keep_singles(lambda epoch: not net.is_outdated(epoch, now))
        if now < self._allowed_until:
            self._renew_rounds()
        program.surround(net.around)
        program.begin(afresh)
        self._kind, self._until = program.wait.kind, program.wait.until
        self._keeps_letters, self._repeats, self._timed = program.can_regroup, list(program.said), program.timed
        self._is_offered &= program.wait.kind == TIMED
        mailbox.close(self._timed - self._is_offered)
        program.is_updated &= not afresh
        self._reconsider()

    def _reconsider(self) -> None:
        """Go on, if it has rounds left."""
        program = self._program
        self._ending = program.ending()
        if self._ending:
            return
        if not program.is_running:
            self._net.open_epoch(EPOCH)
        program.outgoing += program.withheld
        program.withheld.clear()
        self._is_unshown = True

    # What it shows

    @property
    def phase(self) -> str:
        if not self._net.is_arranged:
            return "handshake"
        if self._ending and self._net.has_ended:
            return ENDED_PHASES[self._ending]
        return "stuck" if self._is_stuck else "solving"

    def has_ended(self) -> bool:
        return (self._net.has_ended or self._is_stuck) and self._net.is_arranged

    @property
    def finished(self) -> bool:
        return self.has_ended() and not self._net.is_delivering()

    def counts(self) -> tuple[int, int, int, int]:
        rejected = self._net.rejected + self._codec.rejected + self._mailbox.overflowed
        return self._net.resent, rejected, self._values, self._codec.payload

    def report(self, full: bool = False) -> Report:
        net, program, (view, incoming, outgoing) = self._net, self._program, self._net.around
        neighbours, kind = tuple(sorted({*incoming, *outgoing})), program.wait.kind
        waiting = net.waiting_for() if kind == EXCHANGE or not net.is_arranged else []
        if kind == TIMED:
            waiting = [name for name in incoming if name not in self._mailbox.heard_in(self._timed)]
        pairs = tuple(tuple(sorted((self.name, other))) for other in neighbours)
        timeout = program.wait.until - self._waits_since if program.wait.until < inf else 0.0
        held, prices, total_prices = self._stated.duals(program) if full else (None, b"", b"")
        can_stop = net.can_agree and program.exchanged_in >= program.taken - 1
        said, acted = ({}, {}) if can_stop else (dict(self._ledger.said), self._ledger.acted(net.answer_stamps()))
        return Report(
            self.name, self.phase, self.rounds, net.epoch, program.progress.residual, math.sqrt(program.progress.peak),
            self.x.tobytes(), neighbours, view.cliques if view else pairs, program.parameters(),
            [] if self._ending else waiting, program.work, *self.counts()[:2], program.metric,
            net.link_reports() if full else [], held, prices, total_prices,
            program=ProgramReport("" if kind == START else program.place(), timeout, can_stop, said, acted),
            stale_until=self._stale_until,
        )  # fmt: skip
