"""How far a state of the aggregated form may be from an optimum, judged by the problem's own proxes.

    0 ∈ ∂F(x) + Mᵀ u        0 ∈ ∂G(y) + Bᵀ u        M x + B y = c

At an optimum no step under the prices u moves x or y, however long it is. So steps are tried over all the lengths that
units can make natural. A function that is flat moves far for the least error in its prices, and such a move is held
against it only by the share of the prices that it takes to explain it. Any u that passes will do.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from protocols.functions.base import ROUNDING as LAST_DIGIT
from protocols.functions.base import Vector
from protocols.functions.probing import LADDER, ROUNDING
from testbed.observer.aggregated import Aggregated, Half, Iterate, Stretch
from testbed.observer.ruler import Ruler

LOOSE = 100.0  # the error that a share of 1 in the prices counts as. It makes up for the space between the steps
_NO_PRICE = 1e-6  # of the largest energy, or of what γ makes of a length: a price that may be mere noise
_NUDGE = 1e-3  # of a move: one that measures a slope
_ENDLESS = 1e6  # rounds in which a motion must show that it is slowing


def doubt(form: Aggregated, state: Iterate, ruler: Ruler, weight: float = LOOSE, enough: float = math.inf) -> float:
    """An estimate of the error. It gives up once that is above `enough`. `weight` is as `LOOSE`."""
    by_clique = form.rows.largest(np.abs(form.gaps(state.x, state.y)) / ruler.rows)
    gaps = float(np.sort(by_clique)[-form.part.hops :].sum())  # those between neighbours add up
    if not gaps <= enough:
        return math.inf if math.isnan(gaps) else gaps
    least = math.inf
    for u in prices(state, ruler):
        worst = gaps
        for multiple in (*LADDER, 1.0 / LADDER[-1]):  # the last only projects
            worst = max(worst, unrest(form, state, u, ruler, multiple, weight))
            if worst > min(enough, least):
                break
        if (least := min(least, worst)) <= (enough if enough < math.inf else LOOSE * gaps):
            break
    return least


def prices(state: Iterate, ruler: Ruler) -> Iterator[Vector]:
    """Without those that may be noise, since a flat function would follow them for ever. Then as they are."""
    size, energy = np.abs(state.u), ruler.energy or math.inf
    dropped = None
    for usual in (np.maximum(energy / ruler.rows, state.gamma * ruler.rows), energy / ruler.rows, 0.0):
        is_noise = size <= _NO_PRICE * usual
        if dropped != (dropped := np.count_nonzero(is_noise)):
            yield np.where(is_noise, 0.0, state.u)


def unrest(form: Aggregated, state: Iterate, u: Vector, ruler: Ruler, multiple: float, weight: float) -> float:
    """What one step shows, which is `multiple` times as long as the iteration's."""
    halves, gamma = ((form.f, state.x, ruler.x), (form.g, state.y, ruler.y)), state.gamma / multiple
    worst = 0.0
    for half, point, lengths in halves:
        moved = half.step(point, half.transposed @ u, gamma)
        if multiple == 1.0 and not np.isfinite(moved).all():  # a prox need not bear the longer steps
            return math.inf
        # Duals that cancel may be of any size, and explain no more than the costs make plausible.
        gross = np.minimum(half.sizes.T @ np.abs(u), LOOSE * ruler.energy / lengths)
        worst = max(worst, _unexplained(half, point, moved, lengths, gross, gamma, weight))
    return worst


@np.errstate(divide="ignore", invalid="ignore")
def _unexplained(
    half: Half, point: Vector, moved: Vector, lengths: Vector, gross: Vector, gamma: float, weight: float
) -> float:
    way, steps = np.abs(moved - point), 1.0 / (gamma * half.loads)
    way = np.where(way > ROUNDING * (np.abs(point) + steps * half.largest(gross)[half.numbers]), way, 0.0)
    far, gain, work = half.largest(way / lengths), half.sums(way * way / steps), half.sums(gross * way)
    if np.fmin(far, weight * gain / work).max(initial=0.0) > LOOSE * _NO_PRICE:
        # A cost may also lean on a constraint of its own, and slide along it by the rounding of that force.
        is_farthest = way / lengths == far[half.numbers]
        nudge = np.where(is_farthest, _NUDGE * np.minimum(way, lengths), 0.0)
        rise = np.abs(half.values(point + nudge) - half.values(point - nudge))
        work = work + np.nan_to_num(rise * np.maximum(far, 1.0) / (2.0 * _NUDGE), posinf=0.0)
    return float(np.fmin(far, weight * gain / work).max(initial=0.0))


@np.errstate(divide="ignore", invalid="ignore")
def motions(form: Aggregated, stretch: Stretch, ruler: Ruler) -> tuple[Vector, Vector]:
    """For each entry of a motion, in its length: the last round's, and the way left by Aitken's extrapolation.

    The way is infinite where the entry shows no sign of slowing. That takes no ruler, so no unit can hide it.
    """
    f, g, end, lengths = form.f, form.g, stretch.end, ruler.motion()
    x, y, pull = np.abs(end.x), np.abs(end.y), np.abs(end.u) / end.gamma
    sizes = x + f.spread(pull), y + g.spread(pull), f.sizes @ x + g.sizes @ y + np.abs(form.c) + pull
    noise, speed = LAST_DIGIT * (np.concatenate(sizes) + lengths), np.abs(stretch.motions[-1])
    slowing = (np.abs(np.diff(stretch.motions, axis=0)).max(axis=0) - noise) / stretch.apart - speed / _ENDLESS
    left = np.where(speed <= LOOSE * noise, 0.0, speed * speed / np.maximum(slowing, 0.0))
    return np.where(speed <= 10 * noise, 0.0, speed) / lengths, left / lengths
