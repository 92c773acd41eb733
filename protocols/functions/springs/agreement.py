"""Springs on members that must all be equal. Their common value is a least squares fit."""

from __future__ import annotations

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.dense import fitted, inverse_of, largest, moved_by, triangle_of
from protocols.functions.springs.base import Springs, Sprung


class Agreement(Sprung):
    """It steps from its last answer, since the point of a member with a soft spring may lie far off."""

    def __init__(self, members: int, size: int) -> None:
        self._copies = np.arange(size) % (size // members)
        self._spread = np.eye(size // members)[self._copies]
        self._common: Vector | None = None

    def attach(self, springs: Springs) -> None:
        self.springs, stacked = springs, springs.rows.dot(self._spread)
        self._inverse = inverse_of(triangle_of(stacked))
        self._shares = stacked.dot(self._inverse)

    def move(self, x: Vector, stretch: Vector) -> Vector:
        start = x[: len(self._inverse)] if self._common is None else self._common
        pull = moved_by(stretch, self.springs.rows, start.take(self._copies), x)
        if not largest(pull) < 1e150:
            return np.full(len(x), np.nan)
        self._common = fitted(start, -1.0, self._inverse, self._shares, pull)
        return self._common.take(self._copies)

    def give(self, x: Vector, stretch: Vector, moved: Vector, turn: int) -> Vector:
        return self._shares.dot(self._shares.T)
