"""A function whose entries are pulled by springs: the prox under a matrix, as a step from the present point."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import lru_cache, partial

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.dense import block_rows
from protocols.functions.program import Places

PROBES = 4  # proxes, for one estimate of a diagonal
_NUDGE, _SEEN = 1e-3, 1e-9  # of the springs' stretch, and of x: a probe's size


class Form(IntEnum):
    """The kind of matrix under which a step is exact. Under a richer one it is a safe step, and no more."""

    NUMBER = 0
    DIAGONAL = 1
    FULL = 2


class Springs:
    """Blocks of rows, each an invertible root on some entries of x. A vector stands for a diagonal root."""

    def __init__(self, blocks: Sequence[tuple[Places, Vector]], size: int) -> None:
        self.blocks, self.size, self.is_diagonal = blocks, size, True
        self._rows: Vector | None = None
        for _, root in blocks:
            self.is_diagonal &= root.ndim == 1
        if self.is_diagonal:
            self._entries, self._roots = map(np.concatenate, zip((np.arange(0), np.zeros(0)), *blocks, strict=True))
            self.pulls = self.force(self._roots)
            """The diagonal of rowsᵀ rows."""
        else:
            self._rows, self.pulls = block_rows(blocks, size)

    @property
    def rows(self) -> Vector:
        if self._rows is None:
            self._rows = block_rows(self.blocks, self.size)[0]
        return self._rows

    def stretch(self, move: Vector) -> Vector:
        return self._roots * move[self._entries] if self.is_diagonal else self.rows.dot(move)

    def force(self, stretch: Vector) -> Vector:
        if self.is_diagonal:
            return np.asarray(np.bincount(self._entries, self._roots * stretch, self.size), float)
        return stretch.dot(self.rows)


class Sprung:
    """`move` gives the z that minimises f(z) + ½ ‖rows (z − x) + stretch‖². Entries that no row names are free."""

    form = Form.FULL

    @property
    def is_exact(self) -> bool:
        """Whether a move under the present springs reaches the minimiser, wherever it starts."""
        return True

    def attach(self, springs: Springs) -> None:
        self.springs = springs

    def move(self, x: Vector, stretch: Vector) -> Vector:
        raise NotImplementedError

    def give(self, x: Vector, stretch: Vector, moved: Vector, turn: int) -> Vector:
        """How the last move yields to the stretch: rows K rowsᵀ, which is 0 where f is stiff and 1 where it is free.

        It may give the diagonal alone. This takes differences, and then the error changes with the `turn`.
        """
        springs, count = self.springs, len(stretch)
        nudge = _NUDGE * np.abs(stretch).max() + _SEEN * np.sqrt((springs.pulls * moved * moved).max())
        if not 0.0 < nudge < math.inf:
            return np.full(count, 0.5)
        probes = _signs(count, turn % 64) if springs.is_diagonal and count > PROBES else np.eye(count)
        answers = np.array([springs.stretch(moved - self.move(x, stretch + nudge * each)) / nudge for each in probes])
        if springs.is_diagonal:
            return ((answers * probes).sum(axis=0) / np.abs(probes).sum(axis=0)).clip(-0.5, 1.5)
        return as_give(answers)

    def gives(self, x: Vector, stretch: Vector, moved: Vector, turn: int) -> Callable[[slice], Vector]:
        """The same for any block of the springs' rows, until the next move."""
        return partial(_block_of, self.give(x, stretch, moved, turn))


def _block_of(give: Vector, block: slice) -> Vector:
    return give[block] if give.ndim == 1 else give[block, block].copy()


def as_give(estimate: Vector) -> Vector:
    """The nearest symmetric matrix between 0 and 1."""
    values, vectors = np.linalg.eigh(estimate + estimate.T)
    return (vectors * (values / 2).clip(0.0, 1.0)) @ vectors.T


@lru_cache(256)
def _signs(count: int, turn: int) -> Vector:
    return np.random.default_rng(turn).choice((-1.0, 1.0), (PROBES, count))
