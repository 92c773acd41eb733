"""Whether some rows of data show that a cost is far steeper in some directions than in others.

A few rows never look even, so they are held against what as many rows of independent, equally scaled features
would give. For such an m × n matrix with m ≥ n, the chance that singular value j falls to ε (√m − √(j − 1)) goes as
ε to the power m + n + 1 − 2j, and that a column falls to ε of its usual length as ε to the power m. The evidence is
the sum of these exponents times log 1/ε. The margins below make it a rule of thumb, and no exact test.
"""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import numpy as np

from protocols.functions.base import Function, Vector
from protocols.functions.quadratic import LeastSquares

LARGEST_MATRIX = 256
"""The dimension up to which agents factor curvature matrices without being told to."""

LARGEST_FULL = 40
"""Named entries, above which a clique's matrix is diagonal."""

_CONVINCING = 16.0  # a chance of about 10⁻⁷
_DIRECTION_MARGIN, _COLUMN_MARGIN = 0.55, 0.05  # unevenness up to these factors is not worth a matrix

_known: WeakKeyDictionary[Function, bool] = WeakKeyDictionary()


def samples_of(cost: Function, root: Vector) -> int:
    """How many rows stand behind a cost's Hessian."""
    return len(root) if cost.hessian_samples is None else cost.hessian_samples


def is_plainly_even(root: Vector) -> bool:
    """Whether no direction is over four times as steep as another, which takes many rows to see."""
    values = np.linalg.svd(root, compute_uv=False)
    return len(values) == root.shape[1] and values[0] <= 2.0 * values[-1]


def has_uneven_rows(cost: Function, size: int) -> bool:
    """At x = 0. An agent asks at its start and near its end, and most costs take an SVD to answer."""
    if (answer := _known.get(cost)) is None:
        root = cost.hessian_root(np.zeros(size))
        values = cost.eigenvalues() if type(cost) is LeastSquares else None
        answer = _known[cost] = is_uneven(root, samples_of(cost, root), values)
    return answer


def is_uneven(root: Vector, samples: int, eigenvalues: Vector | None = None) -> bool:
    """`eigenvalues` are those of RᵀR, falling, if they are at hand."""
    size = root.shape[1]
    squares = np.einsum("ij,ij->j", root, root).tolist()
    total = sum(squares)
    if not samples or not 0.0 < total < math.inf or size == 1:
        return False
    shortest = math.sqrt(min(filter(None, squares)) * size / total)
    if samples * math.log(_COLUMN_MARGIN / max(shortest, 1e-300)) > _CONVINCING + math.log(size):
        return True
    if size > LARGEST_MATRIX:
        return False
    values = np.linalg.svd(root, compute_uv=False) if eigenvalues is None else np.sqrt(eigenvalues)
    long, short = max(samples, size), min(samples, size, len(root))
    scale, evidence = math.sqrt(short / total), 0.0
    for j, value in enumerate(values.tolist()[:short]):
        if (shortfall := _DIRECTION_MARGIN * (1.0 - math.sqrt(j / long)) / (value * scale + 1e-300)) > 1.0:
            evidence += (long + short - 1 - 2 * j) * math.log(shortfall)
    return evidence > _CONVINCING
