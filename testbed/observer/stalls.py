"""Holds a user's prox against its own value. Every other test of a point trusts the prox.

One that is found by a solver may stop where it started, as L-BFGS-B does on slopes below its tolerance. The agents and
the observer's iteration then rest at the same wrong point, though the function's value falls from there.
"""

from __future__ import annotations

import itertools

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.probing import DIGITS
from protocols.functions.program import Mask
from protocols.problem.terms import owner_of
from testbed.observer.aggregated import Aggregated, Half, Iterate
from testbed.observer.ruler import Ruler

_MOVES = tuple(sign * 10.0**decade for decade in range(-2, 11, 3) for sign in (1.0, -1.0))  # in lengths
_PATTERNS = 8  # entries that are this many places apart move together
_UNPAID = 10.0  # times what the prices charge for a move: a fall in value that they do not explain
_INSIDE = 1e-6  # of a move: the most that the domain may take back


def stalled_owner(form: Aggregated, state: Iterate, ruler: Ruler, allowed: float) -> str | None:
    """The first agent or clique whose value shows that this state is no optimum."""
    least = allowed * ruler.energy
    if (found := _falls(form.f, state.x, ruler.x, state.u, least)).any():
        return f"agent {form.names[found.argmax()]}"
    if (found := _falls(form.g, state.y, ruler.y, state.u, least)).any():
        return owner_of(form.cliques[found.argmax()])
    return None


def _falls(half: Half, point: Vector, lengths: Vector, u: Vector, least: float) -> Mask:
    prices, here = half.sizes_transposed @ np.abs(u), half.values(point)

    def is_lower(there: Vector) -> Mask:
        fall = here - half.values(there)
        return fall > _UNPAID * half.sums(prices * np.abs(there - point)) + least + DIGITS * np.abs(here)

    for place, multiple in itertools.product(np.unique(half.places % _PATTERNS), _MOVES):
        there = point + multiple * lengths * (half.places % _PATTERNS == place)
        if (found := is_lower(there)).any():
            inside = half.project(there, point)
            found &= half.largest(np.abs(inside - there) / lengths) <= _INSIDE * abs(multiple)
            if found.any() and (found := found & is_lower(inside)).any():
                return found
    return np.zeros(len(here), bool)
