"""A curvature for each entry of a function that moves with that entry's unit, and has no origin. 0 stands for none."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.dense import triangular_root
from protocols.functions.presolve import bounds_of, implied_bounds
from protocols.functions.probing import BLUR, tried
from protocols.functions.program import Mask, Program

_ENDLESS = 1e11  # users write such a bound for none
_FAR = 1e9  # from x: a second start, for an entry that rests at x and has no bound on that side
_STEPS = 10.0 ** np.arange(-30, 31, 2)


def spread(curvatures: Vector, sizes: Vector) -> Vector:
    """An entry with none moves a row about as far as the others in it do. `sizes` are the rows' absolute values."""
    known = curvatures > 0.0
    lengths = known / np.sqrt(np.where(known, curvatures, 1.0))
    while not known.all():
        reach = (sizes * lengths).max(axis=1, initial=0.0)
        counted = (sizes > 0.0) & (reach > 0.0)[:, None] & ~known
        if not (new := counted.any(axis=0)).any():
            break
        logs = np.log(np.divide(reach[:, None], sizes, out=np.ones(sizes.shape), where=counted))
        lengths[new], known = np.exp(logs.sum(axis=0)[new] / counted.sum(axis=0)[new]), known | new
    return known / np.where(known, lengths, 1.0) ** 2


def of_program(program: Program) -> Vector:
    """Its own, or else a slope over the width of its stated or implied bounds, or else what the rows pass on."""
    n, slopes = program.size, np.abs(program.q)
    rows, columns, values = program.P.joined()
    curvatures = np.abs(np.bincount(columns, values * (rows == columns), n))
    widths, is_small = _widths(*(bounds := bounds_of(program, n))), n * program.rows <= 1e6
    if is_small and not (curvatures + slopes / widths).any():
        widths = _widths(*implied_bounds(program, *bounds))
    curvatures = np.where(curvatures, curvatures, slopes / widths)
    sizes = np.abs(program.M.dense(program.rows, n)) if is_small else np.zeros((0, n))
    curvatures = spread(curvatures, sizes)
    costs = curvatures[widths < np.inf] * widths[widths < np.inf] ** 2
    if curvatures.all() or not costs.any():
        return curvatures
    cost = typical(costs)
    return spread(np.where(curvatures, curvatures, np.where(slopes, slopes**2 / cost, cost / widths**2)), sizes)


def _widths(lower: Vector, upper: Vector) -> Vector:
    return np.where((upper > lower) & (upper - lower < _ENDLESS), upper - lower, np.inf)


def own_root(program: Program, size: int) -> Vector:
    """A root of the Hessian in x, where the other variables follow x by the equations."""
    n, equal = program.size, program.rows_in("zero")
    root, rows = triangular_root(program.P.dense(n, n))[0], program.M.dense(program.rows, n)[equal]
    if n == size:
        return root
    rows = rows[rows[:, size:].any(axis=1)]
    lengths = np.abs(rows[:, size:]).max(axis=1, initial=0.0, keepdims=True)
    follow = np.linalg.lstsq(rows[:, size:] / lengths, -rows[:, :size] / lengths)[0]
    return root[:, :size] + root[:, size:] @ follow


def of_prox(prox: Callable[[Vector, float], Vector], x: Vector) -> tuple[Vector, Mask]:
    """One over the step at which each entry is halfway from x to where it comes to rest, and which of them curve.

    An entry whose cost is straight stops dead. Its number is a slope over its way, which depends on where x is.
    One that rests where it is starts again from far off on either side, and counts if it curves or has a bound there.
    """
    found, curves, ways = _on_path(prox, x := _inside(prox, x))
    widths = np.zeros(len(x))
    for side in (1.0, -1.0):
        if not (missing := found == 0.0).any():
            break
        room = np.abs(_inside(prox, x + 10 * _ENDLESS * side * missing) - x)
        is_bounded = room < _ENDLESS
        again, bends, longer = _on_path(prox, _inside(prox, x + side * missing * np.where(is_bounded, room, _FAR)))
        widths += np.where(is_bounded, room, np.inf)
        new = missing & (bends | is_bounded)
        found[new], curves[new], ways[new] = again[new], bends[new], (is_bounded * longer)[new]
    costless = (found == 0.0) & (widths > 0.0)
    found[costless] = typical(found * ways**2) / widths[costless] ** 2
    return found, curves


def _inside(prox: Callable[[Vector, float], Vector], x: Vector) -> Vector:
    """From outside, a bound would hold x for longer."""
    return inside if np.isfinite(inside := tried(prox, x, _STEPS[0])).all() else x


def _on_path(prox: Callable[[Vector, float], Vector], x: Vector) -> tuple[Vector, Mask, Vector]:
    """Each entry's curvature, whether it truly curves, and its way."""
    path, again = (np.array([tried(prox, x, step) for step in _STEPS * each]) for each in (1.0, 1.001))
    usable = np.isfinite(path + again).all(axis=1)
    steps, path, scatter = _STEPS[usable], path[usable], np.abs(path - again)[usable]
    if len(path) < 3:
        return np.zeros(len(x)), np.zeros(len(x), bool), np.zeros(len(x))
    ways = np.abs(path - path[0])
    ways[ways <= BLUR * np.maximum(1e3 * np.abs(path[0]), np.abs(path[0]).max())] = 0.0
    for row in range(1, len(ways)):  # a system that a long step makes singular gives any number at all
        ways[row] = np.where(scatter[row] > 0.03 * ways[row], ways[row - 1], ways[row])
    rests = (ways[1:] < 2.0 * ways[:-1]) & (ways[:-1] > 1e-3 * ways.max(axis=0))
    entries = np.arange(len(x))
    whole = np.maximum.accumulate(ways)[rests.argmax(axis=0) + 1, entries]  # an entry may turn back
    before = np.maximum((ways >= whole / 2).argmax(axis=0) - 1, 0)
    share = ways[before, entries] / np.where(whole, whole, 1.0)
    grows = ((ways[1:] > 10.0 * ways[:-1]) & (ways[:-1] > 0.0)).any(axis=0)  # as rounding does not
    found = (grows & rests.any(axis=0) & (whole < _ENDLESS)) * np.maximum(share, 1e-2) / steps[before]
    return found, (found > 0.0) & (np.abs(ways[-1] - whole) > 1e-9 * whole), whole


def typical(values: Vector) -> float:
    """The geometric mean of those above zero, or 0."""
    return float(np.exp(np.log(values[values > 0.0]).mean())) if values.any() else 0.0
