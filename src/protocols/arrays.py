"""The operations on arrays that every step takes. All arrays are C-ordered float64, but for `places`.

On a few dozen numbers, a call to numpy costs ten times its arithmetic. So a compiled install replaces this module
by `arrays.pyx`, which has the same functions as loops. The two agree up to rounding.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Places = NDArray[np.intp]


def put(out: Array, place: int, value: float) -> None:
    """Set one entry, counting through all rows."""
    out.flat[place] = value


def fill(out: Array, value: float) -> None:
    out.fill(value)


def fill_rows(out: Array, row: Array) -> None:
    out[...] = row


def combine(weights: Array, rows: Array) -> Array:
    """The sum of the rows, each times its weight."""
    return weights.dot(rows)


def set_product(out: Array, left: Array, right: Array) -> None:
    """`left` is a vector or a matrix. `out` may overlap `right`."""
    out[...] = left.dot(right)


def squared_norms(rows: Array) -> list[float]:
    return rows.dot(rows.T).diagonal().tolist()


def ridge_step(v: Array, rows: Array, target: Array, squares: Array, shift: float) -> Array:
    """v − rowsᵀ ((rows v − target) / (squares + shift))"""
    residual = rows.dot(v)
    residual -= target
    residual /= squares + shift
    return v - residual.dot(rows)


def gather(numbers: Array, places: Places, sizes: list[int]) -> list[bytes]:
    """The numbers at these places, cut into pieces of so many bytes."""
    packed = numbers[places].tobytes()
    return [packed[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True)]


def add_up(start: Array, places: Places, sizes: list[int], pieces: Sequence[Any]) -> Array | None:
    """`start`, with each number of the pieces added at its place. None unless all are bytes of the right sizes."""
    if None in pieces or [*map(len, pieces)] != sizes:
        return None
    return start + np.bincount(places, np.frombuffer(b"".join(pieces)), len(start))


def shrink_and_divide(out: Array, sums: Array, thresholds: Array) -> None:
    """`sums` holds rows end to end, and then a divisor for each. A row is moved towards zero, and then divided."""
    rows, high = sums[: out.size].reshape(out.shape), thresholds[:, None]
    np.divide(rows - np.minimum(np.maximum(rows, -high), high), sums[out.size :, None], out)
