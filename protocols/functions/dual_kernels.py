"""What comes before and after a call of DAQP, as formulas. `dual_kernels.pyx` has the same as loops.

`both` is the Hessian above the unit rows, so that both · x + offsets is the slope and then the slacks. `equal` is 1
for an equation's row, and else 0.
"""

from __future__ import annotations

import numpy as np

from protocols.functions.base import ROUNDING, Vector

_FAR = 1e30  # DAQP's infinity
Step = tuple[Vector, Vector, Vector, Vector, float, float, Vector]
"""DAQP's H, f, upper and lower, the unit of its answer and that of its H, and the sizes of the slope's terms."""


def posed(both: Vector, offsets: Vector, equal: Vector, v: Vector, steps: Vector | float) -> Step:
    """The step from v, with numbers near 1, since DAQP's tolerances are absolute. Its unit is 0 if v is the answer."""
    n, levels, sizes = len(v), both.dot(v) + offsets, np.abs(both).dot(np.abs(v)) + np.abs(offsets)
    levels *= np.abs(levels) > ROUNDING * sizes
    slope, slack, hessian = levels[:n], levels[n:], both[:n] + np.eye(n) / steps
    scale = hessian.diagonal().max()
    unit = np.maximum(equal * slack, -slack).max(initial=np.abs(slope).max() / scale)
    lower = np.maximum(slack / -(unit or 1.0), -_FAR)
    upper = lower + 2 * _FAR * (1.0 - equal)
    return hessian / scale, slope / (scale * (unit or 1.0)), upper, lower, unit, scale, sizes[:n]


def checked(
    both: Vector, offsets: Vector, equal: Vector, v: Vector, step: Step, move: Vector, pushes: Vector, slip: float
) -> tuple[Vector, Vector] | None:
    """DAQP's answer as x, and the size of the forces on each entry.

    None if it misses an optimality condition by more than `slip` of that condition's terms.
    """
    hessian, slope, _, _, unit, scale, slope_sizes = step
    rows, c, x, lengths = both[len(v) :], offsets[len(v) :], v + unit * move, unit * np.abs(move)
    x *= np.abs(x) > 1e-3 * slip * lengths
    row_sizes = np.abs(rows)
    forces = scale * unit * (np.abs(hessian).dot(np.abs(move)) + np.abs(pushes).dot(row_sizes))
    left = scale * unit * (hessian.dot(move) + slope + pushes.dot(rows))
    balanced = np.abs(left) <= slip * forces + ROUNDING * slope_sizes
    slack, sizes = rows.dot(x) + c, row_sizes.dot(np.abs(x)) + np.abs(c)
    allowed = slip * np.minimum(sizes, row_sizes.dot(lengths)) + 2 * ROUNDING * sizes
    holds = np.where((equal != 0.0) | (pushes != 0.0), np.abs(slack), -slack) <= allowed
    return (x, forces + slope_sizes) if balanced.all() and holds.all() else None


def is_swamped(
    x: Vector,
    v: Vector,
    forces: Vector,
    bends: Vector,
    steps: Vector | float,
    lower: Vector,
    upper: Vector,
    most: float,
) -> bool:
    """Whether the forces on an entry could move it `most` times its own size, and no bound holds it."""
    lost = forces > most * (bends + 1.0 / steps) * (np.abs(x) + np.abs(v))
    return bool((lost & (lower < x) & (x < upper)).any())
