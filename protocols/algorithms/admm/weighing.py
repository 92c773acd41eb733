"""Carries curvature matrices beside a layout's messages, and lets the penalty take up new ones between two rounds."""

from __future__ import annotations

from collections.abc import Sequence

from protocols.algorithms.admm.member import CliqueMember
from protocols.algorithms.admm.penalty.choice import (
    can_gain,
    is_cheap_to_try,
    is_plain_at_once,
    shows_in_time,
    slides_on_l1,
)
from protocols.algorithms.admm.penalty.learning import Learner
from protocols.algorithms.admm.penalty.matrix import MatrixPenalty
from protocols.algorithms.admm.penalty.number import Penalty
from protocols.algorithms.admm.penalty.stamps import Stamps
from protocols.algorithms.admm.step_sizes import lockstep_relaxation, opening
from protocols.functions.base import Vector
from protocols.problem import CouplingRule, Share
from protocols.settings import Settings
from protocols.termination import NEAR, TerminationDetector
from protocols.wire.frames import Frame
from protocols.wire.variables import Basis


class Weighing(CliqueMember):
    """The layouts add `write` and `read`, which move y and u."""

    def __init__(
        self, name: str, share: Share, rule: CouplingRule, settings: Settings, detector: TerminationDetector
    ) -> None:
        self._learner = learner = Learner(name, share, settings.metric)
        self._detector, self._is_busy, self._takes_up = detector, False, False
        self._stamps: Stamps | None = None
        CliqueMember.__init__(self, name, share, rule, settings, (MatrixPenalty if learner.on else Penalty)(name))
        self._round_x = self.x  # as of the last round, which under async may be some steps ago

    def write(self) -> Sequence[bytes]:
        raise NotImplementedError

    def read(self, payloads: Sequence[bytes | None], heard: list[Frame]) -> bool:
        raise NotImplementedError

    def update(self, share: Share) -> None:
        CliqueMember.update(self, share)
        self._learner.take_cost(share)
        self._is_busy = self._is_busy or self._learner.wanted

    def is_stale(self) -> bool:
        return self._learner.is_stale() or CliqueMember.is_stale(self)

    def wants_new_start(self, lateness: float) -> bool:
        choice, share, tolerance = self.settings.clique_matrices, self.penalty.share, self.settings.tolerance
        if choice == "never":
            return False
        if isinstance(self.penalty, MatrixPenalty):
            return slides_on_l1(share, self.penalty.l1 if self.cliques else 0.0, lateness, tolerance)
        if not lateness:
            return choice == "auto" and is_plain_at_once(self.name, share, self.terms)
        is_slow = shows_in_time(lateness, self.progress.residual, tolerance, choice == "auto")
        return is_slow and is_cheap_to_try(self.terms) and can_gain(share, self.terms)

    def restart(self, epoch: int) -> None:
        learner = self._learner
        learner.restart(self._round_x, not self.view.neighbours)
        self._between_rounds, self._due, self._is_busy = True, learner.due, learner.on or learner.wanted
        self._reweigh()
        self._start_tuning(epoch)

    def _start_tuning(self, epoch: int) -> None:
        """In lockstep, over-relaxation beats a long dual step only under a number, and only with neighbours."""
        if self.in_order:
            pays = self.view.neighbours and not self._learner.on
            self.relaxation = lockstep_relaxation(self.penalty.share, self.settings.relaxation) if pays else 1.0
            self.phi = opening(self.settings, self.gamma, self.relaxation)[1]
        CliqueMember.restart(self, epoch)

    def send(self) -> Sequence[bytes]:
        if self._takes_up:
            self._take_up_matrices()
        learner, age, self.attachment = self._learner, self._detector.age, b""
        if self._between_rounds and self._due <= age + 1:
            l1 = self.penalty.l1 if isinstance(self.penalty, MatrixPenalty) else 0.0
            self.attachment = learner.attachment(age + 1, self._round_x, l1, self._is_near())
            self._due, self._is_busy = learner.due, self._is_busy or learner.wanted
        self._between_rounds = False
        return self.write() if self._stamps is None else self._stamps.add(self.write())

    def _is_near(self) -> bool:
        """A Hessian that has fallen far below the matrix makes residuals small too, so there they do not count."""
        if not self._learner.constant:
            return not self._detector.is_far_from_stopping()
        return self.progress.residual <= NEAR * self.settings.tolerance

    def hear(self, attachments: Sequence[tuple[str, bytes]]) -> None:
        learner = self._learner
        self.malformed += learner.hear(attachments)
        self._due, self._is_busy = learner.due, bool(learner.shapes) or learner.wanted

    def receive(self, payloads: Sequence[bytes | None], heard: list[Frame]) -> bool:
        learner = self._learner
        if self._is_busy:  # members of a clique must weigh in one way, so the numbers of the others are void
            pairs = zip(self.view.neighbours, payloads, strict=True)
            payloads = [each if (name in learner.shapes) == learner.on else None for name, each in pairs]
        moved = self.read(payloads if self._stamps is None else self._stamps.check(payloads), heard)
        if moved:
            self._round_x = self.x
        self._between_rounds = moved or not self.in_order
        if self._between_rounds and self._is_busy and not self.progress.diverged:
            if learner.on and learner.take_change():
                self._reweigh()
            elif not learner.on and (learner.shapes or self._detector.is_far_from_stopping()):
                self._takes_up, self.progress.residual = True, float("inf")
        return moved

    def _reweigh(self) -> None:
        if isinstance(self.penalty, MatrixPenalty):
            for row, conversion in self.penalty.reweigh(self._learner.shapes, self.x).items():
                self.convert_dual(row, conversion)
            self.progress.peak = 0.0
            self._stamps = None if self.in_order else Stamps(self.view, self._learner.shapes)

    def convert_dual(self, row: int, conversion: Vector) -> None:
        self.u[row] = conversion @ self.u[row]

    def _take_up_matrices(self) -> None:
        """The layout starts afresh."""
        self._learner.turn_on(self._round_x)
        self._due, self._takes_up, self._is_busy, penalty = self._learner.due, False, True, MatrixPenalty(self.name)
        self.start_with(penalty)
        self.arrange(self.view)
        self._start_tuning(0)
        self._reweigh()
        penalty.forget()  # its neighbours do not have its own matrix yet
        self._detector.drift.clear()

    def basis(self, slot: int | None) -> Basis | None:
        """A sender rounds in the norm of its own matrix, which reaches a neighbour no later than its numbers."""
        shape = self._learner.shapes.get(self.name if slot is None else self.view.neighbours[slot])
        return None if shape is None else shape.basis
