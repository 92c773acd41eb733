"""The step from a point to a conic program's minimiser, as a program whose numbers are near one.

A step has no origin. Each part of the program gets a length, which is a guess at the step's, and an energy, which is
the change in cost over that length. A row with more slack than that is divided by its slack, so an idle bound fades.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from protocols.functions import interior
from protocols.functions.base import Vector
from protocols.functions.conditions import EXACT, NOISE, Answer, Conditions, Cost, denoised
from protocols.functions.program import Cone
from protocols.functions.units import Units, largest

_ZOOM = 1e-4  # the least share of a step that is left for the next


class Frame(NamedTuple):
    """What counts as one: of each variable, of each slope, of each slack and of each multiplier."""

    z: Vector
    slope: Vector
    slack: Vector
    multipliers: Vector


class Found(NamedTuple):
    """`shares` says by how much of its energy each part's cost may be off, and `error` is the largest."""

    status: interior.Status
    step: Vector
    multipliers: Vector
    energies: Vector
    shares: Vector
    error: float


class Step:
    def __init__(self, conditions: Conditions, units: Units, cost: Cost, z: Vector) -> None:
        self._conditions, self._units, self._cost, self.z = conditions, units, cost, z
        self.slope, self.slope_sizes = conditions.slope(cost, z)
        self.slack, self.slack_sizes = conditions.slack(z)
        self.slope, self.slack = denoised(self.slope, self.slope_sizes), denoised(self.slack, self.slack_sizes)
        self._outside = conditions.cones.outside(self.slack)
        self.violations = conditions.parts.largest(self._outside * units.rows, conditions.parts.rows)

    def moved(self, move: Vector) -> Step:
        return Step(self._conditions, self._units, self._cost, self.z + move)

    def lengths_of(self, move: Vector) -> Vector:
        parts = self._conditions.parts
        return parts.largest(np.abs(move) / self._units.columns, parts.columns)

    def guess_lengths(self) -> Vector:
        """To the constraints, or down the cost until it or a row may stop the way. Too short is soon mended."""
        conditions, (columns, rows), parts = self._conditions, self._units, self._conditions.parts
        bends = (self._cost.weight * conditions.bends + self._cost.stiffness) * columns
        pulls = np.abs(self.slope)
        free = parts.largest(np.divide(pulls, bends, out=np.where(pulls, np.inf, 0.0), where=bends > 0), parts.columns)
        room = parts.least(conditions.by_cone(np.abs(self.slack) * rows), parts.rows)
        lengths = np.maximum(self.violations, np.minimum(free, room))
        sizes = parts.largest(np.abs(self.z) / columns, parts.columns)
        return np.where((lengths > 0.0) & (lengths < np.inf), lengths, np.where(sizes, sizes, 1.0))

    def closer_lengths(self, lengths: Vector, found: Found) -> Vector:
        """What the step that led here may have left. A curved cone that bears a force is seen best at its own size."""
        conditions, rows, parts = self._conditions, self._units.rows, self._conditions.parts
        moved = np.maximum(self.lengths_of(found.step), _ZOOM * lengths)
        forces = parts.largest(np.abs(found.multipliers) / rows, parts.rows)
        radii = parts.largest(np.abs(found.multipliers * self.slack) * ~conditions.linear, parts.rows)
        return np.maximum(moved * max(np.sqrt(found.error), _ZOOM), radii / np.where(forces, forces, np.inf))

    def way_beyond(self, frame: Frame, found: Found) -> Vector | None:
        """Part of an inexact step, if that only failed for being far longer than its frame."""
        longest = np.abs(found.step / frame.z).max()
        strongest = np.abs(found.multipliers / frame.multipliers).max(initial=0.0)
        if found.status != "point" or not max(1.0, _ZOOM * strongest) < longest < np.inf:
            return None
        way = found.step * min(1.0, _ZOOM**-2 / longest)
        return way if (self.moved(way).violations <= self.violations + _ZOOM * self.lengths_of(way)).all() else None

    def relative_errors(self, found: Found, frame: Frame, allowance: Vector) -> Vector:
        """Each part's error after the step that led here, beside the work that its forces do. No frame changes that."""
        conditions, (weight, stiffness, centre), parts = self._conditions, self._cost, self._conditions.parts
        bends, forces = weight * conditions.bends, np.abs(found.multipliers)
        work = stiffness * (self.z - centre) ** 2 + self.slope**2 / np.where(bends, bends + stiffness, np.inf)
        curved = forces * np.abs(self.slack) * ~conditions.linear
        work = parts.total(work, parts.columns) + parts.total(curved, parts.rows)
        # Linear rows do work over the least room or force that tells whether one is active, and over no more than z.
        telling = np.maximum(np.abs(self.slack) / frame.slack, forces / frame.multipliers)
        room = parts.least(telling * (conditions.linear & ~conditions.cones.equal), parts.rows)
        reach = np.minimum(room, parts.largest(np.abs(self.z) / frame.z, parts.columns)).clip(max=1.0)
        strongest = parts.largest(forces / frame.multipliers * conditions.linear, parts.rows)
        work += found.energies * np.where(room < np.inf, reach, 0.0) * np.clip(strongest, reach, 1.0)
        errors = found.shares * found.energies - allowance
        errors -= np.finfo(float).eps * parts.total(forces * self.slack_sizes, parts.rows)
        return np.where(errors <= 0.0, 0.0, errors / work)

    def frame(self, lengths: Vector, rigid: bool) -> Frame:
        """If `rigid`, a variable whose spring would take more than the cost's energy gets a shorter length."""
        conditions, (weight, stiffness, _), parts = self._conditions, self._cost, self._conditions.parts
        M, lengths = conditions.M, np.maximum(lengths, self.violations)
        z = self._units.columns * lengths[parts.columns]
        springs = parts.largest(stiffness * z * z, parts.columns)
        energies = parts.largest(np.maximum(np.abs(self.slope), weight * conditions.bends * z) * z, parts.columns)
        energies = np.where(energies, energies, springs) if rigid else np.maximum(energies, springs)
        energies[energies == 0.0] = 1.0
        z = z / np.sqrt(np.maximum(stiffness * z * z / energies[parts.columns], 1.0))
        slack = conditions.by_cone(largest(np.abs(M.data) * z[M.col], M.row, len(self.slack)))
        slack = np.where(slack, slack, lengths[parts.rows] / self._units.rows)
        z, slack, energies = (np.exp2(np.rint(np.log2(each))) for each in (z, slack, energies))  # to round nothing
        return Frame(z, energies[parts.columns] / z, slack, energies[parts.rows] / slack)

    def solve(self, frame: Frame, attempt: int) -> Found:
        conditions, (weight, stiffness, _), parts = self._conditions, self._cost, self._conditions.parts
        P, (rows, M, c), every = conditions.P, self._constraints(frame), np.arange(len(self.z))
        upper = P.row <= P.col
        down, across = np.append(P.row[upper], every), np.append(P.col[upper], every)
        bends = np.append(weight * P.data[upper], stiffness) * frame.z[across] / frame.slope[down]
        H = sparse.csc_matrix((bends, (down, across)), P.shape)
        noise = NOISE * float((self.slack_sizes / rows).max(initial=0.0))
        status, step, slack, duals = interior.solve(
            H, self.slope / frame.slope, M, c, conditions.cones.each, noise, attempt
        )
        step, multipliers = step * frame.z, duals * frame.multipliers * frame.slack / rows
        unbalanced = self.slope + weight * conditions.turn(step)[0] + stiffness * step
        unbalanced = denoised(unbalanced - conditions.reaction(multipliers)[0], self.slope_sizes, EXACT)
        missed = denoised(self.slack + conditions.along(step)[0] - rows * slack, self.slack_sizes, EXACT)
        gaps = np.bincount(conditions.groups, slack * duals, len(rows))
        shares = np.maximum(
            parts.largest(np.abs(unbalanced) / frame.slope, parts.columns),
            parts.largest(np.maximum(np.abs(missed) / rows, np.abs(gaps)), parts.rows),
        )
        energies = parts.largest(frame.z * frame.slope, parts.columns)
        return Found(status, step, multipliers, energies, shares, float(shares.max()))

    def towards_constraints(self, frame: Frame) -> Answer:
        """The step to where they are least missed, and the multipliers that keep it from meeting them."""
        (rows, M, c), n = self._constraints(frame), len(self.z)
        H = sparse.diags(np.append(np.full(n, EXACT), np.ones(len(c))), format="csc")
        elastic = sparse.hstack((M, sparse.identity(len(c))), format="csc")
        _, step, _, duals = interior.solve(H, np.zeros(H.shape[0]), elastic, c, self._conditions.cones.each, 0.0, 0)
        return Answer(step[:n] * frame.z, duals / rows)

    def nearest_ray(self, frame: Frame, way: Vector) -> Vector:
        """The direction nearest to this one in which no constraint closes and the program's cost does not bend."""
        conditions, n, way = self._conditions, len(way), way / frame.z
        roots = np.sqrt(conditions.bends)
        P, M = conditions.P, conditions.M
        bends = P.data * frame.z[P.col] / (roots[P.row] * (roots * frame.z).max())
        entries = np.append(bends, M.data * frame.z[M.col] / frame.slack[M.row])
        rows = sparse.csc_matrix((entries, (np.append(P.row, n + M.row), np.append(P.col, M.col))), (sum(M.shape), n))
        cones, H = (Cone("zero", n), *conditions.cones.each), sparse.identity(n, format="csc")
        return frame.z * interior.solve(H, way / -np.abs(way).max(), rows, np.zeros(sum(M.shape)), cones, 0.0, 0)[1]

    def _constraints(self, frame: Frame) -> tuple[Vector, sparse.csc_matrix, Vector]:
        """Each row's divisor, and the scaled M and slack."""
        M, rows = self._conditions.M, np.maximum(frame.slack, self._conditions.by_cone(np.abs(self.slack)))
        rows = np.where(self._conditions.linear & (self._outside > 0.0), frame.slack, rows)
        scaled = sparse.csc_matrix((M.data * frame.z[M.col] / rows[M.row], (M.row, M.col)), M.shape)
        return rows, scaled, self.slack / rows
