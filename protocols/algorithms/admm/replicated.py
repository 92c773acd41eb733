"""The `replicated` layout, as in the paper: members send x_i, and each repeats every clique's y- and u-steps.

The copies stay equal only while all see the same x. In lockstep they do, and after a change of graph an epoch
opens with one exchange in which each clique's first member hands its copy to the others. On stale values the
copies drift apart and never meet again.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from protocols.algorithms.admm.clique_steps import OFFER_EXTRA
from protocols.algorithms.admm.holder import Holder, is_usable
from protocols.algorithms.admm.penalty.matrix import MatrixPenalty
from protocols.problem import Clique
from protocols.problem.view import View
from protocols.wire.frames import Frame
from protocols.wire.variables import Runs


class Replicated(Holder):
    def holds(self, clique: Clique) -> bool:
        return True

    def arrange(self, view: View) -> None:
        super().arrange(view)
        self._neighbours = view.neighbours
        self._sizes = [view.profiles[name].dimension + OFFER_EXTRA for name in view.neighbours]

    def begin_epoch(self, epoch: int) -> None:
        self._aligning = epoch > 0 and self.in_order
        if isinstance(self.penalty, MatrixPenalty):
            self.penalty.forget()  # the copies must stay equal, and a member that has restarted lacks the former ones

    def write(self) -> list[bytes]:
        if self._aligning:
            copies: dict[str, list[bytes]] = {name: [] for name in self._neighbours}
            for state in self.whole.values():
                first, *others = state.terms.clique
                for name in others if first == self.name else ():
                    copies[name].append(state.save().tobytes())
            return [b"".join(copies[name]) for name in self._neighbours]
        self.step_x()
        self._offer = self.offer()
        return [self._offer.tobytes()] * len(self._neighbours)

    def read(self, payloads: Sequence[bytes | None], heard: list[Frame]) -> bool:
        if self._aligning:
            self._align(payloads)
            return False
        offers = zip(self._neighbours, self.numbers(payloads, self._sizes), strict=True)
        offered = {name: offer for name, offer in offers if offer is not None and is_usable(offer)}
        offered[self.name] = self._offer
        pulls = []
        for state, slot in zip(self.whole.values(), self.slots, strict=True):
            complete = all(name in offered for name in state.terms.clique)
            if complete:
                state.update([offered[name] for name in state.terms.clique])
                self.proxes += 1
            elif self.in_order and not self.penalty.share.shift:
                # The member that is missing starts its copy from zero, to take up matrices.
                state.y, state.u = np.zeros_like(state.y), np.zeros_like(state.u)
            pulls.append(state.pull(slot) if complete else None)
        return self.take_pulls(pulls, heard)

    def _align(self, payloads: Sequence[bytes | None]) -> None:
        self._aligning = False
        led = [state for state in self.whole.values() if state.terms.clique[0] != self.name]
        sizes = dict.fromkeys(self._neighbours, 0)
        places = []
        for state in led:
            first = state.terms.clique[0]
            start, sizes[first] = sizes[first], sizes[first] + len(state.save())
            places.append(slice(start, sizes[first]))
        offered = dict(zip(self._neighbours, self.numbers(payloads, list(sizes.values())), strict=True))
        for state, place in zip(led, places, strict=True):
            if (numbers := offered[state.terms.clique[0]]) is not None:
                state.load(numbers[place])

    def variables(self, slot: int, outgoing: bool, count: int) -> Runs:
        """The copies that open an epoch are left alone, since they must be equal to the bit."""
        return () if self._aligning else ((0, len(self.x) if outgoing else self._sizes[slot] - OFFER_EXTRA),)

    def take_rounding(self, exact: Sequence[bytes], rounded: Sequence[bytes]) -> None:
        """Its own copies must move on the x that the others get."""
        if rounded and not self._aligning:
            self._offer = np.frombuffer(rounded[0], count=len(self._offer))
