"""Which rows of a conic program restrict x, as against those that only define its other variables, and its bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.program import Mask, Program


def bounds_of(program: Program, size: int) -> tuple[Vector, Vector]:
    """The least and the most that the linear rows with one entry allow each entry of x."""
    rows, columns, values = program.M.joined()
    alone = program.rows_in("zero", "nonnegative") & (np.bincount(rows, minlength=program.rows) == 1)
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    if not np.count_nonzero(alone):
        return lower, upper
    chosen = alone[rows] & (columns < size) & (values != 0.0)
    rows, columns, values = rows[chosen], columns[chosen], values[chosen]
    ends, equal = 0.0 - program.c[rows] / values, program.rows_in("zero")[rows]
    np.maximum.at(lower, columns, np.where(equal | (values > 0.0), ends, -np.inf))
    np.minimum.at(upper, columns, np.where(equal | (values < 0.0), ends, np.inf))
    return lower, upper


@np.errstate(invalid="ignore", divide="ignore")
def implied_bounds(program: Program, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Narrowed by each linear row and its other entries' bounds, as a budget narrows those of its shares."""
    M, c = program.M.dense(program.rows, program.size), program.c
    linear, equal = program.rows_in("zero", "nonnegative"), program.rows_in("zero")
    M, c = np.concatenate((M[linear], -M[equal])), np.concatenate((c[linear], -c[equal]))
    most = np.pad(np.where(M == 0.0, 0.0, np.maximum(M * lower, M * upper)), ((0, 0), (1, 1)))
    others = most.cumsum(axis=1)[:, :-2] + most[:, ::-1].cumsum(axis=1)[:, -3::-1]  # so that no far bound cancels
    ends = -(others + c[:, None]) / M
    least = ends.max(axis=0, where=M > 0.0, initial=-np.inf)
    greatest = ends.min(axis=0, where=M < 0.0, initial=np.inf)
    return np.maximum(lower, least), np.minimum(upper, greatest)


def restricting_rows(program: Program, size: int) -> Mask:
    """A cone restricts nothing if another variable can meet it, and breaks no other by that. Such are epigraphs."""
    entries, groups = program.M.sparse(program.rows, program.size).tocoo(), program.groups
    others = (entries.col >= size) & (entries.data != 0.0)
    rows, columns = entries.row[others], entries.col[others]
    helps = np.sign(entries.data[others]) * _rising(program, entries)[rows]
    equal, kept = program.rows_in("zero")[rows], np.ones(program.rows, bool)
    while True:
        live = kept[groups[rows]]
        count, agreeing = (np.bincount(columns, each, program.size)[columns] for each in (live, live * helps))
        met = live & ((np.abs(agreeing) == count) | (equal & (count == 1)))
        if not met.any():
            return kept[groups]
        kept[groups[rows[met]]] = False


def _rising(program: Program, entries: Any) -> Mask:
    """The rows that meet their cone by rising far enough."""
    place = np.arange(program.rows) - program.groups
    positive = (np.bincount(entries.row, minlength=program.rows) == 0) & (program.c > 0.0)
    exponential = program.rows_in("exponential") & (place == 2) & np.roll(positive, 1)
    return (program.rows_in("nonnegative", "second-order") & (place == 0)) | exponential
