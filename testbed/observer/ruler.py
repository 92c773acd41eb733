"""The length that each entry's error is measured against. It moves with that entry's unit, and has no origin.

An entry's reach is how far the couplings hold it from where its own cost would put it. One that they hardly hold
borrows the longest reach, but no more of it than its own cost or price leaves room for: a move of that length must cost
no more than the largest energy, which is a reach times the slope against it. No length is above the size of x itself
or the problem's extent, or below what rounding leaves of the entry.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.probing import BLUR, DIGITS, LADDER, travel
from protocols.functions.program import Mask
from testbed.observer.aggregated import Aggregated, Half, Iterate
from testbed.observer.extent import OUTLYING, REACHES, Extent, extent_of, spreads

FINER = 100.0  # than the allowed error, an established optimum is
_USUAL = 1e-6  # a tolerance. The observer is no less accurate where a run asks for less
_ZERO = 1e-6  # of a natural size, or of the largest energy: less counts as none
_NOISES = 4.0  # times the move in the shortest step: less is no move
_PROBES = 1.0, -1.0, 1e-3, -1e-3
_FAINT, _SCATTER = 1e-8, 1e5  # of a probe, and times the noise of its prox: an x within both may be nothing but noise


class Accuracy(NamedTuple):
    """What a run's tolerance asks for."""

    allowed: float
    """The largest error of a right answer."""
    floor: float
    """The shortest length, over the size of its entry."""
    fine: float
    """The largest error of an optimum that is called established."""
    residual: float
    """At which an iteration is first held to that."""

    @classmethod
    def of(cls, tolerance: float) -> Accuracy:
        """A run that is never to stop is measured as one with the usual tolerance is."""
        root, finest = math.sqrt(tolerance or _USUAL), DIGITS / 10
        fine, residual = min(root, math.sqrt(_USUAL)) / FINER, min(tolerance, _USUAL) / 1000
        allowed = max(math.sqrt(tolerance), finest)
        return cls(allowed, min(DIGITS / root, 1.0), max(fine, finest), max(residual, finest))


class Ruler(NamedTuple):
    """For the aggregated form."""

    x: Vector
    y: Vector
    rows: Vector
    reach: Vector
    """Of each entry of x."""
    curvatures: Vector
    """Of each entry of x: its slope over its reach, or 0 if it is hardly held."""
    energy: float
    """The most that a function's own slope makes of one length."""
    worth: float
    """What the prices make of all the reaches. An objective is measured against it."""
    is_sure: bool
    """False while gaps may hide how small the problem is."""

    def motion(self) -> Vector:
        return np.concatenate((self.x, self.y, self.rows))


class _Paths(NamedTuple):
    """Of each entry, under its own function alone."""

    reach: Vector
    slope: Vector
    first: Vector
    """The move in one ordinary step."""
    beyond: Vector
    """The point at twice the reach, if any entry has one."""


@np.errstate(divide="ignore", invalid="ignore")
def lengths_of(x: Vector, reach: Vector, room: Vector, natural: Vector, floor: float, units: Vector | float) -> Vector:
    """An x that is zero beside its `natural` size is measured against that. `units` are the sizes of its features."""
    sizes = [np.maximum(np.abs(x), _ZERO * natural) * weights for weights in (1.0, units)]
    most = np.fmin(sizes[0].max(), sizes[1].max() / units if sizes[1].any() else np.inf) + np.zeros(len(x))
    if np.abs(x).max() <= _ZERO * natural.max():
        return np.where(most, most, 1.0)
    longest = max(REACHES * reach.max(), floor * most.max())
    own = np.maximum(np.maximum(REACHES * reach, floor * np.abs(x)), np.fmin(longest, REACHES * room))
    return np.minimum(own, most)


@np.errstate(divide="ignore", invalid="ignore")
def measure(form: Aggregated, state: Iterate, floor: float, is_own: bool = False) -> Ruler:
    """At the point that the couplings agree on, so that an entry which never left its own optimum has a reach too.

    Only a state that `is_own`, as the observer has solved for it, shows an extent. In any other that may be mere error.
    """
    f, g = form.f, form.g
    x = state.x - f.spread(form.gaps(state.x, state.y), signed=True)
    own, theirs = _paths(f, x, state.gamma), _paths(g, state.y, state.gamma)
    reach = np.maximum(own.reach, f.spread(g.sizes @ theirs.reach))
    natural = np.maximum(np.maximum(own.first, f.spread(g.sizes @ theirs.first)), form.part.largest_start)
    natural = np.maximum(natural, _size_behind_noise(form, x) / _ZERO)  # as for an exact zero
    reach = np.minimum(reach, max(np.abs(x).max(), _ZERO * natural.max()))
    slope = np.maximum(own.slope, f.sizes_transposed @ g.forces_for(theirs.slope))
    price = np.abs(f.transposed @ state.u)
    is_held = reach > REACHES * np.abs(x - state.x) + 10 * DIGITS * np.abs(x).max()
    extent = Extent(math.inf)
    if is_own:
        free = np.maximum(_free_reach(f, own), f.spread(g.sizes @ _free_reach(g, theirs)))
        extent = extent_of(form, state, reach, np.minimum(free, reach), natural)
    usual = np.maximum(_usual_reach(reach, np.maximum(slope, price), is_held), spreads(f, x)[f.places])
    if extent.size < reach.max():
        usual, natural = np.minimum(usual, extent.size), np.minimum(natural, extent.size / _ZERO)
    reach = np.minimum(reach, usual)
    energies = np.maximum(slope, price) * reach
    least = 0.0
    if not is_held.any():  # the shortest lengths set the energy
        nudged = _paths(f, x * (1.0 + floor * np.cos(np.arange(len(x)))), state.gamma)
        least = (nudged.slope * np.minimum(nudged.reach, floor * np.abs(x))).max()
    most = max(energies.max(), least)
    # A cost that holds its entry acts as a spring. Where none does, only the price counts, and at its full size.
    room = np.where(energies > _ZERO * most, reach * np.sqrt(most / energies), most / price if most else np.inf)
    lengths = lengths_of(x, reach, room, natural, floor, 1.0)
    rows = f.sizes @ lengths
    rows = np.where(rows, rows, g.sizes @ np.maximum(theirs.reach, floor * np.abs(state.y)) + floor * np.abs(form.c))
    of_y = np.maximum(g.spread(rows), np.where(g.sizes.getnnz(axis=0), 0.0, lengths.max()))
    energy = max(least, (own.slope * lengths).max(), (theirs.slope * of_y).max(initial=0.0))
    energy = (
        energy or np.nan_to_num(np.abs(f.values(state.x + lengths) - f.values(state.x - lengths)), posinf=0.0).max()
    )
    worth = float(np.maximum(slope, price) @ lengths) / REACHES
    curvatures = np.where(own.reach > lengths / 100, own.slope / own.reach, 0.0)
    of_y, rows = np.where(of_y, of_y, 1.0), np.where(rows, rows, 1.0)
    return Ruler(lengths, of_y, rows, reach, curvatures, float(energy), worth, extent.is_sure)


