"""In closed loop, a cost is made anew at each tick, mostly from the same matrices. Their factors are found once."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import numpy as np

from protocols.functions.base import Vector

Found = TypeVar("Found")

_LARGEST, _KEPT = 10_000, 32  # numbers in a matrix, and matrices: a few MB at the most


def remembered(work: Callable[[Vector], Found]) -> Callable[[Vector], Found]:
    """`work` depends on the matrix alone, and what it gives is only ever read."""

    @lru_cache(_KEPT)
    def of_bytes(data: bytes, shape: tuple[int, ...]) -> Found:
        return work(np.frombuffer(data).reshape(shape))

    return lambda matrix: of_bytes(matrix.tobytes(), matrix.shape) if 0 < matrix.size <= _LARGEST else work(matrix)
