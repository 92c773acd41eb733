"""How large a problem is around its optimum, where the reaches do not say.

Jobs that all want to be early, and may not begin before time 0, have reaches as long as Unix time, though they lie
minutes apart. Such a way is far: it ends at a bound that plays no part in the optimum, or near a common point that the
couplings forbid. The entries of one number, over all agents, are a kind. A kind with far ways is as large as its
spread, or as any shorter way that it has.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.probing import DIGITS
from testbed.observer.aggregated import Aggregated, Half, Iterate

REACHES = 3.0  # in a length. So a kind's length is its spread, as it would be from the nearest origin
OUTLYING = 10.0  # times what its peers show: a reach counts for no more


class Extent(NamedTuple):
    size: float
    """The most that any reach counts for."""
    is_sure: bool = True
    """False if it would be far less, should the agents stay apart when the gaps have closed."""


def extent_of(form: Aggregated, state: Iterate, reach: Vector, free: Vector, natural: Vector) -> Extent:
    """`free` is the reach by ways that end short of any bound. A solver's noise goes by x, or by its `natural` size."""
    f, x = form.f, state.x
    spread = np.zeros(f.places.max() + 1) if form.part.is_consensus else spreads(f, x)
    rounding = 10 * DIGITS * largest_of_kinds(f, np.maximum(np.abs(x), natural))
    # The gaps add up along a path, which has up to twice the hops, and a gap at each end of each.
    noise = rounding + 4 * form.part.hops * largest_of_kinds(f, f.spread(np.abs(form.gaps(x, state.y))))
    is_held, longest = reach > noise[f.places], largest_of_kinds(f, reach)
    shortest = -largest_of_kinds(f, np.where(is_held, -reach, -np.inf))
    near = np.maximum(
        largest_of_kinds(f, free * (free > noise[f.places])), np.where(OUTLYING * shortest < longest, shortest, 0.0)
    )
    if (could_be_far := (spread > rounding) & (OUTLYING * spread < longest)).any():
        near[could_be_far & (largest_of_kinds(f, _way_from_agreement(form, state)) > rounding)] = 0.0
    elif free.max() == longest.max():
        return Extent(np.inf)

    def size(least_spread: Vector) -> float:
        shown = np.maximum(OUTLYING * near, np.where(spread > least_spread, spread / REACHES, 0.0))
        return float(np.where(shown, np.minimum(shown, longest), longest).max())

    return Extent(size(noise), size(noise) <= OUTLYING * size(rounding))


def spreads(half: Half, x: Vector) -> Vector:
    """For each kind, how far apart its entries lie."""
    return largest_of_kinds(half, x) + largest_of_kinds(half, -x)


def largest_of_kinds(half: Half, values: Vector) -> Vector:
    found = np.full(half.places.max() + 1, -np.inf)
    np.maximum.at(found, half.places, values)
    return found


def _way_from_agreement(form: Aggregated, state: Iterate) -> Vector:
    """How far the couplings' constraints would move each entry, if all agents had the first one's of its kind."""
    places = form.f.places
    common = state.x[np.unique(places, return_index=True)[1]][places]
    return form.f.spread(form.least_gaps(common, state.y) * form.is_plain)
