"""A program's rows by the kind of their cones, and how far a slack lies outside those."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.complementarity import CURVED, lengths
from protocols.functions.program import Cone, Kind, Places, Program


class Cones:
    def __init__(self, program: Program, M: Any) -> None:
        self.each, self.groups = tuple(program.cones), program.groups
        self.equal, self.linear = program.rows_in("zero"), program.rows_in("zero", "nonnegative")
        starts: dict[tuple[Kind, int], list[int]] = {}
        self.others: list[tuple[Cone, slice]] = []
        """The curved cones for which Newton's method has no equations."""
        row = 0
        for cone in program.cones:
            if cone.kind in CURVED:
                starts.setdefault((cone.kind, cone.rows), []).append(row)
            elif not self.linear[row]:
                self.others.append((cone, slice(row, row + cone.rows)))
            row += cone.rows
        self.tables: list[tuple[Kind, Places]] = [
            (kind, np.add.outer(first, np.arange(size))) for (kind, size), first in starts.items()
        ]
        """The rows of the rest, in one table for each kind and size."""
        self.exponential = np.array(starts.get(("exponential", 3), []), np.intp)
        """The first row of each."""
        heads = [row for (kind, size), first in starts.items() if kind == "second-order" and size > 2 for row in first]
        self.rotated = _rotated(M, program.c, np.array(heads, np.intp))
        """The first row of each second-order cone that begins with (p + m) / 2 and (p − m) / 2, to say p m ≥ r²."""

    def outside(self, slack: Vector) -> Vector:
        """For each row, about how far its cone's slack is from that cone."""
        result = np.where(self.equal, np.abs(slack), -slack)
        for kind, rows in self.tables:
            if kind == "exponential":
                result[rows] = _outside_exponential(*slack[rows].T)[:, None]
            else:
                result[rows] = lengths(slack[rows[:, 1:]]) - slack[rows[:, :1]]
        for cone, span in self.others:
            result[span] = _outside(cone, slack[span])
        return np.maximum(result, 0.0)


def _rotated(M: Any, c: Vector, heads: Places) -> Places:
    """It shows in a term that cancels from the sum or the difference of the first two rows."""
    if not len(heads):
        return heads
    rows = M.tocsr()
    first, second = abs(rows[heads]), abs(rows[heads + 1])
    cancels = (first - second).getnnz(axis=1) < (first + second).getnnz(axis=1)
    return heads[cancels | ((np.abs(c[heads]) == np.abs(c[heads + 1])) & (c[heads] != 0.0))]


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
