"""ADMM whose weights may be matrices. It carries the matrices beside the layout's messages, and takes up new ones.

Members of a clique must weigh in one way, so the numbers of a neighbour that weighs in the other are void. An agent
that takes up matrices starts its layout afresh, between two rounds.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from protocols.algorithms.admm.hosted import Hosted
from protocols.algorithms.admm.matrix_weights import Shape, basis_of
from protocols.algorithms.admm.metric import Metric
from protocols.algorithms.admm.replicated import Replicated
from protocols.algorithms.admm.sliced import Sliced
from protocols.algorithms.admm.stamps import Stamps
from protocols.algorithms.solver import Solver
from protocols.problem import Share
from protocols.problem.costs import must_be_curved
from protocols.problem.view import View
from protocols.report import Held, Work
from protocols.termination import NEAR, Drift, TerminationDetector
from protocols.wire.frames import Frame
from protocols.wire.variables import Basis, Runs

Layout = Sliced | Hosted | Replicated


class Weighing(Solver):
    def __init__(
        self,
        name: str,
        share: Share,
        make_layout: Callable[[Share, bool], Layout],
        always: bool,
        detector: TerminationDetector,
    ) -> None:
        """`make_layout` also takes whether to use matrices."""
        self._name, self._share, self._make_layout, self._detector = name, share, make_layout, detector
        self._learner = Metric(name, must_be_curved(name, share)[0], share.dimension, always)
        self._layout = make_layout(share, self._learner.on)
        self._past_work, self._past_rejected = Work(), 0
        self._bases: dict[str, tuple[Shape, Basis]] = {}
        self._lockstep = self._layout.settings.lockstep
        Solver.__init__(self, self._layout.x, self._layout.progress)
        self._stamps: Stamps | None = None
        self._busy = False
        self._show()

    def _show(self) -> None:
        layout = self._layout
        self.progress, self.note, self.news = layout.progress, layout.note, layout.news

    def update(self, share: Share) -> None:
        self._share = share
        self._learner.take_cost(must_be_curved(self._name, share)[0])
        self._layout.update(share)
        self._busy = self._busy or self._learner.wanted

    def recouple(self, view: View) -> bool:
        self._view = view
        return self._layout.recouple(view)

    def is_stale(self) -> bool:
        return self._learner.is_stale() or self._layout.is_stale()

    def _start_with_matrices(self) -> None:
        self._past_work += self._layout.work
        self._past_rejected += self._layout.rejected
        self._layout = self._make_layout(self._share, True)

    def arrange(self, view: View) -> None:
        self._view = view
        self._layout.arrange(view)

    def _reweigh(self) -> None:
        self._layout.reweigh(self._learner.shapes)
        self._stamps = None if self._lockstep else Stamps(self._view, self._learner.shapes)

    def restart(self, epoch: int) -> None:
        self._learner.is_alone = not self._view.neighbours
        self._learner.restart(self.x)
        if self._learner.on:
            self._reweigh()
        self._layout.restart(epoch)
        self._between_rounds, self._due, self._busy = True, 1, self._learner.on or self._learner.wanted
        self._show()

    def send(self) -> Sequence[bytes]:
        layout, age, self.attachment = self._layout, self._detector.age, b""
        if self._between_rounds and self._due <= age + 1:
            l1 = layout.matrix.l1 if layout.matrix else 0.0
            self.attachment = self._learner.attachment(age + 1, self.x, l1, self._is_near())
            self._due, self._busy = self._learner.due, self._busy or self._learner.wanted
        self._between_rounds = False
        return layout.send() if self._stamps is None else self._stamps.add(layout.send())

    def _is_near(self) -> bool:
        """A Hessian that has fallen far below the matrix makes residuals small too, so there they do not count."""
        if not self._learner.constant:
            return not self._detector.is_far_from_stopping()
        return self._layout.progress.residual <= NEAR * self._layout.settings.tolerance

    def receive(self, payloads: Sequence[bytes | None], heard: list[Frame]) -> bool:
        if self._busy:
            shapes, on, names = self._learner.shapes, self._learner.on, self._view.neighbours
            payloads = [each if (name in shapes) == on else None for name, each in zip(names, payloads, strict=True)]
        if self._stamps is not None:
            payloads = self._stamps.check(payloads)
        moved = self._layout.receive(payloads, heard)
        if moved:
            self.x = self._layout.x
        if moved or not self._lockstep:
            self._between_rounds = True
            if self._busy and not self._layout.progress.diverged:
                self._follow_learner()
        self._show()
        return moved

    def hear(self, attachments: Sequence[tuple[str, bytes]]) -> None:
        learner = self._learner
        learner.hear(attachments)
        self._due, self._busy = learner.due, bool(learner.shapes) or learner.wanted

    def _follow_learner(self) -> None:
        learner = self._learner
        if learner.on:
            if learner.take_change():
                self._reweigh()
        elif learner.shapes or self._detector.is_far_from_stopping():
            self._take_up_matrices()

    def _take_up_matrices(self) -> None:
        self._learner.turn_on(self.x)
        self._due = self._learner.due
        self._start_with_matrices()
        layout = self._layout
        layout.arrange(self._view)
        layout.restart(0)
        self._reweigh()
        if layout.matrix:
            layout.matrix.forget()  # its neighbours do not have its own matrix yet
        self._detector.drift.clear()

    def variables(self, slot: int, outgoing: bool, count: int) -> Runs:
        return self._layout.variables(slot, outgoing, count)

    def basis(self, slot: int | None) -> Basis | None:
        """A sender rounds in the norm of its own matrix, which reaches a neighbour no later than its numbers."""
        name = self._name if slot is None else self._view.neighbours[slot]
        if (shape := self._learner.shapes.get(name)) is None:
            return None
        if name not in self._bases or self._bases[name][0] is not shape:
            self._bases[name] = shape, basis_of(shape)
        return self._bases[name][1]

    def take_rounding(self, exact: Sequence[bytes], rounded: Sequence[bytes]) -> None:
        self._layout.take_rounding(exact, rounded if self._stamps is None else self._stamps.strip(rounded))

    def error_left(self, drift: Drift) -> float:
        return self._layout.error_left(drift)

    def unrest(self) -> float:
        return self._layout.unrest()

    def way_to_own_optimum(self) -> float:
        return self._layout.way_to_own_optimum()

    def parameters(self) -> dict[str, float]:
        return self._layout.parameters()

    def held(self) -> list[Held] | None:
        return self._layout.held()

    @property
    def metric(self) -> str:
        return self._layout.metric

    @property
    def work(self) -> Work:
        return self._past_work + self._layout.work

    @property
    def rejected(self) -> int:
        return self._past_rejected + self._layout.rejected + self._learner.rejected