def _free_reach(half: Half, paths: _Paths) -> Vector:
    """0 where a bound ends the way."""
    if not paths.reach.any():
        return paths.reach
    return np.where(np.abs(half.project(paths.beyond) - paths.beyond) < 0.9 * paths.reach, paths.reach, 0.0)


def _size_behind_noise(form: Aggregated, x: Vector) -> float:
    """Where bounds hold all of x at zero, a solver's noise is all that it shows. 0 for any other x.

    It is the size of feasible points from which one ordinary step leads back, to answers that are mere scatter.
    """
    size, half = np.abs(x).max(), form.f
    for radius in (each for each in _PROBES if 0.0 < size <= _FAINT * abs(each)):
        starts = np.array([half.project(np.full(len(x), share * radius)) for share in (1.0, 0.7, 0.4)])
        ends = np.array([half.step(start, 0.0, form.first_gamma) for start in starts])
        far, noise = float(np.abs(starts).max()), np.ptp(ends, axis=0).max()
        if np.abs(ends).max() <= 10 * noise and max(size, noise) <= min(_FAINT * far, _SCATTER * noise):
            return far
    return 0.0


def _usual_reach(reach: Vector, force: Vector, is_held: Mask) -> Vector:
    """The most that an entry's reach counts for, beside those of others that bear a like force.

    An outlier, or a cost that is nearly linear, lies far from its own optimum and says nothing of the problem's size.
    """
    usual, decades = np.full(len(reach), np.inf), np.round(np.log10(force))
    for decade in np.unique(decades[is_held & np.isfinite(decades)]):
        peers = reach[is_held & (np.abs(decades - decade) <= 1.0)]
        usual[decades == decade] = OUTLYING * np.quantile(peers, 0.25, method="lower")
    return usual


def _paths(half: Half, point: Vector, gamma: float) -> _Paths:
    start = half.project(point)
    steps = 1.0 / (gamma * half.loads)

    @cache
    def noise() -> Vector:
        """What a solver's rounding makes of a step too short to move anything. A way must not seem to end there."""
        return _NOISES * np.nan_to_num(np.abs(half.step(start, 0.0, gamma * LADDER[-1]) - start), posinf=0.0)

    @cache
    def prox(multiple: float) -> Vector:
        moved = half.step(start, 0.0, gamma / multiple)
        return np.where(np.abs(moved - start) <= noise(), start, moved)

    def move(multiple: float) -> Vector:
        way = np.abs(prox(multiple) - start)
        return np.where(way > BLUR * np.abs(start), way, 0.0)

    if np.isfinite(prox(LADDER[-1])).all() and not move(LADDER[-1]).any():
        return _Paths(*np.zeros((4, len(point))))
    reach, slope, unseen = travel(prox, start, thorough=True), np.zeros(len(point)), np.ones(len(point), bool)
    for multiple in LADDER:  # a slope shows on the shortest step that moves the entry ...
        way = move(multiple)
        slope[unseen], unseen = (way / (multiple * steps))[unseen], unseen & (way == 0.0)
        if not (unseen & (move(LADDER[-1]) > 0.0)).any():
            break
    arrived = (reach > 0.0) & (move(1.0) > 0.9 * reach)
    for multiple in LADDER[1:] if arrived.any() else ():  # ... unless even an ordinary one takes it all the way
        way = move(1.0 / multiple)
        slope[arrived] = np.maximum(slope, way * multiple / steps)[arrived]
        if not (arrived := arrived & (way > 0.9 * reach)).any():
            break
    end = np.where(np.isfinite(prox(LADDER[-1])), prox(LADDER[-1]), prox(1.0))
    return _Paths(reach, np.where(arrived, 0.0, slope), move(1.0), start + 2.0 * reach * np.sign(end - start))
