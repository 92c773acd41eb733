"""Functions of a clique's vectors end to end, one block for each member."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.functions import arguments
from protocols.functions.base import Function, Vector
from protocols.functions.batches import Batch, batch_of
from protocols.functions.loops import pair_gaps, share_moves
from protocols.functions.norms import soft_threshold
from protocols.functions.quadratic import LeastSquares

_PASSED_ON = ("prox", "weighted_prox", "gradient")


class Consensus(Function):
    """All `members` blocks are equal, at a cost of l1 · ‖the common block‖₁.

    The weighted prox takes the mean weighted by 1/β_j, and shrinks it with the step 1 / Σ 1/β_j.
    """

    def __init__(self, members: int, l1: float = 0.0) -> None:
        self.members = arguments.count("Consensus: members", members)
        self.l1 = arguments.non_negative("Consensus: l1", l1)

    def value(self, x: Vector) -> float:
        return self.l1 * float(np.abs(self._blocks(x).sum(axis=0)).sum()) / self.members

    def prox(self, v: Vector, step: float) -> Vector:
        return self._repeat(self._blocks(v).sum(axis=0) / self.members, step / self.members)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        step = 1.0 / self._blocks(1.0 / steps).sum(axis=0)
        return self._repeat(self._blocks(v / steps).sum(axis=0) * step, step)

    def _repeat(self, mean: Vector, step: Vector | float) -> Vector:
        common = soft_threshold(mean, self.l1 * step) if self.l1 else mean
        return np.concatenate((common,) * self.members)

    def _blocks(self, x: NDArray[Any]) -> NDArray[Any]:
        if len(x) % self.members:
            raise ValueError(f"Consensus: {len(x)} numbers do not split among {self.members} equal members.")
        return x.reshape(self.members, -1)


class Difference(Function):
    """inner(y_i − y_j), on a clique of two members.

    The difference takes inner's prox with the step β_i + β_j, and the two share that move as β_i : β_j.
    """

    def __init__(self, inner: Function) -> None:
        if not isinstance(inner, Function):
            raise ValueError(f"Difference: inner must be a Function, not {type(inner).__name__}.")
        self.inner = inner
        self.size = None if inner.size is None else 2 * inner.size
        self.smoothness = None if inner.smoothness is None else 2.0 * inner.smoothness
        self.curvature = inner.curvature

    def offers(self, method: str) -> bool:
        return method in _PASSED_ON and self.inner.offers("prox" if method == "weighted_prox" else method)

    def value(self, x: Vector) -> float:
        return self.inner.value(_gap(x))

    def gradient(self, x: Vector) -> Vector:
        slope = self.inner.gradient(_gap(x))
        return np.concatenate((slope, -slope))

    def prox(self, v: Vector, step: float) -> Vector:
        return self._share_move(v, step, step)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        if np.shape(steps) != v.shape or not np.min(steps) >= 0.0:
            raise ValueError(f"Difference: give one step for each of the {len(v)} entries, and none below 0.")
        return self._share_move(v, *np.reshape(steps, (2, -1)))

    @classmethod
    def batch(cls, functions: Sequence[Difference]) -> Batch | None:
        if (inner := batch_of([function.inner for function in functions])) is None:
            return None
        return lambda points, steps: share_moves(points, steps, inner(*pair_gaps(points, steps)))

    def _share_move(self, v: Vector, first: Vector | float, second: Vector | float) -> Vector:
        gap, step = _gap(v), first + second
        if isinstance(step, int | float):
            wanted = self.inner.prox(gap.copy(), step)
        else:
            wanted = _prox_by_entry(self.inner, gap.copy(), step.copy())
        moved = v[: len(gap)] + (wanted - gap) * (first / step)
        return np.concatenate((moved, moved - wanted))


def _prox_by_entry(f: Function, v: Vector, steps: Vector) -> Vector:
    """With only a plain prox, what the shorter steps add to the longest becomes a term of its own."""
    shortest, longest = steps.item(steps.argmin()), steps.item(steps.argmax())
    if not 0.0 < shortest <= longest < math.inf:
        raise ValueError("Difference: the steps must be finite, and above 0 for one member in each entry.")
    if longest == shortest:
        return f.prox(v, longest)
    if f.offers("weighted_prox"):
        return f.weighted_prox(v, steps)
    roots = np.sqrt(1.0 / steps - 1.0 / longest)
    return (f + LeastSquares(np.diag(roots), roots * v)).prox(v, longest)


def half_of(size: int) -> int:
    if size % 2:
        raise ValueError(f"Difference: {size} numbers do not split between two equal members.")
    return size // 2


def _gap(x: Vector) -> Vector:
    half = half_of(len(x))
    return x[:half] - x[half:]
