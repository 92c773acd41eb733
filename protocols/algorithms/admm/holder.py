"""What `hosted` and `replicated` share: a member that holds some cliques whole, and acts on pulls."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from protocols.algorithms.admm.clique_steps import OFFER_EXTRA, PULL_EXTRA, AgentWise, CliqueWise
from protocols.algorithms.admm.weighing import Weighing
from protocols.functions.base import Vector
from protocols.problem import Clique
from protocols.problem.shift import Shift
from protocols.problem.view import View
from protocols.report import Held
from protocols.wire.frames import Frame


class Holder(Weighing):
    """A member that holds some cliques whole, and takes its pulls from whoever holds each."""

    whole: dict[int, AgentWise | CliqueWise]
    """By row."""

    def holds(self, clique: Clique) -> bool:
        raise NotImplementedError

    def arrange(self, view: View) -> None:
        """A clique that was held before keeps its y and u."""
        kind, first = CliqueWise if self.settings.general else AgentWise, not self.cliques
        former = {} if first else {state.terms.clique: state for state in self.whole.values()}
        super().arrange(view)
        self._every = [kind(terms, view, self.settings) for terms in self.terms]
        self.whole = {row: state for row, state in enumerate(self._every) if self.holds(state.terms.clique)}
        for state in self.whole.values():
            old = former.get(state.terms.clique)
            if old and old.y.shape == state.y.shape and old.u.shape == state.u.shape:
                state.y, state.u = old.y, old.u
        for row, state in self.whole.items() if self.settings.holds and not self.settings.general else ():
            if len(state.terms.clique) == 1:
                state.y, state.u = self.y[row].copy(), self.u[row].copy()
        self._clique_residuals = [0.0] * len(view.cliques)  # under Theorem 1, each clique's own
        self.slots = [clique.index(self.name) for clique in view.cliques]
        if self.settings.general:
            # Before any exchange, every member can work out the pull of a clique that is still at zero.
            pulls = [state.pull(slot) for state, slot in zip(self._every, self.slots, strict=True)]
            self.gammas, self.cliques_weigh = np.array([pull[-2] for pull in pulls]), True
            if first:
                self.y[:] = [self.x + pull[: len(self.x)] for pull in pulls]
            self.choose_steps()

    def recouple(self, view: View) -> bool:
        if fits := super().recouple(view):
            for state, terms in zip(self._every, self.terms, strict=True):
                state.recouple(terms)
        return fits

    def shift(self, shift: Shift) -> None:
        """Under Theorem 1, nothing says what time an entry of y or a row is for, so those stay."""
        super().shift(shift)
        for state in () if self.settings.general else self.whole.values():
            blocks = state.terms.blocks()
            state.y = np.concatenate([shift(state.y[block]) for block in blocks])
            state.u = np.concatenate([shift.prices(state.u[block]) for block in blocks])

    def _dual_violation(self) -> tuple[str, str] | None:
        if not self.settings.general:
            return super()._dual_violation()
        broken = (state.violation(self.phi) for state in self._every if isinstance(state, CliqueWise))
        return next(filter(None, broken), None)

    def convert_dual(self, row: int, conversion: Vector) -> None:
        super().convert_dual(row, conversion)
        if state := self.whole.get(row):
            state.u = (state.u.reshape(-1, len(conversion)) @ conversion.T).ravel()

    def offer(self) -> Vector:
        return np.concatenate((self.x, (self.gamma, self.beta, self.phi, self.relaxation)))

    def take_pulls(self, pulls: Sequence[Vector | None], heard: list[Frame]) -> bool:
        """End the round with each clique's pull, or None for one that has not come."""
        size = len(self.x)
        waiting = [row for row, pull in enumerate(pulls) if pull is None]
        if len(waiting) == len(pulls) and not self.in_order:
            return False
        for row, pull in enumerate(pulls):
            if pull is None:
                self.gap[row] = self.move[row] = 0.0
                continue
            self.gap[row], self.move[row] = self.x - pull[:size], pull[:size] - self.y[row]
            self.y[row], self.u[row] = pull[:size], pull[size:-PULL_EXTRA]
            self._clique_residuals[row] = pull[-1]
            if self.cliques_weigh and 0 < pull[-2] < math.inf:
                self.gammas[row] = pull[-2]
        if self.cliques_weigh:
            self.choose_steps()
        return self.end_round(heard, waiting, max(self._clique_residuals))

    def held(self) -> list[Held] | None:
        if not (self.settings.general and self.cliques):
            return super().held()
        return [Held(s.terms.clique, s.y.tobytes(), s.u.tobytes()) for s in self.whole.values()]


def is_usable(offer: Vector) -> bool:
    """Whether its parameters are positive."""
    return min(offer[-OFFER_EXTRA:].tolist()) > 0
