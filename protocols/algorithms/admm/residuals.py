"""The primal and dual residuals of ADMM, relative to the size of the variables around an agent.

    primal   ‖x − y‖ / ‖y‖            dual   ‖Δy‖ / (step · ‖u, curvature · y‖)

Under async they are summed over all rounds until each of the agent's cliques has moved.
"""

from __future__ import annotations

import math
from collections.abc import Collection

from protocols.termination import AMBIENT, BOUNDLESS, Progress, relative


class Residuals(Progress):
    """Every size and sum in it is squared, and summed over the agent's cliques."""

    def __init__(self) -> None:
        Progress.__init__(self)
        self.primal = self.change = self.dual = self.felt_size = 0.0
        """Of x − y, Δy, u and y, when all cliques had last moved. The last takes in the variables nearby."""
        self.restart()

    def restart(self) -> None:
        self.residual = self.movement = math.inf
        self._primal = self._change = 0.0
        self._unmoved: set[int] | None = None  # the cliques that the sums lack, if any round has been summed

    def set_steps(self, count: float, gamma: float, stiffness: float, curvature: float) -> None:
        """`stiffness` is one over the shorter of the x- and y-steps, for one clique."""
        self._count, self._gamma = count, gamma * gamma
        self._stiffness, self._curvature = stiffness * stiffness, curvature * curvature

    def measure(
        self, size: float, dual: float, primal: float, change: float, waiting: Collection[int], at_least: float
    ) -> bool:
        """Take in a round in which the `waiting` cliques stood still. True if that completes a move of all."""
        if not size + dual + primal < BOUNDLESS:
            self.diverged, self.residual = True, math.inf
            return False
        if size + primal > self.peak:
            self.peak = size + primal
        self.size = size / self._count
        self.felt_size, self.dual = size + AMBIENT * self._count * self.scale, dual
        self.movement = self._relative(primal, change, at_least)
        self._primal += primal
        self._change += change
        if waiting:
            self._unmoved = set(waiting) if self._unmoved is None else self._unmoved.intersection(waiting)
            if self._unmoved:
                self.residual = max(self.residual, self.movement)
                return False
        self.primal, self.change = self._primal, self._change
        self._primal, self._change, self._unmoved = 0.0, 0.0, None
        self.residual = self._relative(self.primal, self.change, at_least)
        return True

    def _relative(self, primal: float, change: float, at_least: float) -> float:
        """The greater of the two. The floors keep them finite where the answer or the duals are zero."""
        size, dual, gamma = self.felt_size, self.dual, self._gamma
        dual_residual = relative(change * self._stiffness, dual + self._curvature * size, gamma * self.peak)
        return max(relative(primal, size, self.peak + dual / gamma), dual_residual, at_least)
