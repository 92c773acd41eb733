"""Tests a solver's claim that a program has no solution. A claim that fails says how much longer the step must be."""

from __future__ import annotations

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.conditions import EXACT, Conditions, Cost, denoised
from protocols.functions.program import NoSolution
from protocols.functions.step import Frame, Step

_PROOF = 1e-7  # of its terms: the most that a sum may leave which a proof needs to be zero
_LOST = 1e-5  # of a rotated cone's larger side: a smaller one may be lost in the rows' sums
_CUTS = 1e-12, 1e-9, 1e-6, 1e-3  # of its largest entry: an interior point leaves small ones where a proof has none


def refute_feasibility(conditions: Conditions, step: Step, frame: Frame, multipliers: Vector) -> None:
    """Raises if these rows add up to one with no variable, and whose slack is clearly below zero."""
    parts, multipliers = conditions.parts, _without_lost_sides(conditions, multipliers)
    sizes = conditions.by_cone(np.abs(multipliers) * frame.slack)
    for cut in _CUTS:
        proof = multipliers * (sizes > cut * parts.largest(sizes, parts.rows)[parts.rows])
        left, terms = conditions.reaction(proof)
        scale = parts.largest(terms * frame.z, parts.columns)
        left = np.abs(left) * frame.z
        cancels = parts.largest(left, parts.columns) <= _PROOF * scale
        cancels &= parts.largest(left - np.sqrt(_PROOF) * terms * frame.z, parts.columns) == 0.0
        short = -parts.total(proof * step.slack, parts.rows)
        doubt = EXACT * parts.total(np.abs(proof) * step.slack_sizes, parts.rows)
        holds = cancels & (short > doubt + parts.total(left, parts.columns) / np.sqrt(_PROOF))
        if holds.any():
            raise NoSolution(True, proof * holds[parts.rows])


def reach_of(conditions: Conditions, cost: Cost, step: Step, frame: Frame, ray: Vector) -> Vector:
    """For each part, how many of its lengths the cost falls along this ray. Raises if nothing stops the fall."""
    parts, reach = conditions.parts, np.zeros(conditions.parts.count)
    sizes = np.abs(ray) / frame.z
    longest = parts.largest(sizes, parts.columns)
    ray = ray / np.where(longest, longest, 1.0)[parts.columns]
    for cut in _CUTS:
        proof = ray * (np.abs(ray) > cut * frame.z)
        fall = -parts.total(proof * step.slope, parts.columns)
        falls = fall > EXACT * parts.total(np.abs(proof) * step.slope_sizes, parts.columns)
        change, terms = conditions.along(proof)
        closing = _closing(conditions, denoised(change, terms, _PROOF), terms)
        turn, terms = conditions.turn(proof)
        bend = denoised(parts.total(proof * turn, parts.columns), parts.total(np.abs(proof) * terms, parts.columns))
        bend = cost.weight * bend + parts.total(cost.stiffness * proof * proof, parts.columns)
        holds = falls & (bend <= 0.0) & (parts.largest(closing, parts.rows) == 0.0)
        if holds.any():
            raise NoSolution(False, proof * holds[parts.columns])
        rates = parts.largest(closing / np.maximum(conditions.by_cone(np.abs(step.slack)), frame.slack), parts.rows)
        rates = np.maximum(rates, bend / np.where(falls, fall, np.inf))
        reach = np.maximum(reach, falls / np.where(rates, rates, np.inf))
    return reach


def _without_lost_sides(conditions: Conditions, multipliers: Vector) -> Vector:
    """A variable that only such a side multiplies would seem to cancel. The proof must do with the cone's edge."""
    heads, result = conditions.cones.rotated, multipliers.copy()
    heads = heads[np.abs(multipliers[heads + 1]) > (1.0 - _LOST) * multipliers[heads]]
    result[np.isin(conditions.groups, heads)] = 0.0
    result[heads], result[heads + 1] = multipliers[heads], np.sign(multipliers[heads + 1]) * multipliers[heads]
    return result


def _closing(conditions: Conditions, change: Vector, terms: Vector) -> Vector:
    """How fast a ray leaves each row's cone. Beside an edge, as of x² ≤ t, it leaves however slowly it does so."""
    cones, rest = conditions.cones, change * change
    closing = cones.outside(change)
    rest[cones.rotated] = rest[cones.rotated + 1] = 0.0
    height, first = change[cones.rotated], np.abs(change[cones.rotated + 1])
    excess = np.bincount(conditions.groups, rest)[cones.rotated] - (height - first) * (height + first)
    exact = np.zeros(len(change))
    exact[cones.rotated] = np.divide(excess, height + first, out=np.zeros(len(first)), where=height > 0.0)
    exact[cones.exponential] = closing[cones.exponential]
    return np.maximum(denoised(closing, conditions.by_cone(terms), _PROOF), exact)
