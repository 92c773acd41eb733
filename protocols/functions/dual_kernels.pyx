# cython: cdivision=True
"""`dual_kernels.py` as loops. That file says what each function does."""

cimport numpy as cnp
from libc.math cimport fabs

from protocols.arrays cimport (
    Matrix, add_sizes, add_times, as_matrix, as_vector, inner, new_matrix, new_vector, row_of, size_of_terms, spare,
)

from protocols.functions import base

cnp.import_array()

cdef double ROUNDING = base.ROUNDING, FAR = 1e30


cdef Matrix _firmness(steps, Py_ssize_t size):
    """One over each entry's step."""
    cdef Matrix out = spare(1, size), given = None if isinstance(steps, float) else as_vector(steps, -1)
    cdef Py_ssize_t k
    if given is not None and given.width != 1 and given.width != size:
        raise ValueError("the steps do not fit the numbers")
    for k in range(size):
        out.at[k] = 1.0 / (<double> steps if given is None else given.at[k % given.width])
    return out


def posed(both, offsets, equal, v, steps):
    cdef Matrix point = as_vector(v, -1), M = as_matrix(both, -1, point.width), shifts = as_vector(offsets, M.height)
    cdef Py_ssize_t n = point.width, count = M.height - n, row, k
    if count < 0:
        raise ValueError("the Hessian is not square")
    cdef Matrix sides = as_vector(equal, count), firmness = _firmness(steps, n), hessian = new_matrix(n, n)
    cdef Matrix slope = new_vector(n), sizes = new_vector(n), upper = new_vector(count), lower = new_vector(count)
    cdef double scale = 0.0, steepest = 0.0, unit = 0.0, level, size
    for row in range(M.height):
        level = inner(row_of(M, row), point.at, n) + shifts.at[row]
        size = size_of_terms(row_of(M, row), point.at, n) + fabs(shifts.at[row])
        level *= fabs(level) > ROUNDING * size
        if row < n:
            slope.at[row], sizes.at[row], steepest = level, size, max(steepest, fabs(level))
            scale = max(scale, row_of(M, row)[row] + firmness.at[row])
        else:
            lower.at[row - n], unit = level, max(unit, sides.at[row - n] * level, -level)
        if level != level:
            steepest = level
    unit = max(steepest / scale, unit)
    size = unit or 1.0
    for row in range(n):
        for k in range(n):
            row_of(hessian, row)[k] = row_of(M, row)[k] / scale
        row_of(hessian, row)[row] = (row_of(M, row)[row] + firmness.at[row]) / scale
        slope.at[row] /= scale * size
    for row in range(count):
        lower.at[row] = max(lower.at[row] / -size, -FAR)
        upper.at[row] = lower.at[row] + 2 * FAR * (1.0 - sides.at[row])
    return hessian.array, slope.array, upper.array, lower.array, unit, scale, sizes.array


def checked(both, offsets, equal, v, tuple step not None, move, pushes, double slip):
    cdef Matrix point = as_vector(v, -1), prices = as_vector(pushes, -1)
    cdef Py_ssize_t n = point.width, count = prices.width, row
    cdef Matrix M = as_matrix(both, n + count, n), shifts = as_vector(offsets, n + count), way = as_vector(move, n)
    cdef Matrix hessian = as_matrix(step[0], n, n), slope = as_vector(step[1], n), slope_sizes = as_vector(step[6], n)
    cdef Matrix sides = as_vector(equal, count), x = new_vector(n), forces = new_vector(n), left = spare(1, n)
    cdef double unit = step[4], scale = step[5], slack, size, allowed
    for row in range(n):
        x.at[row] = point.at[row] + unit * way.at[row]
        x.at[row] *= fabs(x.at[row]) > 1e-3 * slip * unit * fabs(way.at[row])
        left.at[row] = inner(row_of(hessian, row), way.at, n) + slope.at[row]
        forces.at[row] = size_of_terms(row_of(hessian, row), way.at, n)
    for row in range(count):
        slack = inner(row_of(M, n + row), x.at, n) + shifts.at[n + row]
        size = size_of_terms(row_of(M, n + row), x.at, n) + fabs(shifts.at[n + row])
        allowed = slip * min(size, unit * size_of_terms(row_of(M, n + row), way.at, n)) + 2 * ROUNDING * size
        if not (fabs(slack) if sides.at[row] or prices.at[row] else -slack) <= allowed:
            return None
        if prices.at[row]:
            add_times(left.at, prices.at[row], row_of(M, n + row), n)
            add_sizes(forces.at, prices.at[row], row_of(M, n + row), n)
    for row in range(n):
        forces.at[row] *= scale * unit
        if not scale * unit * fabs(left.at[row]) <= slip * forces.at[row] + ROUNDING * slope_sizes.at[row]:
            return None
        forces.at[row] += slope_sizes.at[row]
    return x.array, forces.array


cpdef bint is_swamped(x, v, forces, bends, steps, lower, upper, double most) except -1:
    cdef Matrix answer = as_vector(x, -1)
    cdef Py_ssize_t n = answer.width, k
    cdef Matrix point = as_vector(v, n), sizes = as_vector(forces, n), own = as_vector(bends, n)
    cdef Matrix low = as_vector(lower, n), high = as_vector(upper, n), firmness = _firmness(steps, n)
    for k in range(n):
        if sizes.at[k] > most * (own.at[k] + firmness.at[k]) * (fabs(answer.at[k]) + fabs(point.at[k])):
            if low.at[k] < answer.at[k] < high.at[k]:
                return True
    return False
