# cython: cdivision=True
"""`formulas.py` as loops. That file says what each function does."""

cimport numpy as cnp
from libc.math cimport copysign, exp, fabs, sqrt
from libc.string cimport memcpy, memset

from protocols.kernels cimport dot

from protocols.functions import formulas

cnp.import_array()

cdef enum:
    SIDE = 32  # rows or columns, up to which a loop beats LAPACK
    CELLS = 1024
    GROUP = 6  # matrices that are rotated side by side
    SWEEPS = 40


cdef class _Numbers:
    """An array as C-ordered float64, with its sizes. Axes that it lacks have the size 1."""

    cdef object array
    cdef double *at
    cdef Py_ssize_t first, second, third, size


cdef _Numbers _read(array, Py_ssize_t size=-1):
    cdef _Numbers numbers = _Numbers.__new__(_Numbers)
    if not (cnp.PyArray_Check(array) and cnp.PyArray_TYPE(array) == cnp.NPY_FLOAT64 and cnp.PyArray_ISCARRAY_RO(array)):
        array = cnp.PyArray_FROM_OTF(array, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY)
    cdef int axes = cnp.PyArray_NDIM(array)
    numbers.array, numbers.at = array, <double *> cnp.PyArray_DATA(array)
    numbers.first = cnp.PyArray_DIM(array, 0) if axes > 0 else 1
    numbers.second = cnp.PyArray_DIM(array, 1) if axes > 1 else 1
    numbers.third = cnp.PyArray_DIM(array, 2) if axes > 2 else 1
    numbers.size = numbers.first * numbers.second * numbers.third
    if axes > 3 or 0 <= size != numbers.size:
        raise ValueError(f"an array of shape {array.shape} does not fit the others")
    return numbers


cdef _Numbers _new(int axes, Py_ssize_t first, Py_ssize_t second, Py_ssize_t third):
    cdef cnp.npy_intp shape[3]
    shape[0], shape[1], shape[2] = first, second, third
    return _read(cnp.PyArray_SimpleNew(axes, shape, cnp.NPY_FLOAT64))


cdef _Numbers _pairs(points):
    cdef _Numbers v = _read(points)
    if v.second != 2:
        raise ValueError("each clique must have two members")
    return v


cpdef tuple pair_gaps(points, steps):
    cdef _Numbers v = _pairs(points), betas = _read(steps, 2 * v.first)
    cdef Py_ssize_t width = v.third, pair, k
    cdef _Numbers gaps = _new(3, v.first, 1, width), totals = _new(2, v.first, 1, 1)
    for pair in range(v.first):
        totals.at[pair] = betas.at[2 * pair] + betas.at[2 * pair + 1]
        for k in range(width):
            gaps.at[pair * width + k] = v.at[2 * pair * width + k] - v.at[(2 * pair + 1) * width + k]
    return gaps.array, totals.array


def share_moves(points, steps, wanted):
    cdef _Numbers v = _pairs(points), betas = _read(steps, 2 * v.first), aim = _read(wanted, v.first * v.third)
    cdef _Numbers out = _new(3, v.first, 2, v.third)
    cdef Py_ssize_t width = v.third, pair, k, at
    cdef double share, gap
    for pair in range(v.first):
        share = betas.at[2 * pair] / (betas.at[2 * pair] + betas.at[2 * pair + 1])
        for k in range(width):
            at, gap = 2 * pair * width + k, aim.at[pair * width + k]
            out.at[at] = v.at[at] + (gap - (v.at[at] - v.at[at + width])) * share
            out.at[at + width] = out.at[at] - gap
    return out.array


def shrink_lengths(points, thresholds):
    cdef _Numbers v = _read(points), cuts = _read(thresholds, v.first), out = _new(3, v.first, v.second, v.third)
    cdef Py_ssize_t width = v.second * v.third, row, k
    cdef double length, kept
    for row in range(v.first):
        length = sqrt(dot(v.at + row * width, v.at + row * width, width))
        kept = 0.0 if length <= cuts.at[row] else (length - cuts.at[row]) / length
        for k in range(row * width, (row + 1) * width):
            out.at[k] = v.at[k] * kept
    return out.array


