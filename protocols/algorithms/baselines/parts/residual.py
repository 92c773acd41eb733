"""The relative residual that a baseline stops on."""

from __future__ import annotations

from protocols.functions.base import Vector
from protocols.termination import relative

_SHORTEST = 1e-4  # of a full step. Any shorter would magnify rounding past the tolerance


class Residual:
    def __init__(self, step: float = 1.0, curvature: float = 1.0) -> None:
        """A short step makes x move little even far from the optimum, so moves are measured in full steps."""
        self._full_step = max(min(step * curvature, 1.0) or 1.0, _SHORTEST)
        self._peak = 0.0

    def of(self, x: Vector, state: Vector, move: Vector, gap: float = 0.0) -> float:
        """`state` has the variables that made this `move`. Under l1 they go on while x rests at zero."""
        size = squared(x)
        self._peak = max(self._peak, size if state is x else squared(state))
        return relative(squared(move) / (self._full_step * self._full_step) + gap, size, self._peak)


def squared(numbers: Vector) -> float:
    flat = numbers if numbers.ndim == 1 else numbers.ravel()
    return float(flat.dot(flat))
