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

from protocols.functions.base import ROUNDING, Vector
from protocols.functions.probing import BLUR, LADDER
from testbed.observer.aggregated import Aggregated, Half, Iterate, Stretch
from testbed.observer.ruler import Ruler

LOOSE = 100.0  # the error that a share of 1 in the prices counts as. It makes up for the space between the steps
LOOSEST = 3.0  # the same, where there is a step in every decade
NOISES = 100.0  # times what rounding makes of a motion or a sum: less says nothing
_NEAR_GAPS = 100.0  # times the gaps: an estimate that other prices are not tried for
_PLAUSIBLE = 100.0  # times the largest energy: the most work that a price does over one length
_LONGEST = 1e200
_NO_PRICE = 1e-6  # of the largest energy, or of what γ makes of a length: a price that may be mere noise
_NUDGE = 1e-3  # of a length: a move that measures a slope
_ENDLESS = 1e6  # rounds in which a motion must show that it is slowing


def doubt(form: Aggregated, state: Iterate, ruler: Ruler, weight: float = LOOSE, enough: float = math.inf) -> float:
    """An estimate of the error. It gives up once that is above `enough`. `weight` is as `LOOSE`."""
    by_clique = form.rows.largest(np.abs(form.gaps(state.x, state.y)) / ruler.rows)
    gaps = float(np.sort(by_clique)[-form.part.hops :].sum())  # those between neighbours add up
    gaps = max(gaps, float((form.way_to_domain(state.x) / ruler.x).max()))
    if not gaps <= enough:
        return math.inf if math.isnan(gaps) else gaps
    least, ladder = math.inf, _ladder(state, ruler, weight)
    for u in prices(state, ruler):
        worst, steps = gaps, Steps(form, state, u, ruler)
        for multiple in ladder:
            worst = max(worst, steps.unrest(multiple, weight, min(enough, _NUDGE)))
            if worst > min(enough, least):
                break
        if (least := min(least, worst)) <= (enough if enough < math.inf else _NEAR_GAPS * gaps):
            break
    return least


def _ladder(state: Iterate, ruler: Ruler, weight: float) -> list[float]:
    """Multiples of the iteration's step. They go on past the step that would move the longest entry by its length."""
    suitable = np.divide(state.gamma * ruler.x.max() ** 2, ruler.energy or math.inf)
    decades = round(math.log10(min(max(LADDER[-1], suitable * LADDER[1]), _LONGEST)))
    return [10.0**decade for decade in range(0, decades + 1, 3 if weight >= LOOSE else 1)]


def prices(state: Iterate, ruler: Ruler) -> Iterator[Vector]:
    """Without those that may be noise, since a flat function would follow them for ever. Then as they are.

    At last none, since duals that only circle among the cliques may be large where nothing has a price.
    """
    size, energy = np.abs(state.u), ruler.energy or math.inf
    dropped = None
    for usual in (np.maximum(energy / ruler.rows, state.gamma * ruler.rows), energy / ruler.rows, 0.0, math.inf):
        is_noise = size <= _NO_PRICE * usual
        if dropped != (dropped := np.count_nonzero(is_noise)):
            yield np.where(is_noise, 0.0, state.u)


class Steps:
    """Prox steps from one state, under fixed prices."""

    def __init__(self, form: Aggregated, state: Iterate, u: Vector, ruler: Ruler) -> None:
        self._gamma = state.gamma
        halves = (form.f, state.x, ruler.x), (form.g, state.y, ruler.y)
        self._halves = [_HalfSteps(half, point, lengths, u, ruler.energy) for half, point, lengths in halves]

    @np.errstate(divide="ignore", invalid="ignore")
    def unrest(self, multiple: float, weight: float = LOOSE, slight: float = _NUDGE) -> float:
        """What one shows that is `multiple` times as long as the iteration's. A prox need bear no other than that.

        No values are spent on explaining a `slight` move.
        """
        return max(half.unrest(self._gamma / multiple, weight, slight, multiple == 1.0) for half in self._halves)


class _HalfSteps:
    def __init__(self, half: Half, point: Vector, lengths: Vector, u: Vector, energy: float) -> None:
        self._half, self._point, self._lengths, self._force = half, point, lengths, half.transposed @ u
        # Duals that cancel may be of any size, and explain no more than the costs make plausible.
        self._gross = np.minimum(half.sizes_transposed @ np.abs(u), _PLAUSIBLE * energy / lengths)
        self._rounding = BLUR * np.abs(point), BLUR * half.largest(self._gross)[half.numbers] / half.loads

    def unrest(self, gamma: float, weight: float, slight: float, must_work: bool) -> float:
        half, point, lengths = self._half, self._point, self._lengths
        way = np.abs(half.step(point, self._force, gamma) - point)
        if must_work and not np.isfinite(way).all():
            return math.inf
        if not (is_moved := way > self._rounding[0] + self._rounding[1] / gamma).any():
            return 0.0
        way = np.where(is_moved, way, 0.0)
        far, work = half.largest(way / lengths), half.sums(self._gross * way)
        gain = half.sums(way * way * half.loads) * gamma
        if np.fmin(far, weight * gain / work).max() > slight:
            slope, rounding = self._own_forces(way, far)
            gain, work = np.maximum(gain - rounding * far, 0.0), work + slope * far
        return float(np.where(gain, np.fmin(far, weight * gain / work), 0.0).max())

    def _own_forces(self, way: Vector, far: Vector) -> tuple[Vector, Vector]:
        """On the entry that moved farthest, for one length: the slope, and what rounding leaves of a zero slope.

        A cost may lean on a constraint of its own, or be flat only because its terms cancel.
        """
        half, point, lengths = self._half, self._point, self._lengths
        nudge = np.where(way / lengths == far[half.numbers], _NUDGE * lengths, 0.0)
        above, here, below = (half.values(point + sign * nudge) for sign in (1.0, 0.0, -1.0))
        slope, bend = np.abs(above - below) / (2.0 * _NUDGE), np.abs(above + below - 2.0 * here) / _NUDGE**2
        rounding = BLUR * bend * (1.0 + half.largest(np.abs(point) / lengths))
        return np.nan_to_num(slope, posinf=0.0), np.nan_to_num(rounding, posinf=0.0)


def noise_of(form: Aggregated, state: Iterate, ruler: Ruler) -> Vector:
    """What rounding makes of each entry of a motion."""
    f, g, x, y, pull = form.f, form.g, np.abs(state.x), np.abs(state.y), np.abs(state.u) / state.gamma
    sizes = x + f.spread(pull), y + g.spread(pull), f.sizes @ x + g.sizes @ y + np.abs(form.c) + pull
    return ROUNDING * (np.concatenate(sizes) + ruler.motion())


@np.errstate(divide="ignore", invalid="ignore")
def motions(form: Aggregated, stretch: Stretch, ruler: Ruler) -> tuple[Vector, Vector]:
    """For each entry of a motion, in its length: the last round's, and the way left by Aitken's extrapolation.

    The way is infinite where the entry shows no sign of slowing. That takes no ruler, so no unit can hide it.
    """
    noise, speed, lengths = noise_of(form, stretch.end, ruler), np.abs(stretch.means[-1]), ruler.motion()
    slowing = (np.abs(np.diff(stretch.means, axis=0)).max(axis=0) - noise) / stretch.third - speed / _ENDLESS
    left = np.where(speed <= NOISES * noise, 0.0, speed * speed / np.maximum(slowing, 0.0))
    return np.where(np.abs(stretch.last) <= 10 * noise, 0.0, np.abs(stretch.last)) / lengths, left / lengths
