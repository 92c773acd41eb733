"""The nearest point that meets some equations, accurate in each entry however the entries' units and steps differ."""

from __future__ import annotations

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.elimination import Echelon, have_drifted


class Projection:
    """Equations that depend on earlier ones are left out."""

    def __init__(self, matrix: Vector, right: Vector, steps: Vector) -> None:
        self._matrix, self._right = matrix, right
        self.echelon = Echelon(matrix, right, steps)
        self._steps: Vector | None = None

    def nearest(self, v: Vector, steps: Vector) -> Vector:
        """argmin of Σ (x_k − v_k)² / steps_k."""
        if self._steps is None or (steps != self._steps).any():
            self._factor(steps)
        form, x = self.echelon, v.copy()
        free = v[form.free]
        x[form.free] = free = free - (v[form.basic] + form.G @ free - form.offsets) @ self._gain
        x[form.basic] = form.offsets - form.G @ free
        return x

    def _factor(self, steps: Vector) -> None:
        """Over the steps' roots, no entry of G is large. So I + G Gᵀ is well conditioned."""
        if have_drifted(self.echelon.steps, steps):
            self.echelon = Echelon(self._matrix, self._right, steps)
        form, self._steps = self.echelon, steps.copy()
        basic, free = np.sqrt(steps[form.basic])[:, None], np.sqrt(steps[form.free])
        G = form.G * free / basic
        self._gain = np.linalg.solve(np.eye(len(G)) + G @ G.T, G) * free / basic
