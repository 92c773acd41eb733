"""One agent: bytes and the time go in; bytes to send and the next deadline come out.

    agent.take(time, sender, frame)    each frame that has arrived, in their order
    agent.poll(now, outbox)            once `agent.deadline()` is reached

Frames may be handed over as they come. It is cheaper to let `routine` ones wait, as a socket's low-water mark does:
until `awaited` of them have come, or the first has waited for the `slack`, or any other frame or the deadline comes.

An agent is built from its name, its share of the problem, the run's settings and its links. It joins three parts:
its links, its algorithm and the detection of termination. `states` has the states that it goes through.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from protocols import wire
from protocols.algorithms.admm.step_sizes import is_tuned
from protocols.algorithms.building import announcement_of, make_layout, profile_of
from protocols.algorithms.plugged import Plugged
from protocols.algorithms.plugin import AlgorithmFactory
from protocols.algorithms.solver import Solver
from protocols.envelope import Envelope
from protocols.errors import ProblemError
from protocols.horizon import Horizon
from protocols.links.neighbourhood import Neighbourhood
from protocols.links.outbox import Outbox
from protocols.participant import FEWEST_ROUNDS, Participant
from protocols.problem import CouplingRule, Share
from protocols.problem.holding import holding
from protocols.problem.view import View
from protocols.report import Report, Work
from protocols.settings import Settings
from protocols.states import DIVERGED, GOING, SETTLED, SPENT
from protocols.watchdog import Watchdog
from protocols.wire import EPOCH, GENERATION, MATRICES
from protocols.wire.frames import Frame, write_summary
from protocols.wire.hook import FULL_BITS, Filter

VETO = 10  # times the tolerance: an async agent with a greater residual refuses a neighbour's word that all is done

_UNHEARD = Frame()


class Agent(Participant):
    def __init__(
        self,
        name: str,
        share: Share,
        rule: CouplingRule,
        settings: Settings,
        links: Iterable[str],
        *,
        now: float = 0.0,
        life: int = 1,
        algorithm: AlgorithmFactory | None = None,
    ) -> None:
        """`life` must be positive, and far greater than that of any former agent of this name."""
        super().__init__(name, share, settings, algorithm is None)
        share, rule = self._stated.share(share), self._stated.rule(holding(rule) if settings.holds else rule)
        self._links = near = Neighbourhood(name, profile_of(name, share, settings), settings, links, life, now)
        self._lifecycle, self._schedule, self._timers = near.lifecycle, near.schedule, near.timers
        self._attachments = near.attachments
        self._share, self._rule, self._algorithm = share, rule, algorithm
        self._horizon = Horizon(name, share, settings.holds) if share.shift or settings.holds else None
        if self._horizon is not None:
            near.discovery.kept = self._horizon.plans
        self._new_share: Share | None = None
        self._patience = 1.0  # the lateness that may call for a new start. It doubles with each, until it settles
        self._is_updated = False  # from new data until it has looked at it
        self._past_work, self._past_rejected, self._epoch = Work(), 0, 0
        self._make_solver()
        if self._horizon is not None:
            self._horizon.show(self._x)
        self._view: View | None = None
        self._ready: Sequence[bytes] | None = None  # the payloads of a step that has yet to take its time
        self._taken, self._last_round, self._free_at = 0, settings.max_rounds, 0.0  # `_taken` counts that step too
        self._is_rewritten = self._stated.is_rewritten
        self.x, self.events = self._stated.x(self._x), near.events
        is_plain = settings.bits >= FULL_BITS and self._horizon is None
        self._envelope = None if is_plain else Envelope(settings.bits, self._schedule.in_order, self._horizon)

    def _make_solver(self) -> None:
        own, plugin = (self.name, self._share, self._rule, self._settings), self._algorithm
        if plugin is None:
            self._solver: Solver = make_layout(*own, self._detector, self._links.epoch)
        else:
            self._solver = Plugged(*own, plugin, self._schedule.in_order)
        self._x, self._watchdog = self._solver.x, Watchdog(plugin is None and is_tuned(self._settings))

    def update(self, share: Share, now: float) -> None:
        self._announced = announcement_of(self.name, share := self._stated.share(share))
        self._new_share, self._is_updated = share, True
        self._doubt(now)

    def tick(self, now: float, number: int | None = None) -> None:
        self._watchdog.begin_tick(self._size())
        shows_late = self._horizon is None and self._schedule.number > 0 and not self._ending  # at its round's end
        self._stale_until = self._taken + shows_late
        if self._horizon is not None:
            self._links.give_up_silent(self._horizon.advance(now, number))
            self.x, self._is_updated = self._stated.x(self._horizon.x), True
            self._doubt(now)

    def _size(self) -> float:
        return float(self._x @ self._x)

    def _has_begun(self) -> bool:
        return self._schedule.number > 0 or self._ready is not None

    def _open_epoch(self, unit: int) -> None:
        self._links.open_epoch(unit)

    def _renew_rounds(self) -> None:
        self._last_round = self._taken + self._allowed

    def _go_on(self, now: float) -> None:
        if self._lifecycle.sent_last:
            self._links.wake(now)
        if self._ending:
            self._ready, self._ending = None, GOING

    def filter_values(self, alter: Filter) -> None:
        self._envelope = self._envelope or Envelope(FULL_BITS, self._schedule.in_order, None)
        self._envelope.filter_values(alter)

    def add_link(self, name: str, now: float) -> None:
        self._links.add_link(name, now)

    def take(self, now: float, sender: str, frame: bytes) -> None:
        self._links.take(now, sender, frame)

    def deadline(self) -> float:
        if self._links.is_due():
            return 0.0
        step_at, check_at = self._schedule.step_at, self._timers.due_at
        if step_at >= check_at or not self._lifecycle.may_step:
            return check_at
        return step_at if step_at > self._free_at else min(self._free_at, check_at)

    def awaited(self) -> int:
        awaited = self._schedule.awaited
        return 1 if awaited < 1 or not self._lifecycle.may_step else awaited

    def slack(self) -> float:
        return self._timers.slack

    def has_work(self, now: float) -> bool:
        return self._links.discovery_due or (
            self._schedule.step_at <= now >= self._free_at and self._lifecycle.may_step
        )

    def poll(self, now: float, out: Outbox) -> None:
        links = self._links
        routine = out.count = 0
        if links.discovery_due:
            self._discover(now, out)
        if links.was_woken:
            links.resume(now, out)
        if self._schedule.step_at <= now >= self._free_at and self._lifecycle.may_step:
            routine = self._step(now, out)
        if self._timers.due_at <= now:
            routine += links.check(now, out)
        if links.owed:
            links.answer(now, out)
        self.routine = routine == out.count

    def _discover(self, now: float, out: Outbox) -> None:
        if (view := self._links.discover(self._view, now, out)) is None:
            return
        if view != self._view:
            self._view = view = view if self._horizon is None else self._horizon.with_plans(view)
            self._solver.arrange(view)
        self._ready = None

    def _step(self, now: float, out: Outbox) -> int:
        """Work out a step, and send its messages once it has taken its time. Gives how many were routine."""
        links, schedule, detector = self._links, self._schedule, self._detector
        if links.epoch != self._epoch:
            self._follow_epoch()
        if self._ready is None and not (self._compute(now) and self._free_at <= now):
            return 0
        solver, number, ending = self._solver, schedule.number + 1, self._ending
        payloads, self._ready, self.x, self.rounds = self._ready, None, self._x, self._taken
        if self._is_rewritten:
            self.x = self._stated.x(self._x)
        assert payloads is not None
        if self._horizon is not None:
            self.x = self._stated.x(self._horizon.show(self._x))
        summary = write_summary(
            number, schedule.lap & 255, ending,
            detector.hops, detector.tree, detector.reach, detector.scale, detector.span, solver.note,
        )  # fmt: skip
        attachment = b"" if ending else self._attachments.outgoing(number, solver.attachment)
        resting, before = solver.progress.movement < self._tolerance, out.count
        links.broadcast((number, now, summary, payloads, attachment), ending, resting, solver.news, out)
        if not (schedule.peers or self.step_time) and (pause := links.lone_pause()):
            self._free_at = now + pause
        return 0 if ending or number == 1 else out.count - before

    def _follow_epoch(self) -> None:
        epoch, former = self._links.epoch, self._epoch
        if epoch // GENERATION > former // GENERATION and self._view:
            replaced = self._solver
            self._past_work += replaced.work
            self._past_rejected += replaced.malformed
            self._patience *= 2.0 if self._taken else 1.0
            self._make_solver()
            self._solver.arrange_after(replaced, self._view)
        if self._ending or epoch // EPOCH > former // EPOCH:
            self._ready = None
        self._epoch = epoch
        self._detector.disturb()

    def _compute(self, now: float) -> bool:
        """Finish the exchange that is open, and make the next one's payloads `_ready`. False if there is none yet."""
        schedule, taken, was_open = self._schedule, self._taken, self._schedule.is_open
        ending = self._finish_exchange(now) if was_open else GOING
        if ending is None or (not ending and not self._prepare(now)):
            return False
        self._ending = ending or (SPENT if self._taken >= self._last_round else GOING)
        if ending == SETTLED:
            self._patience = 1.0
        self._ready = [b""] * len(schedule.peers) if self._ending else self._payloads()
        if self.step_time and (self._taken > taken or not (was_open or self._ending)):
            self._free_at = now + self.step_time
        return True

    def _prepare(self, now: float) -> bool:
        """Between two exchanges, take in what has changed. False if that has opened an epoch."""
        if self._attachments.revised and self._view and not self._recouple(self._attachments.apply(self._view)):
            self._links.open_epoch(EPOCH)
            return False
        if self._new_share is not None:
            self._share, self._new_share = self._new_share, None
            self._solver.update(self._share)
            self._attachments.announce(self._announced)
            self._detector.disturb()
        if self._horizon is not None and self._horizon.is_due and self._view:
            for shift in self._horizon.catch_up(self._share):
                self._solver.shift(shift)
            self._x = self._solver.x
            self._detector.disturb()
            if not self._recouple(self._horizon.with_plans(self._view)):
                self._links.open_epoch(EPOCH)
                return False
        if not self._schedule.number:
            self._begin_epoch(now)
        elif self._is_updated and self._detector.age >= FEWEST_ROUNDS:
            self._is_updated = False
            if self._solver.is_stale():
                self._links.open_epoch(EPOCH)
                return False
        return True

    def _recouple(self, view: View) -> bool:
        if view is self._view:
            return True
        self._view, self._is_updated, self._doubts = view, True, True
        self._detector.disturb()
        if not (fits := self._solver.recouple(view)):
            self._solver.arrange(view)
        return fits

    def _begin_epoch(self, now: float) -> None:
        """Variables that have been thrown far off would take long to come back, so then all start from nothing."""
        if self._solver.progress.diverged or self._watchdog.has_run_away(self._size()):
            self._links.open_epoch(GENERATION)
            self._follow_epoch()
        if self._solver.wants_new_start(0.0):
            self._open_new_start()
            self._follow_epoch()
        if now < self._allowed_until:
            self._renew_rounds()
        self._is_updated, self._look_at = False, 0
        self._detector.restart()
        self._watchdog.restart()
        self._solver.restart(self._epoch // EPOCH)
        if self._envelope is not None:
            self._envelope.restart()

    def _open_new_start(self) -> None:
        self._links.open_epoch(MATRICES if self._epoch < MATRICES else GENERATION)

    def _payloads(self) -> Sequence[bytes]:
        payloads = self._solver.send()
        if not self._schedule.number and max(map(len, payloads), default=0) > wire.MAX_FRAME - 1024:
            raise ProblemError(f"agent {self.name} would send more than {wire.MAX_FRAME >> 20} MiB in one message.")
        if self._envelope is None or self._view is None:
            return payloads
        if self._horizon is not None:
            self._x = self._solver.x  # a deadline takes the newest plan, and not that of the last whole round
        return self._envelope.wrap(self._view, payloads, self._solver)

    def _finish_exchange(self, now: float) -> int | None:
        """Use the neighbours' messages. Gives the ending, or None if there is nothing to send yet."""
        heard: list[Frame] = []
        payloads: list[bytes | None] = []
        missing_neighbour, ending, is_attached = self._lifecycle.in_handshake, GOING, False
        for peer in self._schedule.peers:
            frame = _UNHEARD if peer.current is None else peer.current
            heard.append(frame)
            if frame.layout == peer.layout:
                payloads.append(frame.payload)
            elif self._schedule.can_go_without():
                payloads.append(None)
                missing_neighbour = True
            else:
                return None
            if frame.ending > ending:
                ending = frame.ending
            is_attached |= frame.attachment is not None
        if ending:
            return self._follow_ending(min(ending, DIVERGED), now)
        if is_attached and (attached := self._attachments.incoming()):
            self._solver.hear(attached)
        if self._envelope is not None and self._view:
            missing_neighbour |= self._envelope.unwrap(self._view, payloads, self._solver, now)
        return self._take_round(now, payloads, heard, missing_neighbour)

    def _follow_ending(self, ending: int, now: float) -> int | None:
        """Unless what the neighbour counted on is stale."""
        has_moved_on = not self._schedule.in_order and self._solver.progress.residual > VETO * self._tolerance
        if ending == SETTLED and (self._doubts or has_moved_on):
            self._links.wake(now)
            return None
        return ending

    def _take_round(
        self, now: float, payloads: list[bytes | None], heard: list[Frame], missing_neighbour: bool
    ) -> int | None:
        solver, detector, schedule = self._solver, self._detector, self._schedule
        solver.progress.scale = detector.scale
        schedule.begin_step(now)
        moved = solver.receive(payloads, heard)
        if schedule.is_full_round(moved):
            detector.grow_older()
        if not moved:
            return GOING
        self._taken += 1
        self._x, progress = solver.x, solver.progress
        if progress.diverged:
            return DIVERGED
        if detector.age >= self._look_at:
            if (wait := self._watchdog.look(self._x, progress.residual)) < 0:
                self._links.open_epoch(EPOCH)
                return None
            if (lateness := detector.lateness()) >= self._patience and solver.wants_new_start(lateness):
                self._open_new_start()
                return None
            self._look_at = detector.age + wait
        if not self._tolerance:
            return GOING
        is_current = not (self._is_updated or self._attachments.revised)
        converged = is_current and detector.has_converged(progress, self._x, solver)
        self._doubts &= not converged
        done = detector.update(converged, progress.size, heard, missing_neighbour or not schedule.delivered())
        return SETTLED if done else GOING

    @property
    def phase(self) -> str:
        return self._lifecycle.phase

    def has_ended(self) -> bool:
        return self._lifecycle.sent_last and not self._lifecycle.in_handshake

    @property
    def finished(self) -> bool:
        return self.has_ended() and not self._links.is_delivering()

    def counts(self) -> tuple[int, int, int, int]:
        return self._links.resent, self.rejected, self._links.values, self._links.payload

    @property
    def rejected(self) -> int:
        """Frames that were damaged, malformed, of another version or from a stranger."""
        undecoded = self._attachments.rejected + (self._envelope.rejected if self._envelope else 0)
        return self._links.rejected + self._past_rejected + self._solver.malformed + undecoded

    def report(self, full: bool = False) -> Report:
        links, solver, neighbours = self._links, self._solver, self._view.neighbours if self._view else ()
        return Report(
            self.name, self.phase, self.rounds, links.epoch, solver.progress.residual, math.sqrt(solver.progress.peak),
            self.x.tobytes(), neighbours, links.discovery.cliques, solver.parameters(), links.waiting_for(),
            self._past_work + solver.work, links.resent, self.rejected, solver.metric, links.reports() if full else [],
            *(self._stated.duals(solver) if full else (None, b"", b"")), absent=links.discovery.absent,
            stale_until=self._stale_until,
        )  # fmt: skip
