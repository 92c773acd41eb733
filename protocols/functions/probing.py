"""Measures a cost from its prox alone: its curvature, and the way to its optimum.

As the step t grows, the prox of a point travels from the nearest feasible point to a minimiser. For ½ h ‖x − c‖² it is
halfway at t = 1/h. For any cost, one over the step at which it is halfway has the units of a curvature, and is
multiplied by whatever multiplies the cost. The way that each entry travels has that entry's unit, and no origin.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from protocols.functions.base import Function, Vector
from protocols.functions.composite import split
from protocols.functions.program import NoSolution

BLUR = 1e-14  # of a number: what a few operations leave of it
DIGITS = 1e-10  # of a number: no answer need be closer
LADDER = tuple(1e3**rung for rung in range(9))  # times an ordinary step. Units 10¹² apart have curvatures 10²⁴ apart
LARGEST_ITERATED = 64  # entries, up to which a prox alone is taken under a matrix. Its Jacobian costs a prox for each

_DECADES = (*range(-36, -16, 4), *range(-16, 17), *range(20, 37, 4))  # of the step
_RADII = (0.0, 1.0, -1.0, 1e3, -1e3)  # of the points that are tried, until the cost moves one
_NOISE = 1e-2  # of a point's size: a shorter path may be an inexact prox's error
_SHORTEST = 1e-4  # the same, near zero. Too small a γ costs some rounds, but too large a one can freeze x
_SLOWED = 1.5  # the growth of the path over a decade of steps, below which it is near its end
_ENDLESS = 1e9  # times a point's size: a path this long is taken to have no end


def travel(prox: Callable[[float], Vector], x: Vector, thorough: bool = False) -> Vector:
    """How far each entry goes until a longer step no longer doubles its way. 0 if it stays, or never stops.

    `prox` takes a multiple of an ordinary step, and gives NaN where it fails. Unless `thorough`, an entry that has not
    begun to move when the others have stopped is taken to stay.
    """
    ways, before, going = np.zeros(len(x)), np.zeros(len(x)), np.ones(len(x), bool)
    if thorough:
        going = ~(np.abs(prox(LADDER[-1]) - x) <= BLUR * np.abs(x))
    for multiple in LADDER if going.any() else ():
        now = np.abs(prox(multiple) - x)
        now[now <= BLUR * np.abs(x)] = 0.0
        stopped = going & (now < 2.0 * before)
        ways[stopped] = np.maximum(now, before)[stopped]
        going &= ~stopped & np.isfinite(now)
        if not going.any() or (not thorough and ways.any() and not now[going].any()):
            break
        before = now
    return ways


class WayToOptimum:
    """The distance from x to where one cost alone is least. The prices that a total adds to x are left out."""

    def __init__(self, cost: Function) -> None:
        own: tuple[Function, int | None] = getattr(cost, "without_prices", (cost, None))
        self._cost, self._size = own
        self._known: tuple[Vector, float] | None = None

    def from_point(self, x: Vector, step: float) -> float:
        """It is measured again once x has gone half that far."""
        x = x[: self._size]
        if self._known is None or 2.0 * math.dist(x, self._known[0]) > self._known[1]:
            with np.errstate(all="ignore"):
                way = self._measure(x, step)
            self._known = x, math.sqrt(way.dot(way)) if np.isfinite(way).all() else 0.0
        return self._known[1]

    def _measure(self, x: Vector, step: float) -> Vector:
        cost = self._cost
        if cost.smoothness and cost.offers("gradient"):
            return tried(cost.gradient, x) / (cost.curvature or cost.smoothness)
        prox = split(cost, linearise=False)[0].prox
        return travel(lambda multiple: tried(prox, x, multiple * step), x)


def tried(method: Callable[..., Vector], point: Vector, *others: object) -> Vector:
    """NaN if it fails. A user's code need not bear a probe, and if it also fails in the run, that is reported there."""
    try:
        return np.array(method(point.copy(), *others), float).reshape(point.shape)
    except Exception:
        return np.full(point.shape, math.nan)


def measured_curvature(f: Function, size: int) -> float:
    """0 if the cost moves no point, as a mere constraint does not."""
    if f.hessian_samples == 0 and f.smoothness == 0.0:  # a loss with no rows
        return 0.0
    pattern = np.cos(2.4 * np.arange(size))  # no two entries alike, so that a cost on differences feels it
    try:
        f = split(f, linearise=False)[0]
    except ValueError:  # it is reported when the run splits it
        return 0.0
    with np.errstate(all="ignore"):
        steps = (_halfway_step(f, radius * pattern) for radius in _RADII)
        return next((1.0 / step for step in steps if 0.0 < step < math.inf), 0.0)


def _path(f: Function, point: Vector) -> Iterator[tuple[float, Vector]]:
    """Short steps come first, since any solver is accurate on them."""
    for decade in _DECADES:
        try:
            x = np.array(f.prox(point.copy(), 10.0**decade), float).reshape(point.shape)
        except NoSolution:
            return
        except Exception:  # a user's prox may fail at such a step. If it also fails in the run, it is reported there
            continue
        if np.isfinite(x).all():
            yield 10.0**decade, x


def _halfway_step(f: Function, point: Vector) -> float:
    path = _path(f, point)
    _, origin = next(path, (0.0, point))
    size, steps, lengths = float(np.abs(np.concatenate((origin, point))).max()), [0.0], [0.0]
    has_grown, noise = False, max(_NOISE * size, _SHORTEST)
    for step, x in path:
        length, before = float(np.abs(x - origin).max()), lengths[-1]
        steps.append(step)
        lengths.append(length)
        if has_grown and noise < length < _SLOWED * before:
            return _step_for(0.5 * max(lengths), steps, lengths)
        has_grown |= length > 2.0 * before > 0.0 and length > noise
        if length > _ENDLESS * max(size, 1.0):
            break
    if not has_grown:
        return 0.0
    # A cost that falls without end has no length of its own.
    return _step_for(0.5 * min(max(size, 1.0), lengths[-1]), steps, lengths)


def _step_for(length: float, steps: list[float], lengths: list[float]) -> float:
    """Up to the halfway point, the length of the path grows about as the step does."""
    after = next(k for k, reached in enumerate(lengths) if reached >= length)
    if after and lengths[after - 1]:
        return min(steps[after - 1] * length / lengths[after - 1], steps[after])
    return steps[after] * length / (lengths[after] or 1.0)
