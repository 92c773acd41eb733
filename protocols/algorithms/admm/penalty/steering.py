"""What steers the level of each of an agent's matrices in a round: its residuals, unless rounding has the say."""

from __future__ import annotations

import numpy as np

from protocols.algorithms.admm.penalty.gauge import Gauge
from protocols.algorithms.admm.penalty.matrix_kernels import follow_trend
from protocols.algorithms.admm.penalty.root import Root
from protocols.functions.base import Vector
from protocols.functions.program import Places

_NOISE = 1e-14  # of x and u: a residual that says nothing of the matrix
_LIMP = 1e6  # times the square of x: past it, Γ⁻¹ u swamps x in w
_TREND = 0.7  # the share of a trend that is carried into the next round
_LASTING = 10.0  # by which the trend of x − y must outweigh that of Δy, to call for a firmer matrix by itself
_FIRMER, _SOFTER = (1.0, 0.0), (0.0, 1.0)


class Steering:
    def __init__(self, gauge: Gauge, state: Vector, entries: list[Places], in_order: bool) -> None:
        self._gauge, self._squares, self._state, self._entries = gauge, gauge.squares, state, entries
        self._trends = [] if in_order else [np.zeros((2, len(each))) for each in entries]

    def residuals(self, row: int, root: Root) -> tuple[float, float] | None:
        """‖R (x − y)‖² and ‖R Δy‖² of a clique that has moved, or what stands in for them. None if its matrix rests."""
        gauge = self._gauge
        size, dual = self._squares[row, 0], self._squares[row, 1]
        primal, change = self._squares[row, 2], self._squares[row, 3]
        if self._trends:  # on stale values y swings to and fro, which would call for an ever smaller matrix
            gap, move = follow_trend(root.values, self._entries[row], self._state, row, self._trends[row], _TREND)
            change = min(change, primal * _LASTING * move / gap) if gap else change
        if gauge.is_frozen():
            return _SOFTER
        if dual > _LIMP * size and dual > _LIMP * gauge.bulk_of(row) > 0.0:
            return _FIRMER
        if primal + change > _NOISE * _NOISE * (gauge.bulk + dual):
            return primal, change
        return _FIRMER if gauge.shows_gap else None
