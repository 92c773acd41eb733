"""The lines of a step, each as a function. Here each is its formula, and `kernels.pyx` has the same as a loop.

On a few dozen numbers, a call to numpy costs ten times its arithmetic, so a compiled install takes the loops. The two
agree up to rounding. Arrays are C-ordered float64, but for `places`. Those of y and u have one row a clique.
Compiled modules take `exp`, `log` and `sqrt` from here, and then call C's own.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import accumulate
from math import exp as exp
from math import log as log
from math import sqrt as sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Places = NDArray[np.intp]


def coupling_step(x: Array, y: Array, u: Array, gammas: Array, alpha: float) -> Array:
    """x − α Σ_l [u_l + γ_l (x − y_l)]"""
    return x - alpha * (u.sum(axis=0) + gammas.dot(x - y))


def weighted_slices(out: Array, x: Array, y: Array, u: Array, gamma: float, beta: float) -> None:
    """w_l / β, for w_l = y_l + β (u_l + γ (x − y_l))"""
    out[...] = y / beta + u + gamma * (x - y)


def consensus_prox(out: Array, sums: Array, l1: Array) -> None:
    """y_l = (Σ_j w_lj / β_j, moved towards zero by l1) / Σ_j 1 / β_j. `sums` has the first sums, then the second."""
    rows, high = sums[: out.size].reshape(out.shape), l1[:, None]
    np.divide(rows - np.minimum(np.maximum(rows, -high), high), sums[out.size :, None], out)


def dual_step(
    u: Array, x: Array, y: Array, new_y: Array, step: float, relaxation: float, waiting: Collection[int]
) -> None:
    """u_l ← u_l + φγ (r x + (1 − r) y_l − new y_l), but in the waiting rows. The paper has r = 1."""
    moving = _all_but(waiting, len(u))
    relaxed = x if relaxation == 1.0 else relaxation * x + (1.0 - relaxation) * y[moving]
    u[moving] += step * (relaxed - new_y[moving])


def replace_y(y: Array, gap: Array, move: Array, x: Array, new_y: Array, waiting: Collection[int]) -> None:
    """y_l ← new y_l, with gap = x − new y_l and move = new y_l − y_l. The waiting rows keep y, and have neither."""
    moving = _all_but(waiting, len(y))
    if waiting:
        gap[...] = move[...] = 0.0
    taken = new_y[moving]
    gap[moving], move[moving], y[moving] = x - taken, taken - y[moving], taken


def _all_but(rows: Collection[int], count: int) -> slice | list[int]:
    return [row for row in range(count) if row not in rows] if rows else slice(None)


def fill(out: Array, value: float) -> None:
    out.fill(value)


def squared_norms(state: Array) -> tuple[float, ...]:
    """Of its four parts."""
    parts = state.reshape(4, -1)
    return tuple(parts.dot(parts.T).diagonal().tolist())


def mean_move(new: Array, old: Array, rounds: float) -> Array:
    return (new - old) / rounds


def distance(point: Array, origin: Array | None, units: Array | None) -> float:
    """With each entry times its unit. None stands for zero, and for units of one."""
    way = point if origin is None else point - origin
    way = way if units is None else way * units
    return sqrt(np.vdot(way, way))


def ridge_step(v: Array, rows: Array, target: Array, squares: Array, shift: float) -> Array:
    """v − rowsᵀ ((rows v − target) / (squares + shift))"""
    residual = rows.dot(v)
    residual -= target
    residual /= squares + shift
    return v - residual.dot(rows)


def spectral_step(v: Array, vectors: Array, values: Array, linear: Array, step: float) -> Array:
    """(P + I / step)⁻¹ (v / step − linear), for the P with these eigenvalues, and these eigenvectors as columns"""
    return vectors.dot((v / step - linear).dot(vectors) / (values + 1.0 / step))


def clique_points(table: Array, shape: tuple[int, int, int], weighted: bool) -> tuple[Array, Array, list[int]]:
    """The points w and the steps β of the cliques' proxes, and the cliques in which some 1 / β is not positive.

    `shape` counts cliques, members and coordinates. The table has each member's w / β, and then each 1 / β. Unless
    the prox is `weighted`, it has each y, then each (w − y) / β, then each 1 / β, and a clique takes its smallest β.
    """
    count, most, _ = shape
    vectors, weights = table[: -count * most].reshape(-1, *shape), table[-count * most :].reshape(count, most)
    heard = (weights > 0).all(axis=1, keepdims=True)
    steps = 1.0 / np.where(heard, weights if weighted else weights.max(axis=1, keepdims=True), 1.0)
    moves = vectors[-1] * steps[:, :, None]
    return moves if weighted else vectors[0] + moves, steps, np.flatnonzero(~heard).tolist()


class Pieces:
    """Payloads of so many bytes, whose numbers belong at these places of an array of `count`."""

    def __init__(self, places: Places, sizes: Sequence[int], count: int) -> None:
        self._places, self.sizes, self._count = places, tuple(sizes), count

    def gather(self, numbers: Array) -> list[bytes]:
        packed = numbers[self._places].tobytes()
        return [packed[end - size : end] for size, end in zip(self.sizes, accumulate(self.sizes), strict=True)]

    def add_up(self, out: Array, start: Array, pieces: Sequence[Any]) -> bool:
        """out ← start, with each number of the pieces added at its place. False unless all are bytes of their sizes."""
        if None in pieces or tuple(map(len, pieces)) != self.sizes:
            return False
        np.add(start, np.bincount(self._places, np.frombuffer(b"".join(pieces)), self._count), out)
        return True
