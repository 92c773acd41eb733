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
from protocols.algorithms.building import make_solver, profile_of
from protocols.algorithms.plugin import AlgorithmFactory
from protocols.errors import ProblemError
from protocols.links.neighbourhood import Neighbourhood
from protocols.links.outbox import Outbox
from protocols.links.peer import UP
from protocols.problem import CouplingRule, Share
from protocols.problem.view import View
from protocols.report import Event, LinkReport, Report, Work
from protocols.settings import Settings
from protocols.states import DIVERGED, GOING, SETTLED, SPENT, Lifecycle
from protocols.termination import TerminationDetector
from protocols.wire.distortions import Distortions, Lie
from protocols.wire.frames import Frame, write_summary
from protocols.wire.hook import FULL_BITS, NumberHook

VETO = 10  # times the tolerance: an async agent with a greater residual refuses a neighbour's word that all is done
ABSURD = 1e6  # times its first x: so far off that only false numbers or divergence are likely to have put it there
THROWN = 30.0  # times the variables near a liar. From farther, x may creep back for longer than a new start takes
LONE_STEPS = 1000  # then a lone agent slows down more and more, or it would use up its rounds before a neighbour came

_NO_NOTE = math.nan, math.nan
_UNHEARD = Frame()


class Agent:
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
        self.name = name
        self._settings, self._lockstep = settings, settings.lockstep
        self._tolerance, self._max_rounds = settings.tolerance, settings.max_rounds
        self._lifecycle = Lifecycle(settings.lockstep)
        profile = profile_of(name, share, settings)
        self._links = Neighbourhood(name, profile, settings, self._lifecycle, links, life, now)
        self._schedule, self._timers = self._links.schedule, self._links.timers
        self._detector = TerminationDetector(name, settings.tolerance)
        self._share, self._rule, self._algorithm = share, rule, algorithm
        self._new_share: Share | None = None
        self._past_work, self._past_rejected, self._generation = Work(), 0, 0
        self._make_solver()
        self._view: View | None = None
        self._layouts: tuple[int, ...] = ()
        self._free_at = 0.0
        self._honest_size = 0.0  # squared, of the variables nearby when it began to lie
        self.events = self._links.events
        """What has happened to its links and cliques. Whoever drives the agent empties it."""
        self.rounds = 0
        self.step_time = 0.0
        """How long its computer takes over a round. It answers its neighbours meanwhile."""
        self.hook = NumberHook(settings.bits, settings.lockstep) if settings.bits < FULL_BITS else None
        """Acts on the algorithm's variables, as they go out and as they come in."""
        self.routine = False
        """Whether all that its last poll sent were lone acks, or a step's messages but an epoch's first or last."""

    def _make_solver(self) -> None:
        self._solver = make_solver(self.name, self._share, self._rule, self._settings, self._algorithm, self._detector)
        self.x = self._solver.x
        """As of its last whole round."""
        self._first_size = 0.0  # squared, of its first x that was not zero

    def replace_share(self, share: Share) -> None:
        """Go on from where it is, with another cost of the same dimension."""
        self._new_share = share
        self._links.replace_profile(profile_of(self.name, share, self._settings))

    def tell(self, lie: Lie | None, seed: int) -> None:
        """Begin or end a lie. Either wakes the agents, and after one that threw them far, they start from nothing."""
        distortions = self._distortions(seed)
        former = distortions.lie
        distortions.tell(lie)
        size = float(self.x @ self.x)
        if former is None:
            self._honest_size = max(size, self._detector.scale)
        most = THROWN * THROWN * max(self._honest_size, self._first_size)
        self._wake(former is not None and not (former.size * former.size <= most and size <= most))

    def set_noise(self, neighbour: str, deviation: float, seed: int) -> None:
        """On the way to this neighbour. The end of it wakes the agents, whose step sizes it has misled."""
        if deviation or (self.hook is not None and self.hook.distortions is not None):
            noise = self._distortions(seed).noise
            if deviation < noise.get(neighbour, 0.0):
                self._wake(False)
            noise[neighbour] = deviation

    def _distortions(self, seed: int) -> Distortions:
        self.hook = self.hook or NumberHook(FULL_BITS, self._lockstep)
        self.hook.distortions = self.hook.distortions or Distortions(self.name, seed)
        return self.hook.distortions

    def _wake(self, afresh: bool) -> None:
        epoch = self._links.epoch
        if afresh:
            self._links.open_epoch(epoch - epoch % wire.GENERATION + wire.GENERATION)
        elif self._schedule.number:
            self._links.open_epoch(epoch + 1)

    def add_link(self, name: str, now: float) -> None:
        """Plug in a link. Whether anyone is at the other end is for the handshake to find out."""
        self._links.add_link(name, now)

    def take(self, now: float, sender: str, frame: bytes) -> None:
        self._links.take(now, sender, frame)

    def deadline(self) -> float:
        """When `poll` is next due. A time in the past means at once."""
        if self._links.owed or self._links.discovery_due:
            return 0.0
        step_at, check_at = self._schedule.step_at, self._timers.due_at
        if step_at >= check_at or not self._lifecycle.may_step:
            return check_at
        return step_at if step_at > self._free_at else min(self._free_at, check_at)

    def awaited(self) -> int:
        """How many routine frames it takes, at the least, to bring `deadline` closer."""
        awaited = self._schedule.awaited
        return 1 if awaited < 1 or not self._lifecycle.may_step else awaited

    def slack(self) -> float:
        """How long a routine frame may lie unread, before its ack is due."""
        return self._timers.slack

    def has_work(self, now: float) -> bool:
        """Whether a poll would run its algorithm or its problem's code, and not only tend its links."""
        return self._links.discovery_due or (
            self._schedule.step_at <= now >= self._free_at and self._lifecycle.may_step
        )

    def poll(self, now: float, out: Outbox) -> None:
        """What `out` held before is dropped."""
        links = self._links
        routine = out.count = 0
        if links.discovery_due:
            self._discover(now, out)
        if self._schedule.step_at <= now >= self._free_at and self._lifecycle.may_step:
            routine = self._step(now, out)
        if self._timers.due_at <= now:
            routine += links.check(now, out)
        if links.owed:
            links.answer(now, out)
        self.routine = routine == out.count

    def _discover(self, now: float, out: Outbox) -> None:
        view, former = self._links.discover(now, out), self._view
        if view is None or (view == former and not self._links.disturbed):
            return
        if self._new_share is not None:
            self._share = self._new_share
            self._solver.take_share(self._share)
        if view != former or self._new_share is not None:
            self._new_share = None
            self._solver.arrange(view)
            self._view, self._layouts = view, view.layouts()
            if former and view.cliques != former.cliques:
                self.events.append(Event("regrouped", "", len(former.cliques), len(view.cliques)))
        self._links.arrange(view, self._layouts)

    def _step(self, now: float, out: Outbox) -> int:
        """Finish the exchange that is open, and open the next. Gives how many routine frames that sent."""
        detector, number = self._detector, self._schedule.number + 1
        ending = self._begin_epoch() if number == 1 else self._finish_exchange(now)
        solver = self._solver
        if ending is None:
            return 0
        if not ending and self.rounds >= self._max_rounds:
            ending = SPENT
        payloads = [b""] * len(self._layouts) if ending else self._payloads(number)
        level, curvature = solver.note or _NO_NOTE
        summary = write_summary(
            number, self._schedule.lap & 255, ending,
            detector.hops, detector.tree, detector.reach, detector.scale, detector.span, level, curvature,
        )  # fmt: skip
        progress, before = solver.progress, out.count
        sent = number, now, summary, payloads, b"" if ending else solver.attachment
        self._links.broadcast(sent, ending, progress.movement < self._tolerance, solver.news, out)
        return 0 if ending or number == 1 else out.count - before

    def _begin_epoch(self) -> int:
        """Variables that have been thrown far off would take long to come back, so then all start from nothing."""
        links, solver = self._links, self._solver
        is_absurd = self._first_size and not float(self.x @ self.x) <= ABSURD * ABSURD * self._first_size
        is_lost = solver.progress.diverged or is_absurd
        if is_lost and links.epoch // wire.GENERATION == self._generation:
            self._wake(True)
        if links.epoch // wire.GENERATION > self._generation and self._view:
            self._generation = links.epoch // wire.GENERATION
            self._past_work += solver.work
            self._past_rejected += solver.rejected
            self._make_solver()
            self._solver.arrange(self._view)
        self._detector.restart()
        self._solver.restart(links.epoch)
        if self.hook is not None:
            self.hook.restart()
        return GOING

    def _payloads(self, number: int) -> Sequence[bytes]:
        payloads = self._solver.send()
        if number == 1 and max(map(len, payloads), default=0) > wire.MAX_FRAME - 1024:
            raise ProblemError(f"agent {self.name} would send more than {wire.MAX_FRAME >> 20} MiB in one message.")
        if self.hook is not None:
            payloads = self.hook.on_sent(self._neighbours(), payloads, self._solver)
        return payloads

    def _neighbours(self) -> tuple[str, ...]:
        return self._view.neighbours if self._view else ()

    def _finish_exchange(self, now: float) -> int | None:
        """Use the neighbours' messages. Gives the ending, or None if there is no more to send in this epoch."""
        heard: list[Frame] = []
        payloads: list[bytes | None] = []
        missing_neighbour, ending = self._lifecycle.in_handshake, GOING
        for peer in self._schedule.peers:
            frame = peer.current or _UNHEARD
            heard.append(frame)
            if frame.layout == peer.layout:
                payloads.append(frame.payload)
            elif self._lockstep:
                self._schedule.suspend()  # one of us is about to learn of a change
                return None
            else:
                payloads.append(None)
                missing_neighbour = True
            if frame.ending > ending:
                ending = frame.ending
        if ending:
            return self._follow_ending(min(ending, DIVERGED))
        if self.hook is not None:
            payloads = self.hook.on_received(self._neighbours(), payloads, heard, self._solver)
        return self._take_round(now, payloads, heard, missing_neighbour)

    def _follow_ending(self, ending: int) -> int | None:
        if ending == SETTLED and not self._lockstep and self._solver.progress.residual > VETO * self._tolerance:
            self._links.open_epoch(self._links.epoch + 1)  # what was counted is stale: wake everyone
            return None
        return ending

    def _take_round(self, now: float, payloads: list[bytes | None], heard: list[Frame], missing_neighbour: bool) -> int:
        solver, detector, schedule = self._solver, self._detector, self._schedule
        progress = solver.progress
        progress.scale = detector.scale
        new_lap = schedule.begin_step(now)
        moved = solver.receive(payloads, heard)
        if new_lap or (moved and self._lockstep):
            detector.grow_older()
        if not moved:
            return GOING
        self.rounds += 1
        self.x, progress = solver.x, solver.progress
        if not self._first_size:
            self._first_size = float(self.x @ self.x)
        if self.step_time:
            self._free_at = now + self.step_time
        elif not heard and schedule.number > LONE_STEPS and self._links.peers:
            self._free_at = now + self._settings.heartbeat * schedule.number / LONE_STEPS**2
        if progress.diverged:
            return DIVERGED
        if not self._tolerance:
            return GOING
        converged = detector.has_converged(progress, self.x, solver)
        done = detector.update(converged, progress.size, heard, missing_neighbour or not schedule.delivered())
        return SETTLED if done else GOING

    @property
    def phase(self) -> str:
        return self._lifecycle.phase

    def has_ended(self) -> bool:
        """Whether it has nothing left to do until the graph changes."""
        return self._lifecycle.sent_last and not self._lifecycle.in_handshake

    @property
    def finished(self) -> bool:
        """Whether it has ended, and every neighbour has acked that. An agent on its own may then leave."""
        return self.has_ended() and all(peer.acked >= self._schedule.number for peer in self._schedule.peers)

    @property
    def resent(self) -> int:
        return self._links.resent

    @property
    def rejected(self) -> int:
        """Frames that were damaged, malformed, of another version or from a stranger."""
        undecoded = 0 if self.hook is None else self.hook.rejected
        return self._links.rejected + self._past_rejected + self._solver.rejected + undecoded

    def report(self, full: bool = False) -> Report:
        """Its state. A full report adds its links, and the y and u that it holds."""
        links, solver, phase = self._links, self._solver, self.phase
        waiting = self._schedule.waiting_for() if phase == "solving" else sorted(links.discovery.uncounted)
        measured = [
            LinkReport(name, peer.state, peer.smoothed_rtt if peer.state is UP else None, peer.loss_in / 255)
            for name, peer in (links.peers.items() if full else ())
        ]
        return Report(
            self.name, phase, self.rounds, links.epoch, solver.progress.residual, math.sqrt(solver.progress.peak),
            self.x.tobytes(), self._neighbours(), links.discovery.cliques, solver.parameters(), waiting,
            self._past_work + solver.work, self.resent, self.rejected, solver.metric, measured,
            solver.held() if full else None,
        )  # fmt: skip
