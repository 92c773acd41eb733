"""Constraints may leave an entry far less room than its length, as fences do for agents whose homes are far off.

A gap between the agents can then be small beside the length, and yet wider than the whole feasible set.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.probing import BLUR, DIGITS
from testbed.observer.aggregated import Aggregated, Half, Iterate
from testbed.observer.extent import OUTLYING, largest_of_kinds
from testbed.observer.reference import Solver
from testbed.observer.ruler import FINER, Ruler

_MOST_ENTRIES = 4  # whose ranges are found. Each takes two conic solves


class Narrow(NamedTuple):
    entry: str
    miss: float
    """How far it is from meeting the constraints."""
    room: float
    """The most by which two feasible points differ in it."""


def narrow_entry(solver: Solver, ours: Iterate, best: Iterate, ruler: Ruler) -> Narrow | None:
    """One whose miss is over a tenth of its room. An entry that the constraints fix has no room to compare with.

    The error alone would not tell, since an entry that costs nothing is right anywhere in its room.
    """
    form = solver.form
    noise = ruler.x * max(DIGITS, BLUR * (np.abs(best.x) / ruler.x).max())  # rows pass any entry's rounding on
    misses = form.way_to_domain(ours.x) + form.f.spread(form.least_gaps(ours.x, ours.y))
    if not ((misses := np.minimum(misses, np.abs(ours.x - best.x))) > noise).any():
        return None
    worst = largest_of_kinds(form.f, misses)[form.f.places]
    is_hemmed = largest_of_kinds(form.f, _meets_slack_bounds(form, best, OUTLYING * worst))[form.f.places] > 0.0
    suspects = np.flatnonzero(is_hemmed & (misses == worst) & (misses > noise))
    for entry in suspects[np.argsort(-(misses / ruler.x)[suspects], kind="stable")[:_MOST_ENTRIES]].tolist():
        room = solver.room_of(entry, best.x, ruler)
        if noise[entry] < room / OUTLYING < misses[entry]:
            return Narrow(form.entry_name(entry), float(misses[entry]), room)
    return None


def _meets_slack_bounds(form: Aggregated, best: Iterate, radii: Vector) -> Vector:
    """Above zero where, within these radii, an entry meets a constraint that the optimum leaves slack."""
    f, g = form.f, form.g
    return _bends(f, best.x, radii) + f.spread(g.sizes @ _bends(g, best.y, g.spread(f.sizes @ radii)))


def _bends(half: Half, point: Vector, radii: Vector) -> Vector:
    """The constraints that are tight at a point make a cone, on which a projection scales with its argument."""
    found = np.zeros(len(point), bool)
    for signs in (np.ones(len(point)), np.resize([1.0, -1.0], len(point))):
        for move in (signs * radii, -signs * radii):
            far, near = (half.project(point + move / shorter) - point for shorter in (1.0, FINER))
            found |= np.abs(far - FINER * near) > radii / OUTLYING + FINER * BLUR * np.abs(point)
    return found.astype(float)
