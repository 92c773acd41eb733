"""The lines of a round under matrices, as formulas. `matrix_kernels.pyx` has the same as loops.

A root R is an upper triangle, or its diagonal as a vector, over a clique's named `entries`. The `state` is y, u, x − y
and the last change of y, each with one row a clique.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.dense import each_times, triangle_of
from protocols.functions.program import Places


def _times(root: Vector, v: Vector) -> Vector:
    return root.dot(v) if root.ndim == 2 else root * v


def _solved(root: Vector, v: Vector, transposed: bool) -> Vector:
    from scipy.linalg import lapack  # which consensus does without

    return lapack.dtrtrs(root, v, trans=transposed)[0] if root.ndim == 2 else v / root


# A round


def stretches(roots: Sequence[Vector], entries: Sequence[Places], x: Vector, state: Vector) -> Vector:
    """R (x − y) + R⁻ᵀ u of each clique, end to end"""
    rows = zip(roots, entries, x - state[0], state[1], strict=True)
    return np.concatenate([_times(root, gap[each]) + _solved(root, u[each], True) for root, each, gap, u in rows])


def pulls_on(x: Vector, roots: Vector, state: Vector, gamma: float) -> Vector:
    """R (y − x − u / γ) of each clique, end to end. These roots are any square matrices on all of x."""
    return each_times(roots, state[0] - x - state[1] / gamma).ravel()


def follow_x(y: Vector, private: Places, x: Vector, counted: Vector, past: Vector, share: float) -> None:
    """The `private` places of y take x. `past` keeps the most that this share of each counted square has been."""
    y.flat[private] = x[private % len(x)]
    np.maximum(past, share * (counted * x * x), out=past)


def point(root: Vector, entries: Places, x: Vector, state: Vector, row: int, relaxation: float) -> Vector:
    """w = y + r (x − y) + Γ⁻¹ u"""
    y, u = state[:2, row].take(entries, 1)
    return y + relaxation * (x[entries] - y) + _solved(root, _solved(root, u, True), False)


def dual(root: Vector, w: Vector, y: Vector) -> Vector:
    """u = Γ (w − y)"""
    return _times(root.T, _times(root, w - y))


def take_slices(state: Vector, row: int, entries: Places, x: Vector, y: Vector, u: Vector) -> None:
    state[:, row, entries] = y, u, x[entries] - y, y - state[0, row, entries]


def take_own_slice(
    state: Vector, row: int, entries: Places, x: Vector, root: Vector, w: Vector, y: Vector, block: slice
) -> None:
    """The same from its own w, and its block of all members' y."""
    take_slices(state, row, entries, x, y[block], dual(root, w, y[block]))


def clique_squares(out: Vector, roots: Sequence[Vector], entries: Sequence[Places], state: Vector) -> tuple[float, ...]:
    """out ← ‖R y‖², ‖R⁻ᵀ u‖², ‖R (x − y)‖² and ‖R Δy‖² of each clique. Gives their sums."""
    for row, (root, each) in enumerate(zip(roots, entries, strict=True)):
        named = state[:, row].take(each, 1)
        whitened = named.dot(root.T) if root.ndim == 2 else named * root
        whitened[1] = _solved(root, named[1], True)
        out[row] = np.einsum("ij,ij->i", whitened, whitened)
    return tuple(out.sum(axis=0).tolist())


def sizes_of_x(
    x: Vector, state: Vector, counted: Vector, past: Vector, pulls: Vector, slack: float, curvatures: Vector
) -> tuple[float, float, float, float, float]:
    """Five squared sizes. An entry's extent is its square if it is `counted`, or its `past` if that is more.

    By the springs' `pulls`, or a `slack` share of the curvature where there is none: of all of x, and of the extents.
    By the curvatures: the lesser of x and its prices, with the entries that are not counted taken apart; of the
    extents, with the prices of the other entries; and the strain, which is of u and x − y.
    """
    squares, prices, pulls = x * x, state[1].sum(axis=0), np.where(pulls, pulls, slack * curvatures)
    extent, both = np.maximum(past, counted * squares), np.array((curvatures * squares, prices * prices / curvatures))
    own, other = both.dot(counted).tolist(), both.dot(1.0 - counted).tolist()
    bulk, gross = float(pulls.dot(np.maximum(past, squares))), float(curvatures.dot(extent)) + other[1]
    duals, gaps = np.square(state[1:3]).sum(axis=1)
    strain = float(duals.dot(1.0 / curvatures) + gaps.dot(curvatures))
    return bulk, float(pulls.dot(extent)), min(own) + min(other), gross, strain


# The error that is left, with each entry in its unit


def _norm(v: Vector) -> float:
    return math.sqrt(v.dot(v))


