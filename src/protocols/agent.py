"""One agent, as a state machine: bytes and the time go in; bytes to send and the next deadline come out.

    agent.receive(sender, frame, now)     for each frame that arrives
    agent.poll(now)                       once `agent.deadline` is reached; returns [(neighbour, frame)]

An agent is built from its name, its share of the problem, the run's settings and its links. It goes from the
handshake to solving to an ending (idle, spent or diverged), and back to solving when a new epoch opens.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from protocols import wire
from protocols.delivery import Sent
from protocols.discovery import View
from protocols.errors import ProblemError
from protocols.neighbourhood import Neighbourhood, Outbox
from protocols.peer import UP
from protocols.problem import CouplingRule, Share
from protocols.report import Event, LinkReport, Report
from protocols.settings import Settings
from protocols.solvers import make_solver
from protocols.solvers.plugin import AlgorithmFactory
from protocols.solvers.terms import profile_of
from protocols.stopping import DIVERGED, GOING, SETTLED, SPENT, Calm

VETO = 10  # times the tolerance
ENDINGS = {GOING: "solving", SETTLED: "idle", SPENT: "spent", DIVERGED: "diverged"}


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
        self._settings = settings
        self._links = Neighbourhood(name, profile_of(name, share, settings), settings, links, life, now)
        self._delivery = self._links.delivery
        self._solver = make_solver(name, share, rule, settings, algorithm)
        self._view: View | None = None
        self._layouts: list[int] = []
        self._calm = Calm(name)
        self._ending = GOING
        self._free_at = 0.0
        self.events = self._links.events
        """What has happened to its links and cliques. Whoever drives the agent empties it."""
        self.rounds = 0
        self.x = self._solver.x
        """As of its last whole round."""
        self.ended = False
        """Whether it has nothing left to do until the graph changes."""
        self.step_time = 0.0
        """How long its computer takes over a round. It answers its neighbours meanwhile."""
        self.deadline = now
        """When `poll` is next due. A time in the past means at once."""

    def add_link(self, name: str, now: float) -> None:
        """Plug in a link. Whether anyone is at the other end is for the handshake to find out."""
        self._links.add_link(name, now)
        self.deadline = now

    def receive(self, sender: str, frame: bytes, now: float) -> None:
        links = self._links
        links.receive(sender, frame, now)
        if links.owed or links.news or self.ended > links.idle:
            self.deadline = now
        elif self._delivery.step_at < self.deadline or links.check_at < self.deadline:
            self.deadline = min(self._step_at(), links.check_at)

    def poll(self, now: float) -> Outbox:
        links = self._links
        out: Outbox = []
        if links.news:
            self._discover(now, out)
        if self._step_at() <= now:
            self._step(now, out)
        if links.check_at <= now:
            links.check(now, out)
        if links.owed:
            links.answer(now, out)
        self.deadline = now if links.news else min(self._step_at(), links.check_at)
        self.ended = links.idle and not links.discovery.pending
        return out

    def _step_at(self) -> float:
        links, step_at = self._links, self._delivery.step_at
        if links.idle or (links.discovery.pending and (self._view is None or self._settings.lockstep)):
            return math.inf
        return step_at if step_at > self._free_at else self._free_at

    def _discover(self, now: float, out: Outbox) -> None:
        view, former = self._links.discover(now, out), self._view
        if view is None or (view == former and not self._links.disturbed):
            return
        if view != former:
            self._solver.arrange(view)
            self._view, self._layouts = view, view.layouts()
            if former and view.cliques != former.cliques:
                self.events.append(Event("regrouped", "", len(former.cliques), len(view.cliques)))
        self._links.arrange(view, self._layouts)

    def _step(self, now: float, out: Outbox) -> None:
        """Finish the exchange that is open, and open the next."""
        solver, count = self._solver, self._calm.count
        if self._delivery.number:
            ending = self._take_in(now)
            if ending is None:
                return
        else:
            self._calm = Calm(self.name)
            solver.restart(self._links.epoch)
            ending = DIVERGED if self._ending == DIVERGED else GOING
        if ending == GOING and self.rounds >= self._settings.max_rounds:
            ending = SPENT
        self._ending, calm, number = ending, self._calm, self._delivery.number + 1
        payloads = [b""] * len(self._layouts) if ending else solver.send()
        lead, flags = wire.SUMMARY.pack(number, ending, calm.count, calm.tree, calm.reach, calm.scale), 0
        if solver.note is not None:
            lead, flags = lead + wire.NOTE.pack(*solver.note), wire.NOTED
        if number == 1 and max(map(len, payloads), default=0) > wire.MAX_FRAME - 1024:
            raise ProblemError(f"agent {self.name} would send more than {wire.MAX_FRAME >> 20} MiB in one message.")
        resting = calm.count <= count and solver.movement < self._settings.tolerance
        self._links.broadcast(Sent(number, now, flags, lead, payloads), ending != GOING, resting, out)

    def _take_in(self, now: float) -> int | None:
        """Use the neighbours' messages. Gives the ending, or None if there is no more to send in this epoch."""
        summaries, notes, ending = [], [], GOING
        payloads: list[bytes | None] = []
        for peer, layout in zip(self._delivery.peers, self._layouts, strict=True):
            values = peer.current
            if values is None or values[0][-1] != layout:
                if self._settings.lockstep:
                    self._delivery.step_at = math.inf  # one of us is about to learn of a change
                    return None
                payloads.append(None)
                continue
            summary = values[0]
            summaries.append(summary)
            payloads.append(values[1])
            if summary[1] > ending:
                ending = min(summary[1], DIVERGED)
            if len(summary) > 7:
                notes.append(summary[6:-1])
        solver = self._solver
        if ending == SETTLED and not self._settings.lockstep and solver.residual > VETO * self._settings.tolerance:
            self._links.open_epoch(self._links.epoch + 1)  # the calm that was counted is stale: wake everyone
            return None
        solver.scale = self._calm.scale
        if ending or not solver.receive(payloads, notes if self._delivery.heard_all() else None):
            return ending
        self.rounds += 1
        self.x = solver.x
        if self.step_time:
            self._free_at = now + self.step_time
        if solver.diverged:
            return DIVERGED
        if tolerance := self._settings.tolerance:
            blind = len(summaries) < len(payloads) or solver.incomplete or self._links.discovery.pending
            if self._calm.update(solver.residual <= tolerance, solver.size, summaries, blind):
                return SETTLED
        return GOING

    @property
    def phase(self) -> str:
        if self._links.discovery.pending:
            return "handshake"
        return ENDINGS[self._ending] if self._links.idle else "solving"

    @property
    def finished(self) -> bool:
        """Whether it has ended, and every neighbour has acked that. An agent on its own may then leave."""
        return self.ended and all(peer.acked >= self._delivery.number for peer in self._delivery.peers)

    @property
    def resent(self) -> int:
        return self._links.resent

    @property
    def rejected(self) -> int:
        """Frames that were damaged, malformed, of another version or from a stranger."""
        return self._links.rejected + self._solver.rejected

    def report(self, full: bool = False) -> Report:
        """Its state. A full report adds its links, and the y and u that it holds."""
        links, solver, view, phase = self._links, self._solver, self._view, self.phase
        waiting = self._delivery.waiting_for() if phase == "solving" else sorted(links.discovery.uncounted)
        measured = [
            LinkReport(name, peer.state, peer.round_trip if peer.state is UP else None, peer.loss_in / 255)
            for name, peer in (links.peers.items() if full else ())
        ]
        return Report(
            self.name, phase, self.rounds, links.epoch, solver.residual, math.sqrt(solver.peak), self.x.tobytes(),
            view.neighbours if view else (), links.discovery.cliques, solver.parameters(), waiting,
            solver.proxes, self.resent, self.rejected, measured,
            solver.held() if full else None,
        )  # fmt: skip
