"""Takes an answer to rounding by semismooth Newton steps. With Π the projection on the dual cone, they solve

    g − Mᵀ λ = 0          λ = Π(λ − s)

for linear and second-order cones. From the last answer, most proxes of a run need no interior point.
"""

from __future__ import annotations

import numpy as np

from protocols.functions.conditions import EXACT, NOISE, Answer, Conditions, Cost
from protocols.functions.jacobian import Jacobian
from protocols.functions.step import Frame

_FLOOR = 1e-10  # of the frame: the size of an equation whose terms are all zero
_GROWTH = 1e4  # of an answer that has left its frame. Its own size would excuse any residual


def sharpen(
    conditions: Conditions, jacobian: Jacobian, cost: Cost, frame: Frame, start: Answer, steps: int
) -> Answer | None:
    """None if the steps do not reach a solution."""
    (z, multipliers), n, linear = start, len(start.z), conditions.linear
    floor, curved = conditions.duals.floor, not linear.all()
    for taken in range(steps + 1):
        slack, slack_sizes = conditions.slack(z)
        slack, slack_sizes, scaled = slack / frame.slack, slack_sizes / frame.slack, multipliers / frame.multipliers
        point = scaled - slack
        active = conditions.duals.active(point)
        multipliers = np.maximum(multipliers, floor) * active
        miss = np.where(active, slack, np.minimum(slack, 0.0))
        if curved:
            miss = np.where(linear, miss, conditions.duals.miss(scaled * active, slack))
            slack_sizes = np.where(linear, slack_sizes, conditions.by_cone(slack_sizes + np.abs(scaled)))
        (slope, slope_sizes), (reaction, reaction_sizes) = conditions.slope(cost, z), conditions.reaction(multipliers)
        residuals = np.concatenate(((slope - reaction) / frame.slope, miss))
        sizes = np.concatenate(((slope_sizes + reaction_sizes) / frame.slope, slack_sizes)) + _FLOOR
        shares = np.abs(residuals) / sizes
        if taken and shares.max() <= EXACT:
            return Answer(z, multipliers) if _is_near(frame, start, Answer(z, multipliers)) else None
        if taken == steps or not sizes.max() < 1e150:
            break
        residuals[n:] *= active
        try:
            move = jacobian.solve(cost, frame, point, residuals * (shares > NOISE))
        except RuntimeError:  # a singular matrix
            break
        z, multipliers = z - move[:n] * frame.z, (multipliers - move[n:] * frame.multipliers) * active
    return None


def _is_near(frame: Frame, start: Answer, found: Answer) -> bool:
    before, after = (np.abs(each.multipliers) / frame.multipliers for each in (start, found))
    moved = (np.abs(found.z - start.z) / (frame.z + np.abs(start.z))).max()
    return bool(moved <= _GROWTH and after.max(initial=0.0) <= _GROWTH * before.max(initial=1.0))