def reach_of_prices(roots: Sequence[Vector], entries: Sequence[Places], state: Vector, units: Vector) -> float:
    """The greatest length of Γ⁻¹ Σ u among the cliques"""
    prices, rows = state[1].sum(axis=0), zip(roots, entries, strict=True)
    return max(_norm(units[each] * _solved(root, _solved(root, prices[each], True), False)) for root, each in rows)


def force_of_moves(roots: Sequence[Vector], entries: Sequence[Places], state: Vector, units: Vector) -> float:
    """The greatest length of Γ Δy among the cliques"""
    rows = zip(roots, entries, state[3], strict=True)
    return max(_norm(_times(root.T, _times(root, move[each])) / units[each]) for root, each, move in rows)


def lengths_in_units(x: Vector, state: Vector, units: Vector) -> tuple[float, float, float]:
    """Of x, of u, and of the largest entry of x − y"""
    return _norm(units * x), _norm((state[1] / units).ravel()), float(np.abs(state[2] * units).max())


def force_of_x(x: Vector, past: Vector, pulls: Vector, slack: float, curvatures: Vector) -> float:
    """The most that the springs would pull an entry, at its own size or that of its past. See `sizes_of_x`."""
    pulls = np.where(pulls, pulls, slack * curvatures)
    return float((pulls * np.sqrt(np.maximum(past, x * x)) / np.sqrt(curvatures)).max())


# A move of a matrix


def follow_trend(root: Vector, entries: Places, state: Vector, row: int, trend: Vector, share: float) -> list[float]:
    """trend ← share · trend + (x − y, Δy). Gives the squared length of R times each of its two rows."""
    trend[:] = share * trend + state[2:, row].take(entries, 1)
    return [_norm(_times(root, each)) ** 2 for each in trend]


def added(first: Vector, second: Vector) -> Vector:
    """Two square matrices, for either of which its diagonal may stand."""
    if first.ndim != second.ndim:
        first, second = (each if each.ndim == 2 else np.diag(each) for each in (first, second))
    return first + second


def turned(root: Vector, level: float, gain: float, gives: Vector | None) -> Vector:
    """exp(level I − gain G) R, where G is `gives` less its trace. A vector stands for a diagonal."""
    root = root * math.exp(level)
    if gives is None:
        return root
    if root.ndim == 1:
        gives = gives if gives.ndim == 1 else gives.diagonal()
        return root * np.exp(gain * (gives.mean() - gives))
    step = (gives if gives.ndim == 2 else np.diag(gives)) * -gain
    step.flat[:: len(step) + 1] -= step.trace() / len(step)
    once = step.dot(root)
    return triangle_of(root + once + step.dot(once) / 2)  # three terms of exp, which are never singular


def bounded(root: Vector, least: Vector, most: Vector, flattest: Vector) -> Vector:
    """With the length of each column within its bounds, and of that length at least `flattest` on the diagonal."""
    lengths = np.sqrt(np.square(root).sum(axis=0)) if root.ndim == 2 else root
    sizes = np.minimum(np.maximum(lengths, least), most)
    if root.ndim == 1:
        return sizes
    ridge = sizes * flattest
    if not np.count_nonzero((sizes != lengths) | (np.abs(root.diagonal()) < ridge)):
        return root
    root = root * (sizes / lengths)
    lifted = triangle_of(np.concatenate((root, np.diag(ridge))))
    return lifted * np.exp(np.log(np.abs(root.diagonal() / lifted.diagonal())).mean())  # at the same level


# Bytes


@lru_cache(256)
def _upper(size: int) -> np.ndarray:
    return ~np.tri(size, size, -1, bool)


def numbers_at(data: bytes, start: int, size: int) -> Vector:
    """It raises ValueError if the data ends too soon."""
    return np.frombuffer(data, float, size, start)


def bytes_of(vectors: list[Vector], tail: bytes) -> bytes:
    return b"".join([vector.tobytes() for vector in vectors]) + tail


def pack(values: Vector) -> bytes:
    """The upper triangle by rows, or the diagonal, or its one number."""
    if values.ndim == 2:
        return values[_upper(len(values))].tobytes()
    return values[: 1 if (values == values[:1]).all() else None].tobytes()


def unpack(data: bytes, size: int, least: float = 0.0) -> Vector | None:
    """None if it is malformed, or some entry of its diagonal is nearer to zero than `least`."""
    count = len(data) / 8
    if count not in (1, size, size * (size + 1) // 2):
        return None
    if not np.abs(numbers := np.frombuffer(data)).max(initial=0.0) < 1e120:
        return None
    if count in (1, size):
        values = diagonal = np.resize(numbers, size)
    else:
        values = np.zeros((size, size))
        values[_upper(size)], diagonal = numbers, values.diagonal()
    return None if np.count_nonzero(np.abs(diagonal) < least) else values
