"""Consensus on costs with Hessians is one smooth problem. Newton's method solves it in any coordinates."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.curvature import SOFTEST, column_lengths
from protocols.functions.newton import RIDGE, sparse_step
from protocols.functions.operators import Operator
from protocols.functions.probing import BLUR
from testbed.observer import wide
from testbed.observer.ruler import Accuracy, lengths_of
from testbed.problems.component import Component
from testbed.problems.piece import Piece

_STEPS = 100
_SOFT_FILL = 1e-3  # of the fill that the agents would use, so that a slight slope shows


class Look(NamedTuple):
    """What the gradients and Hessians say at one point."""

    step: Vector
    """A proximal Newton step. For squares, it ends at the nearest optimum."""
    lengths: Vector
    """The ruler: an entry's reach is how far one agent's gradient would move it, against the mean Hessian."""
    worth: float
    """What an objective is measured against."""
    is_sure: bool = True
    """False if the step was not found, and says nothing."""


def look_at(part: Component, x: Vector, floor: float) -> Look:
    if not part.curved:
        return _look_at_wide(part, x, floor)
    spectrum, count, l1 = part.spectrum(x), len(part.names), _l1_of(part)
    inverse, present = spectrum.inverse(), spectrum.present
    slopes, reaches, largest, sums = zip(*part.ask(Piece.pulls, x, inverse), strict=True)
    slope, reach = np.sum(slopes, axis=0), count * np.max(reaches, axis=0)
    # In flat directions there is only the l1 term to decide, or a slope that no Hessian holds back.
    if l1:
        fill = max(_SOFT_FILL * spectrum.fill_for(l1, x), SOFTEST)
        step = sparse_step(*_unit_diagonal(spectrum.root(fill)), slope, x, l1)
    else:
        softened = spectrum.inverse(_SOFT_FILL)
        step = -softened @ (slope @ softened)
    strain = max(count * math.sqrt(max(largest)), floor * np.abs(x * spectrum.units * present).max())
    room = np.where(present, strain * np.linalg.norm(inverse, axis=1), np.inf)
    natural = np.maximum(reach, part.largest_start)
    lengths = lengths_of(x, reach, room, natural, floor, np.where(present, spectrum.units, 0.0))
    return Look(step, lengths, count * sum(sums))


def _look_at_wide(part: Component, x: Vector, floor: float) -> Look:
    """The ruler has the Hessian's diagonal in place of the whole."""
    diagonal, count = np.sum(part.ask(Piece.hessian_diagonal, x), axis=0), len(part.names)
    hessian = Operator(lambda v: np.sum(part.ask(Piece.hessian_times, v), axis=0), diagonal)
    scales, units = hessian.scales(), np.sqrt(diagonal)
    slopes, reaches, largest, sums = zip(*part.ask(Piece.diagonal_pulls, x, scales), strict=True)
    noise = 10 * BLUR * (math.sqrt(sum(sums)) + float(np.linalg.norm(x * units)))
    step, is_sure = wide.newton_step(hessian, np.sum(slopes, axis=0), x, _l1_of(part), noise)
    reach = count * np.max(reaches, axis=0)
    strain = max(count * math.sqrt(max(largest)), floor * np.abs(x * units).max())
    room = np.where(units, strain * np.sqrt(scales), np.inf)
    lengths = lengths_of(x, reach, room, np.maximum(reach, part.largest_start), floor, units)
    return Look(step, lengths, count * sum(sums), is_sure)


def newton(part: Component, x: Vector, accuracy: Accuracy) -> tuple[Vector, Look] | None:
    """Where damped steps lead from x, or None if they do not come to rest."""
    l1, last, fine = _l1_of(part), math.inf, accuracy.fine

    def objective(point: Vector) -> float:
        return sum(part.ask(Piece.smooth_value, point)) + l1 * float(np.abs(point).sum())

    for _ in range(_STEPS):
        look = look_at(part, x, accuracy.floor)
        step, length = look.step, float(np.abs(look.step / look.lengths).max())
        if not (length < math.inf and look.is_sure):
            break
        if length < accuracy.residual or 0.5 * last < length < 10 * fine:  # what is left is rounding
            return x + step, look
        ceiling, last = objective(x), length
        while length > fine and not objective(x + step) <= ceiling + 10 * BLUR * abs(ceiling):
            step, length = 0.5 * step, 0.5 * length
        x = x + step
    return None


def _l1_of(part: Component) -> float:
    return part.form.cost_l1 + part.form.coupling_l1


def _unit_diagonal(root: Vector) -> tuple[Vector, Vector]:
    """RᵀR as `sparse_step` takes it."""
    units = column_lengths(root)
    return (root / units).T @ (root / units) + RIDGE * np.eye(len(units)), units
