"""The centralised solution of a consensus problem, against which the agents' error is measured.

Proximal Newton: each step minimises the loss's quadratic model plus the l1 term exactly. For squares the
model is the loss, and later steps only remove rounding, since each gradient comes from the rows themselves.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from protocols.functions import Vector
from protocols.functions.lasso import WORK, lasso
from protocols.functions.linear_models import sigmoid
from protocols.functions.norms import soft_threshold

_MOST_STEPS = 100

_RIDGE = 1e-13
"""Added to a Hessian with a unit diagonal. It shortens steps, and does not move the point that they reach."""

Step = Callable[[Vector, Vector], Vector]
"""From x and the loss's slope in each row to the model's minimiser."""


def minimise(loss: str, features: Vector, target: Vector, l1: float, l2: float) -> Vector:
    """argmin of loss(x) + l1 ‖x‖₁ + l2/2 ‖x‖². Where none exists, a point whose cost is next to zero."""
    if not features.any():
        return np.zeros(features.shape[1])
    if loss == "logistic":
        return _logistic(features * (1.0 - 2.0 * target)[:, None], l1, l2)
    step = _newton(features, np.ones(len(features)), l1, l2)
    x, last = np.zeros(features.shape[1]), np.inf
    for _ in range(_MOST_STEPS):
        previous, x = x, step(x, features @ x - target)
        change = float(np.linalg.norm(x - previous))
        if not 1e-14 * np.linalg.norm(x) < change < 0.9 * last:
            break
        last = change
    return x


def _logistic(rows: Vector, l1: float, l2: float) -> Vector:
    """The loss is Σ log(1 + exp(a·x)) over these rows."""

    def cost(x: Vector) -> float:
        return float(np.logaddexp(0.0, rows @ x).sum() + l1 * np.abs(x).sum() + 0.5 * l2 * (x @ x))

    x = np.zeros(rows.shape[1])
    first = now = cost(x)
    stalls = 0
    for _ in range(int(np.clip(WORK / (rows.size * len(x)), 25, _MOST_STEPS))):
        margins = rows @ x
        probabilities = sigmoid(margins)
        move = _newton(rows, np.maximum(probabilities * sigmoid(-margins), 1e-30), l1, l2)(x, probabilities) - x
        reach = float(np.abs(rows @ move).max())
        length = 1.0
        # A step that moves no margin by more than ½ always descends, even when rounding hides it.
        while length * reach > 0.5 and not cost(x + length * move) < now:
            length *= 0.5
        x = x + length * move
        before, now = now, cost(x)
        stalls += now >= before * (1.0 - 1e-15)
        separable = not (l1 or l2) and now < 1e-12 * first
        if reach < 1e-9 or stalls == 3 or separable:
            break
    return x


def _newton(rows: Vector, curvatures: Vector, l1: float, l2: float) -> Step:
    """The step for a loss with these second derivatives in its rows."""
    roots = np.sqrt(curvatures)
    weighted = rows * roots[:, None]
    hessian = weighted.T @ weighted + l2 * np.eye(rows.shape[1])
    # In these units the diagonal is one, which undoes ill conditioning from the features' own units.
    units = np.sqrt(hessian.diagonal())
    units[units == 0.0] = 1.0
    hessian /= np.outer(units, units)
    values = linalg.eigvalsh(hessian)
    np.fill_diagonal(hessian, 1.0 + _RIDGE * values[-1])

    def slope(x: Vector, slopes: Vector) -> Vector:
        return (slopes @ rows + l2 * x) / units

    def sparse_step(x: Vector, slopes: Vector) -> Vector:
        model = slope(x, slopes), x * units, l1 / units
        return lasso(hessian, *model, guess=_guess(hessian, values[-1], *model)) / units

    if l1:
        return sparse_step
    if values[0] > 1e-10 * values[-1]:
        factor = linalg.cho_factor(hessian)
        return lambda x, slopes: x - linalg.cho_solve(factor, slope(x, slopes)) / units

    inverse = _pseudo_inverse(weighted, units, l2)
    return lambda x, slopes: x - inverse(np.append(slopes / roots, np.sqrt(l2) * x) if l2 else slopes / roots)


def _pseudo_inverse(rows: Vector, units: Vector, l2: float) -> Callable[[Vector], Vector]:
    """Least squares on nearly dependent features. Of equally good answers it gives the shortest."""
    if l2:
        rows = np.vstack((rows, np.sqrt(l2) * np.eye(len(units))))
    basis, singular, right = linalg.svd(rows / units, full_matrices=False)
    kept = singular > singular[0] * np.finfo(float).eps * max(len(units), np.sqrt(len(rows)), 10)
    basis, back = basis[:, kept], right[kept] / singular[kept, None] / units
    if kept.sum() < len(units):
        span, _ = linalg.qr((right[kept] * units).T, mode="economic")
        back = back @ span @ span.T
    return lambda residual: residual @ basis @ back


def _guess(hessian: Vector, largest: float, slope: Vector, start: Vector, weights: Vector) -> Vector:
    """Accelerated proximal gradient steps, which find most of the signs at far less cost than pivots do."""
    length = 1.0 / max(largest, 1.0)
    x = ahead = start
    run = steady = 0
    for _ in range(len(start) + 100):
        previous = x
        x = soft_threshold(ahead - length * (slope + hessian @ (ahead - start)), length * weights)
        steady = steady + 1 if np.array_equal(np.sign(x), np.sign(previous)) else 0
        if steady == 100:
            break
        run = run + 1 if (x - ahead) @ (x - previous) > 0.0 else 0
        ahead = x + run / (run + 3.0) * (x - previous)
    return x