def ridge_steps(points, steps, rows, targets, squares, l2):
    cdef _Numbers given = _read(points), wanted = _read(targets), matrices = _read(rows)
    cdef Py_ssize_t count = wanted.third, width = given.third, cells = count * width, index, row, k
    if not 0 < cells <= CELLS or given.second != 1 or wanted.size != given.first * count:
        return formulas.ridge_steps(points, steps, rows, targets, squares, l2)
    if matrices.size != cells and matrices.size != given.first * cells:
        raise ValueError("each point needs a matrix, or all need one")
    cdef _Numbers betas = _read(steps, given.first), ridges = _read(l2, given.first)
    cdef _Numbers scales = _read(squares, wanted.size), out = _new(3, given.first, 1, width)
    cdef double residual[CELLS]
    cdef double *matrix
    cdef double *x
    cdef double shrink, shift, weight
    for index in range(given.first):
        matrix, x = matrices.at + (index * cells if matrices.size > cells else 0), out.at + index * width
        shrink, shift = 1.0 + betas.at[index] * ridges.at[index], 1.0 / betas.at[index] + ridges.at[index]
        for k in range(width):
            x[k] = given.at[index * width + k] / shrink
        for row in range(count):
            k = index * count + row
            residual[row] = (dot(matrix + row * width, x, width) - wanted.at[k]) / (scales.at[k] + shift)
        for row in range(count):
            weight = residual[row]
            for k in range(width):
                x[k] -= weight * matrix[row * width + k]
    return out.array


