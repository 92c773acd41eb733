"""One member's matrix Γ = RᵀR in one clique, and the rule that moves it.

K_f and K_g are the Jacobians of the x- and y-steps by their linear terms. On the member's own slice, a move is

    E = I − R (K_f + K_g) Rᵀ, less its trace       Γ rises where both sides are stiff, and falls where both are free
    e = ¼ clip(log(P / S), ±4)                     P and S are running shares of ‖R (x − y)‖² and ‖R Δy‖²
    R ← exp(η (E + e I) / 2) R

On quadratics F and G, E is the gradient step on log det(F + Γ) + log det(G + Γ) − log det Γ, whose least value makes
the product of the iteration's rates largest. Its trace drifts on graphs with cycles, so the level follows the
residuals. Nothing in it depends on units.
"""

from __future__ import annotations

import numpy as np

from protocols.algorithms.admm.penalty.matrix_kernels import bounded, turned
from protocols.algorithms.admm.penalty.root import Root
from protocols.functions.base import Vector
from protocols.functions.springs.base import Form
from protocols.kernels import exp, log

TUNING_ROUNDS = 3000

_SPAN, _FALL = 50.0, 1.2  # η = 2 / (1 + k / 50)^1.2 for each round k, and at most 2 for one move
_MEMORY, _MOST_IMBALANCE = 0.7, 4.0
_PINNED, _CLOSING = 1e-10, 0.5  # of ‖R (x − y)‖²: a move of y that is none, and the most that a good round leaves
_NEAR = 4.0  # how far a number's root may go from its start, where a prox takes only the largest of several
_SLOWING, _LONGEST_PAUSE = 8, 4  # rounds, after which there is one more between two moves, and the most of those
_RANGE, _DEPTH = 1e9, 1e4  # how far R may go from its start, and how far down where that was the cost's own curvature
_FLATTEST = 3e4  # how much nearer to singular it may get. Rounding moves x by that many times more


class Weight:
    def __init__(self, start: Vector, form: Form, is_known: Vector) -> None:
        self.root, self.form, self.version = (root := Root(start)), form if len(start) > 1 else Form.NUMBER, 1
        self.first, self._has_shape, sizes = root, self.form > Form.NUMBER, root.sizes
        self._least, self._most = sizes / np.where(is_known, _DEPTH, _RANGE), sizes * _RANGE
        if form is Form.NUMBER and is_known.any():
            self._least, self._most = start / _NEAR, start * _NEAR
        self._flattest = np.abs(start.diagonal() if root.is_full else start) / sizes / _FLATTEST
        self.restart()

    def restart(self) -> None:
        self._rounds, self._primal, self._change, self._gap = 0, 0.0, 0.0, 0.0
        self._plan_move()

    def _plan_move(self) -> None:
        """Moves get rarer, so that steps reuse their factors, and matrices are seldom sent."""
        self._pause = min(1 + self._rounds // _SLOWING, _LONGEST_PAUSE)
        self._moves_at = self._rounds + self._pause if self._rounds < TUNING_ROUNDS and len(self._most) else -1

    def asks(self) -> bool:
        """Whether it moves after this round, and by the two Jacobians."""
        return self._rounds + 1 == self._moves_at and self._has_shape

    def learn(self, primal: float, change: float, gives: Vector | None, most: float = 1.0) -> None:
        """Take in a round: ‖R (x − y)‖², ‖R Δy‖², and R (K_f + K_g) Rᵀ or its diagonal if it asked.

        `most` bounds η / 2.
        """
        self._rounds += 1
        is_closing, self._gap = change <= _PINNED * primal and primal < _CLOSING * self._gap, primal
        if is_closing:  # with y held at a bound S stays zero, and the level would rise until the gap is rounding
            change = primal
        memory = self._memory()
        self._primal = memory * self._primal + primal / (primal + change)
        self._change = memory * self._change + change / (primal + change)
        if self._rounds == self._moves_at:
            gain = min(self._pause / (1.0 + self._rounds / _SPAN) ** _FALL, most)  # η / 2
            values = turned(self.root.values, level := gain * self._rise(), gain, gives)
            self._gap *= exp(2.0 * level)
            self.root, self.version = Root(bounded(values, self._least, self._most, self._flattest)), self.version + 1
            self._plan_move()

    def _memory(self) -> float:
        return _MEMORY

    def _rise(self) -> float:
        """e"""
        imbalance = log((self._primal + 1e-9) / (self._change + 1e-9))
        return min(max(imbalance / _MOST_IMBALANCE, -1.0), 1.0)


def roots_of(weights: list[Weight]) -> list[Vector]:
    roots = []
    for weight in weights:  # compiled, the variable of a comprehension has no type
        roots.append(weight.root.values)
    return roots
