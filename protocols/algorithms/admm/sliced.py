"""The `sliced` layout: each member holds its own u_li, and works out y_l for itself. Theorem 2's form only.

    x_i  ← prox of α_i f¹ at  x_i − α_i (∇f²(x_i) + Σ_l [u_li + γ_i (x_i − y_li)])     `step_x`
    w_li = y_li + β_i (u_li + γ_i (x_i − y_li) − [∇g²(y_l)]_i)                         `slices`, sent with 1/β_i
    y_l  ← argmin of  g¹(y) + Σ_j ‖y_j − w_lj‖² / (2 β_j)                              `step_y`
    u_li ← u_li + φ_i γ_i (x_i − y_li)                                                 `dual_step`

Each dual lives in one place, so every fixed point is optimal, however stale the messages were. Under async, a
clique waits until each member has answered its last move. With over-relaxation, w and u take r_i x + (1 − r_i) y for x.
"""

from __future__ import annotations

from collections.abc import Sequence, Set

import numpy as np

from protocols.algorithms.admm.batched import Batched, batch_for
from protocols.algorithms.admm.clique_rounds import CliqueRounds
from protocols.algorithms.admm.one_by_one import OneByOne
from protocols.algorithms.admm.stacked import Stacked
from protocols.algorithms.admm.weighing import Weighing
from protocols.algorithms.admm.y_step import YStep
from protocols.functions import Consensus
from protocols.kernels import dual_step, replace_y
from protocols.problem.view import View
from protocols.wire.frames import Frame
from protocols.wire.hook import FULL_BITS
from protocols.wire.variables import Runs

_NONE: Set[int] = frozenset()


class Sliced(Weighing):
    _cliques: YStep

    def write(self) -> Sequence[bytes]:
        self.step_x()
        payloads = self._cliques.slices(self)
        return payloads if self._rounds is None else self._rounds.tag(payloads)

    def read(self, payloads: Sequence[bytes | None], heard: list[Frame]) -> bool:
        rounds, behind = self._rounds, _NONE
        if rounds is not None:
            payloads, behind = rounds.untag(payloads)
        waiting = self._cliques.step_y(self, payloads, behind, self._new_y)
        if rounds is not None:
            self.news = rounds.count(waiting)
            if len(waiting) == len(self.cliques):
                return False
        dual_step(self.u, self.x, self.y, self._new_y, self.phi * self.gamma, self.relaxation, waiting)
        replace_y(self.y, self.gap, self.move, self.x, self._new_y, waiting)
        self.proxes += len(self.cliques) - len(waiting)
        return self.end_round(heard, waiting, 0.0)

    def arrange(self, view: View) -> None:
        former = self._cliques if self.cliques else None
        Weighing.arrange(self, view)
        self._new_y, self._rows = np.zeros_like(self.y), view.shared_rows()
        self._cliques = self._y_step_for(view, former)

    def recouple(self, view: View) -> bool:
        if fits := Weighing.recouple(self, view):
            self._cliques = self._y_step_for(view, self._cliques)
        return fits

    def _y_step_for(self, view: View, former: YStep | None) -> YStep:
        if all(type(t.rough) is Consensus and not t.smooth and len(set(t.dimensions)) == 1 for t in self.terms):
            return Stacked(self.terms, len(self.x), self._rows)
        if batch := batch_for(self.terms):
            return Batched(self, view, batch)
        return OneByOne(self, view, former.whole_y if isinstance(former, OneByOne) else {})

    def begin_epoch(self, epoch: int) -> None:
        if self.settings.bits < FULL_BITS:
            # A new γ moves w even at the optimum, and the rounding of that move must stay below the residual.
            self.stride = 2.0**self.settings.bits / 16
        self._rounds = None if self.in_order else CliqueRounds(self._rows, len(self.cliques))
        self.news = None if self.in_order else [True] * len(self._rows)

    def variables(self, slot: int, outgoing: bool, count: int) -> Runs:
        return self._cliques.variables(slot, outgoing)
