"""The geometry of a program's cones: how far a slack lies outside them, and the projection on their duals."""

from __future__ import annotations

import math

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.program import Cone, Mask, Places, Program


class DualCones:
    """The dual of the zero cone is everything. The nonnegative and second-order cones are their own."""

    def __init__(self, program: Program) -> None:
        self.floor = np.where(program.rows_in("nonnegative"), 0.0, -np.inf)
        self._linear = np.flatnonzero(program.rows_in("zero", "nonnegative"))
        starts: dict[int, list[int]] = {}
        self._equal, self._others = program.rows_in("zero"), []
        row, exponential = 0, []
        for cone in program.cones:
            if cone.kind == "second-order":
                starts.setdefault(cone.rows, []).append(row)
            elif cone.kind == "exponential":
                exponential.append(row)
            elif cone.kind in ("power", "semidefinite"):
                self._others.append((cone, slice(row, row + cone.rows)))
            row += cone.rows
        self._exponential = np.add.outer(np.array(exponential, np.intp), np.arange(3))
        self._round = [np.add.outer(first, np.arange(size)) for size, first in starts.items()]
        """The rows of the second-order cones, in one table for each size."""
        self.are_known = len(self._linear) + sum(rows.size for rows in self._round) == program.rows
        self.widths = np.ones(program.rows)
        """How many entries each row of the projection's derivative has."""
        for rows in self._round:
            self.widths[rows] = rows.shape[1]

    def outside(self, slack: Vector) -> Vector:
        """For each row, about how far its cone's slack is from that cone."""
        result = np.where(self._equal, np.abs(slack), -slack)
        for rows in self._round:
            height, length, _ = _polar(slack[rows])
            result[rows] = length - height
        if self._exponential.size:
            result[self._exponential] = _outside_exponential(*slack[self._exponential].T)[:, None]
        for cone, span in self._others:
            result[span] = _outside(cone, slack[span])
        return np.maximum(result, 0.0)

    def active(self, point: Vector) -> Mask:
        """The rows whose cone does not project this point to zero."""
        result = point > self.floor
        for rows in self._round:
            height, length, _ = _polar(point[rows])
            result[rows] = length > -height
        return result

    def miss(self, multipliers: Vector, slack: Vector) -> Vector:
        """λ − Π(λ − s) on the second-order cones' rows."""
        result, point = slack.copy(), multipliers - slack
        for rows in self._round:
            height, length, direction = _polar(point[rows])
            rim = np.maximum(height + length, 0.0) / 2 * np.column_stack((np.ones(len(rows)), direction))
            result[rows] = np.where(length <= height, slack[rows], multipliers[rows] - rim)
        return result

    def pattern(self) -> tuple[Places, Places]:
        """The rows and columns of the entries that `derivative` gives."""
        down = [rows.repeat(rows.shape[1]) for rows in self._round]
        across = [np.tile(rows, rows.shape[1]).ravel() for rows in self._round]
        return np.concatenate([self._linear, *down]), np.concatenate([self._linear, *across])

    def derivative(self, point: Vector) -> Vector:
        values = [1.0 * (point > self.floor)[self._linear]]
        for rows in self._round:
            height, length, direction = _polar(point[rows])
            size, on_rim = rows.shape[1], np.abs(height) < length
            ratio = (height / np.where(on_rim, length, np.inf))[:, :, None]
            blocks = np.empty((len(rows), size, size))
            blocks[:, 0, 0], blocks[:, 0, 1:], blocks[:, 1:, 0] = 1.0, direction, direction
            blocks[:, 1:, 1:] = (1.0 + ratio) * np.eye(size - 1) - ratio * direction[:, :, None] * direction[:, None]
            inside = (length <= height)[:, :, None] * np.eye(size)
            values.append(np.where(on_rim[:, :, None], blocks / 2, inside).ravel())
        return np.concatenate(values)


def _polar(points: Vector) -> tuple[Vector, Vector, Vector]:
    """Each row's first entry, and the length and direction of the rest."""
    length = np.linalg.norm(points[:, 1:], axis=1, keepdims=True)
    return points[:, :1], length, points[:, 1:] / np.where(length, length, 1.0)


def _outside_exponential(a: Vector, b: Vector, c: Vector) -> Vector:
    """The cone is b exp(a / b) ≤ c. The shortest of three ways to it: along c, along a, and to its edge at b = 0."""
    with np.errstate(all="ignore"):
        ways = np.where(b > 0.0, np.fmin(b * np.exp(a / b) - c, a - b * np.log(c / b)), np.inf)
    return np.minimum(ways, np.maximum(np.maximum(a, np.abs(b)), -c))


def _outside(cone: Cone, slack: Vector) -> float:
    if cone.kind == "power":
        powers = cone.powers if len(cone.powers) > 1 else (cone.powers[0], 1.0 - cone.powers[0])
        return float(max(-slack[:-1].min(), abs(slack[-1]) - np.prod(np.maximum(slack[:-1], 0.0) ** powers)))
    size = math.isqrt(2 * cone.rows)
    matrix, (down, across) = np.zeros((size, size)), np.tril_indices(size)
    matrix[down, across] = np.where(down == across, slack, slack / math.sqrt(2.0))
    return -float(np.linalg.eigvalsh(matrix)[0])
