"""How large an agent's variables and its errors are under matrices, which may hide some directions from any norm.

The residuals are in the matrices' norms. All that checks them is by the cost's own curvatures, which hide none.
"""

from __future__ import annotations

from math import inf

import numpy as np

from protocols.algorithms.admm.penalty.matrix_kernels import (
    clique_squares,
    follow_x,
    force_of_moves,
    force_of_x,
    lengths_in_units,
    reach_of_prices,
    sizes_of_x,
)
from protocols.algorithms.admm.penalty.weight import Weight, roots_of
from protocols.algorithms.admm.residuals import Residuals
from protocols.functions.base import ROUNDING, Vector
from protocols.functions.program import Places
from protocols.functions.springs.entrywise import SLACK
from protocols.kernels import sqrt
from protocols.termination import AMBIENT, Drift

_LAST_DIGITS = 3e-13  # of x: no residual need be less
_PAST = 1e-6  # of the largest that an entry's square has been: what stands in for it when it goes to zero
_WOUND, _FIRST_ROUNDS = 1e6, 8  # times the strain of so many
_LAGGING = 100.0  # times the other errors: a force that firm matrices have yet to balance in the usual course
_THAW = 1e4  # by which matrices fall once they have frozen x


class Gauge:
    def __init__(self, tolerance: float) -> None:
        self._floor = min(_LAST_DIGITS / (tolerance or _LAST_DIGITS), 1.0) ** 2
        self._visible, self._thaw_to, self._gross = sqrt(tolerance) / 100, inf, 0.0
        self._first_strains: list[float] = []
        self._past = self.curvatures = self._units = np.zeros(0)
        self._has_scale = False
        self.shows_gap = False
        """Whether x − y is too wide to end with, though the residual is small."""
        self.hides_gap = False
        """Whether it is also wide beside x itself."""

    def measure_by(self, curvatures: Vector, has_scale: bool) -> None:
        """It `has_scale` if they are the costs' own, and not a guess."""
        self.curvatures, self._units, self._has_scale = curvatures, np.sqrt(curvatures), has_scale

    def arrange(self, state: Vector, entries: list[Places], weights: list[Weight], private: Places) -> None:
        self._state, self._y, self._private = state, state[0], private
        self._entries, self._weights = entries, weights
        self.squares = np.zeros((len(entries), 4))
        """The squared norms of each clique's part of the state."""
        self._past = self._past if len(self._past) else np.zeros(state.shape[2])

    def take_step(self, x: Vector, counted: Vector, pulls: Vector) -> None:
        """`counted` is 1 for the entries whose past says how large they may be, and 0 for a total's prices."""
        self._x, self._counted, self._pulls = x, counted, pulls
        follow_x(self._y, self._private, x, counted, self._past, _PAST)

    def measure(self) -> tuple[float, ...]:
        """The squared norms of the state. That of y counts for no more than that of the duals, which has no origin."""
        size, dual, primal, change = clique_squares(self.squares, roots_of(self._weights), self._entries, self._state)
        self.bulk, extent, held, self._gross, strain = self._sizes()
        self.own_size = held + self._floor * self._gross if self._has_scale else 0.0
        """The same by the curvatures. A total's prices count apart, so that its transfers hold nothing at no price."""
        if self.bulk <= self._thaw_to:
            self._thaw_to = inf
        if len(self._first_strains) < _FIRST_ROUNDS:
            self._first_strains.append(strain)
        return min(size, dual) + self._floor * extent, dual, primal, change

    def _sizes(self) -> tuple[float, float, float, float, float]:
        return sizes_of_x(self._x, self._state, self._counted, self._past, self._pulls, SLACK, self.curvatures)

    def _extent(self) -> Vector:
        return np.maximum(self._past, self._counted * self._x * self._x)

    def bulk_of(self, row: int) -> float:
        """The squared size of x by the diagonal of one clique's matrix."""
        return float(np.square(self._weights[row].root.sizes).dot(self._extent()[self._entries[row]]))

    def is_wound_up(self) -> bool:
        """Whether its duals and gaps have outgrown those of its first rounds, or x itself. Bounds would hide that.

        A total's duals are transfers, which may pass through an agent whose own x is zero.
        """
        if not (self._first_strains and self._has_scale):
            return False
        own = self._gross if self._counted.all() else inf
        return not self._sizes()[4] <= _WOUND * min(max(self._first_strains), own)

    def is_frozen(self) -> bool:
        """Whether the matrices are so firm that the rounding of x hides the duals. Then x stays, wherever it is."""
        return self._thaw_to < inf

    def error_left(self, x: Vector, residuals: Residuals, drift: Drift) -> float:
        units = self._units
        length, duals, gap = lengths_in_units(x, self._state, units)
        # Where features are nearly dependent, the prices move x much farther than its own curvatures say.
        reach = reach_of_prices([weight.first.values for weight in self._weights], self._entries, self._state, units)
        size = max(residuals.extent(), min(reach, length))
        if not self._has_scale:  # it goes by the costs nearby at its own duals, or else to its last digits
            priced, extent = AMBIENT * residuals.scale / (duals + 1e-300), self.curvatures.dot(self._extent())
            size = max(min(priced, length), sqrt(self._floor * extent + 1e-300))
            if not length:  # at a bound of zero it has no digits, but only its past, if that
                size = sqrt(extent) or priced or inf
        hidden = self._hidden_force(units) / max(size, duals)
        self._thaw_to = self.bulk / _THAW if hidden > self._visible else inf
        self.shows_gap = gap > self._visible * size
        self.hides_gap = gap > 100 * self._visible * max(size, sqrt(self._gross))
        return max(drift.left(units) / size, gap / size, hidden)

    def _hidden_force(self, units: Vector) -> float:
        """The force that is out of balance may be large, and yet move x too little to see, or not at all."""
        seen = force_of_moves(roots_of(self._weights), self._entries, self._state, units)
        return max(seen / _LAGGING, ROUNDING * force_of_x(self._x, self._past, self._pulls, SLACK, self.curvatures))
