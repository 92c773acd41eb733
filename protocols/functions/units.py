"""Units for a conic program's variables and rows that do not depend on those in which it was written."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from protocols.functions.base import Vector
from protocols.functions.program import Places

_SWEEPS = 6  # of Ruiz's rule. Each halves the logarithm of what is out of balance
_DIRECT = 150  # unknowns, up to which a dense solve is quicker than conjugate gradients


class Units(NamedTuple):
    """M's entries are near one once each is multiplied by its column's and its row's number."""

    columns: Vector
    rows: Vector


class Parts:
    """Sets of variables and rows that share no term. Each is a problem of its own, with its own scales."""

    def __init__(self, P: Any, M: Any, groups: Places) -> None:
        m, n = M.shape
        ends = np.concatenate((P.row, M.col, n + groups)), np.concatenate((P.col, n + M.row, n + np.arange(m)))
        self.count, labels = connected_components(sparse.csr_matrix((np.ones(len(ends[0])), ends), (n + m, n + m)))
        self.columns, self.rows = labels[:n], labels[n:]

    def largest(self, values: Vector, labels: Places) -> Vector:
        return largest(values, labels, self.count)

    def least(self, values: Vector, labels: Places) -> Vector:
        """Of those above zero. It is infinite where there are none."""
        result = np.full(self.count, np.inf)
        np.minimum.at(result, labels, np.where(values > 0.0, values, np.inf))
        return result

    def total(self, values: Vector, labels: Places) -> Vector:
        return np.bincount(labels, values, self.count).astype(float)


def largest(values: Vector, labels: Places, count: int) -> Vector:
    """For each label, the largest of its values and zero."""
    result = np.zeros(count)
    np.maximum.at(result, labels, values)
    return result


def natural_units(M: Any, groups: Places, *costs: Vector) -> Units:
    """Curtis and Reid's rule: least squares on the entries' logarithms, whose answer moves with every unit.

    Each of `costs` counts as one more row. The rows of a curved cone share one number.
    """
    m, n = M.shape
    extra = np.array(costs)
    kinds, named = extra.nonzero()
    rows, columns = n + np.concatenate((groups[M.row], m + kinds)), np.concatenate((M.col, named))
    logs, size = np.log(np.abs(np.concatenate((M.data, extra[kinds, named])))), n + m + len(costs)
    ends, others, every = np.concatenate((rows, columns)), np.concatenate((columns, rows)), np.arange(size)
    degrees = np.bincount(ends, minlength=size) + 1e-9  # what the entries leave free stays as it was given
    entries = np.concatenate((np.ones(len(ends)), degrees)), (np.append(ends, every), np.append(others, every))
    normal, right = sparse.coo_matrix(entries, (size, size)), -np.bincount(ends, np.tile(logs, 2), size)
    if size <= _DIRECT:
        found = np.linalg.solve(normal.toarray(), right)
    else:
        found = cg(normal.tocsr(), right, rtol=1e-6, maxiter=1000, M=sparse.diags(1.0 / degrees))[0]
    return balanced(M, groups, Units(np.exp(found[:n]), np.exp(found[n + groups])))


def balanced(M: Any, groups: Places, units: Units) -> Units:
    """Ruiz's rule, from these units: the largest entry of each row and column comes near one."""
    sizes, cones, (columns, rows) = np.abs(M.data), groups[M.row], units
    for _ in range(_SWEEPS):
        scaled = sizes * rows[M.row] * columns[M.col]
        across, down = largest(scaled, cones, len(rows))[groups], largest(scaled, M.col, len(columns))
        rows, columns = rows / np.sqrt(np.where(across, across, 1.0)), columns / np.sqrt(np.where(down, down, 1.0))
    return Units(columns, rows)