def onto_simplices(points, steps, totals):
    """Michelot's method: the level of all entries that are still above it only rises."""
    cdef _Numbers v = _read(points), betas = _read(steps, v.first * v.second), wanted = _read(totals, v.first)
    cdef _Numbers out = _new(3, v.first, v.second, v.third)
    cdef Py_ssize_t width = v.second * v.third, row, k
    cdef double level, mass, weight, beta
    cdef bint first
    for row in range(v.first):
        first, level = True, 0.0
        while True:
            mass = weight = 0.0
            for k in range(row * width, (row + 1) * width):
                beta = betas.at[k // v.third]
                if first or v.at[k] > level * beta:
                    mass += v.at[k]
                    weight += beta
            if not first and not (weight > 0.0 and (mass - wanted.at[row]) / weight > level):
                break
            first, level = False, (mass - wanted.at[row]) / weight
        for k in range(row * width, (row + 1) * width):
            mass = v.at[k] - level * betas.at[k // v.third]
            out.at[k] = 0.0 if mass < 0.0 else mass
    return out.array


cdef void _orthogonalise(double *rows, Py_ssize_t many, Py_ssize_t count, Py_ssize_t width, double *squares) noexcept:
    """Hestenes's rotations, which leave the rows as the singular values times the right singular vectors.

    One rotation is a chain of divisions and roots, so those of `many` matrices are worked out side by side.
    """
    cdef Py_ssize_t sweep, i, j, k, m, cells = count * width
    cdef double *a
    cdef double *b
    cdef double *own
    cdef double ratio, cosine, sine, kept
    cdef double noise[GROUP]
    cdef double inner[GROUP]
    cdef double tangent[GROUP]
    cdef double cosines[GROUP]
    cdef bint turned[GROUP]
    cdef bint going[GROUP]
    cdef bint some = True
    for m in range(many):
        noise[m], going[m] = 1e-30 * dot(rows + m * cells, rows + m * cells, cells), True
    for sweep in range(SWEEPS + 1):
        for k in range(many * count):
            squares[k] = dot(rows + k * width, rows + k * width, width)
        if sweep == SWEEPS or not some:
            break
        memset(turned, 0, sizeof(turned))
        for i in range(count):
            for j in range(i):
                for m in range(many):
                    own, inner[m] = squares + m * count, 0.0
                    if going[m] and own[i] > noise[m] and own[j] > noise[m]:
                        kept = dot(rows + m * cells + j * width, rows + m * cells + i * width, width)
                        inner[m] = kept if kept * kept > 1e-30 * own[i] * own[j] else 0.0
                        turned[m] |= kept * kept > 1e-18 * own[i] * own[j]  # a sweep squares what is left
                for m in range(many):
                    if inner[m]:
                        ratio = (squares[m * count + i] - squares[m * count + j]) / (2.0 * inner[m])
                        tangent[m] = copysign(1.0, ratio) / (fabs(ratio) + sqrt(1.0 + ratio * ratio))
                        cosines[m] = 1.0 / sqrt(1.0 + tangent[m] * tangent[m])
                for m in range(many):
                    if inner[m]:
                        a, b = rows + m * cells + j * width, rows + m * cells + i * width
                        cosine, sine = cosines[m], cosines[m] * tangent[m]
                        for k in range(width):
                            kept = a[k]
                            a[k] = cosine * kept - sine * b[k]
                            b[k] = sine * kept + cosine * b[k]
                        squares[m * count + j] -= tangent[m] * inner[m]
                        squares[m * count + i] += tangent[m] * inner[m]
        some = False
        for m in range(many):
            going[m] = turned[m]
            some |= turned[m]
    for k in range(many * count):
        if squares[k] <= noise[k // count]:
            squares[k] = 0.0


def shrink_singular_values(matrices, thresholds):
    cdef _Numbers given = _read(matrices), cuts = _read(thresholds, given.first)
    cdef Py_ssize_t count = given.second, width = given.third, cells = count * width, many, index, i, j, k
    cdef double total = dot(given.at, given.at, given.size), length, part
    if count > SIDE // 2 or cells > CELLS or not 1e-100 < total < 1e100:
        return formulas.shrink_singular_values(matrices, thresholds)
    cdef _Numbers out = _new(3, given.first, count, width)
    cdef double all_rows[GROUP * CELLS]
    cdef double all_squares[GROUP * SIDE]
    cdef double *rows
    cdef double *squares
    memset(out.at, 0, out.size * sizeof(double))
    for index in range(given.first):
        if not index % GROUP:
            many = min(GROUP, given.first - index)
            memcpy(all_rows, given.at + index * cells, many * cells * sizeof(double))
            _orthogonalise(all_rows, many, count, width, all_squares)
        rows, squares = all_rows + index % GROUP * cells, all_squares + index % GROUP * count
        for j in range(count):
            length = sqrt(squares[j])
            if length <= cuts.at[index]:
                continue
            for i in range(index * count, (index + 1) * count):
                part = dot(given.at + i * width, rows + j * width, width) * (1.0 - cuts.at[index] / length) / squares[j]
                for k in range(width):
                    out.at[i * width + k] += part * rows[j * width + k]
    return out.array


def logistic_newton(rows, x, centre, stiffness):
    """By Cholesky's factors. Where rounding breaks those, the formula's solver takes over."""
    cdef _Numbers features = _read(rows)
    cdef Py_ssize_t size = features.second, row, i, j
    if size > SIDE or features.size > 16 * CELLS:
        return formulas.logistic_newton(rows, x, centre, stiffness)
    cdef _Numbers point = _read(x, size), rest = _read(centre, size), spring = _read(stiffness, size)
    cdef _Numbers out = _new(1, size, 1, 1)
    cdef double lower[SIDE * SIDE]
    cdef double *move = out.at
    cdef double *a
    cdef double margin, decay, chance, bend, left, largest = 0.0, reach = 0.0
    memset(lower, 0, size * size * sizeof(double))
    for i in range(size):
        move[i] = spring.at[i] * (point.at[i] - rest.at[i])
    for row in range(features.first):
        a = features.at + row * size
        margin = dot(a, point.at, size)
        decay, largest = exp(-fabs(margin)), max(largest, fabs(margin))
        chance, bend = (1.0 if margin >= 0 else decay) / (1.0 + decay), decay / (1.0 + decay) / (1.0 + decay)
        for i in range(size):
            move[i] += chance * a[i]
            for j in range(i + 1):
                lower[i * size + j] += bend * a[i] * a[j]
    for i in range(size):
        for j in range(i):
            lower[i * size + j] = (lower[i * size + j] - dot(lower + i * size, lower + j * size, j)) / lower[j * size + j]
        left = lower[i * size + i] + spring.at[i] - dot(lower + i * size, lower + i * size, i)
        if not left > 1e-8 * lower[i * size + i]:
            return formulas.logistic_newton(rows, x, centre, stiffness)
        lower[i * size + i] = sqrt(left)
        move[i] = (move[i] - dot(lower + i * size, move, i)) / lower[i * size + i]
    for i in range(size - 1, -1, -1):
        move[i] /= lower[i * size + i]
        for j in range(i):
            move[j] -= lower[i * size + j] * move[i]
    for row in range(features.first):
        reach = max(reach, fabs(dot(features.at + row * size, move, size)))
    return out.array, reach, largest
