"""The proxes that the busiest functions take, as formulas. `loops.pyx` has the same as loops, for small sizes.

Points have the axes of a `Batch`.
"""

from __future__ import annotations

import math

import numpy as np

from protocols.functions.base import Vector

_MANY = 32  # matrices, past which their Gram matrices are worth the further calls


def pair_gaps(points: Vector, steps: Vector) -> tuple[Vector, Vector]:
    """For each pair, v_1 − v_2 and β_1 + β_2, with the axes of a batch of one member."""
    return points[:, :1] - points[:, 1:], steps[:, :1] + steps[:, 1:]


def share_moves(points: Vector, steps: Vector, wanted: Vector) -> Vector:
    """Each pair moves until v_1 − v_2 is as wanted, and its members share the move as β_1 : β_2."""
    gaps, totals = pair_gaps(points, steps)
    first = points[:, :1] + (wanted - gaps) * (steps[:, :1] / totals)[:, :, None]
    return np.concatenate((first, first - wanted), axis=1)


def shrink_entries(v: Vector, centre: Vector, threshold: Vector | float) -> Vector:
    """Each entry, moved towards the centre's by the threshold, and no further than that."""
    away = v - centre
    return centre + (away - np.minimum(np.maximum(away, -threshold), threshold))


def shrink_lengths(points: Vector, thresholds: Vector) -> Vector:
    """Each point, shortened by its threshold or to zero."""
    lengths = np.sqrt(np.square(points).sum(axis=(1, 2)))
    kept = np.maximum(lengths - thresholds.ravel(), 0.0) / np.where(lengths, lengths, 1.0)
    return points * kept[:, None, None]


def shrink_unevenly(v: Vector, thresholds: Vector) -> Vector:
    """v r / (r + thresholds), where the length r solves ‖v / (r + thresholds)‖ = 1."""
    length = 0.0
    for _ in range(100):
        # Newton's method on the norm's reciprocal, which is concave, rises to the root from below.
        ratios = v / (shifted := length + thresholds)
        if not (total := float(ratios.dot(ratios))) > 1.0:
            break
        rise = (math.sqrt(total) - 1.0) * total / float(ratios.dot(ratios / shifted))
        length += rise
        if rise <= 1e-15 * length:
            break
    return v * (length / (length + thresholds))


def ridge_steps(points: Vector, steps: Vector, rows: Vector, targets: Vector, squares: Vector, l2: Vector) -> Vector:
    """`LeastSquares.prox` for each point of one member. All may share one matrix of `rows`."""
    steps = steps[:, :, None]
    v = points / (1.0 + steps * l2)
    return v - (v @ rows.swapaxes(-1, -2) - targets) / (squares + 1.0 / steps + l2) @ rows


def onto_simplices(points: Vector, steps: Vector, totals: Vector) -> Vector:
    """max(v − level · β, 0) for each clique, at the level where that sums to its total."""
    rows, betas = points.reshape(len(points), -1), steps.repeat(points.shape[2], axis=1)
    ranks = np.where(betas, rows, -np.inf) / np.where(betas, betas, 1.0)
    order = np.arange(len(rows))[:, None], ranks.argsort(axis=1)[:, ::-1]
    levels = (rows[order].cumsum(axis=1) - totals[:, None]) / betas[order].cumsum(axis=1)
    return np.maximum(rows - levels.max(axis=1, keepdims=True) * betas, 0.0).reshape(points.shape)


def shrink_singular_values(matrices: Vector, thresholds: Vector) -> Vector:
    """U max(Σ − threshold, 0) Vᵀ for each matrix. All are NaN if any is not finite, where LAPACK may raise or hang."""
    if not np.isfinite(matrices).all():
        return np.full(matrices.shape, np.nan)
    cuts = np.square(thresholds.reshape(-1, 1))
    if len(matrices) > _MANY and matrices.shape[1] <= matrices.shape[2]:
        # The Gram matrix takes half the time. It loses the small values' digits, but those are cut off.
        gram = matrices @ matrices.swapaxes(1, 2)
        if (np.trace(gram, axis1=1, axis2=2) < 1e3 * cuts[:, 0]).all():
            squares, left = np.linalg.eigh(gram)
            kept = 1.0 - np.sqrt(cuts / np.maximum(squares, cuts))
            return (left * kept[:, None]) @ (left.swapaxes(1, 2) @ matrices)
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    return (left * np.maximum(values - thresholds.reshape(-1, 1), 0.0)[:, None]) @ right


def whitened_spring(
    root: Vector, ridge: Vector, weight: float, centre: Vector, start: Vector
) -> tuple[Vector, Vector, Vector]:
    """Of ½ Σ ridge_k z_k² + weight/2 ‖z − root centre‖²: where it is at rest, and its stiffness. Also root start."""
    stiffness = ridge + weight
    return root.dot(centre) * (weight / stiffness), stiffness, root.dot(start)


def logistic_newton(rows: Vector, x: Vector, centre: Vector, stiffness: Vector) -> tuple[Vector, float, float]:
    """Newton's move, to be subtracted, on Σ log(1 + exp(a·x)) + ½ Σ stiffness_k (x_k − centre_k)².

    Also the most that it shifts any margin a·x, and the largest margin. It solves through the rows' smaller side.
    """
    margins = rows.dot(x)
    chances = np.exp(-np.logaddexp(0.0, -margins))
    slope = chances.dot(rows) + stiffness * (x - centre)
    scaled = rows * np.sqrt(chances * (1.0 - chances))[:, None]
    if len(rows) >= len(x):
        move = _ridge_solve(scaled.T.dot(scaled), stiffness, slope)
    else:
        gain = scaled / stiffness
        move = slope / stiffness - _ridge_solve(gain.dot(scaled.T), 1.0, gain.dot(slope)).dot(gain)
    return move, float(np.abs(rows.dot(move)).max()), float(np.abs(margins).max())


def _ridge_solve(gram: Vector, ridge: Vector | float, right: Vector) -> Vector:
    diagonal = gram.reshape(-1)[:: len(gram) + 1]
    diagonal *= 1.0 + 1e-14  # or a ridge below rounding would leave repeated features singular
    diagonal += ridge
    return np.asarray(np.linalg.solve(gram, right), float)
