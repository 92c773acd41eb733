# cython: cdivision=True
"""`dense.py` as loops, which pass over zeros. That file says what each function does. Large ones go to LAPACK.

The operations on a `Matrix` give spare ones.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy

from protocols.arrays cimport (
    Matrix, Places, add_rows, add_times, array_of, as_matrix, as_places, as_vector, empty, inner, new_matrix,
    new_vector, plain, read, row_of, size_of, spare, write,
)

import numpy as np

from protocols.functions.elimination import FLAT

cnp.import_array()

cdef enum:
    SIDE = 48  # columns, up to which a loop beats LAPACK
    AXES = 16  # up to which Jacobi's rotations beat LAPACK's SVD
    SWEEPS = 30  # of them. They take about six
    TERMS = 4096  # of a product, up to which it beats BLAS


cdef inline Matrix _wrapped(array):
    return as_matrix(array, -1, -1)


cdef Matrix _copy(Matrix matrix):
    cdef Matrix out = spare(matrix.height, matrix.width)
    memcpy(out.at, matrix.at, matrix.height * matrix.width * sizeof(double))
    return out


cdef Matrix rows_in(Matrix matrix, slice block):
    cdef Py_ssize_t start = block.start, stop = block.stop
    if not 0 <= start <= stop <= matrix.height:
        raise IndexError("the block is out of range")
    cdef Matrix out = spare(stop - start, matrix.width)
    memcpy(out.at, row_of(matrix, start), out.height * out.width * sizeof(double))
    return out


cdef Matrix stacked(Matrix top, Matrix bottom):
    """They are equally wide."""
    cdef Matrix out = spare(top.height + bottom.height, top.width)
    memcpy(out.at, top.at, top.height * top.width * sizeof(double))
    memcpy(row_of(out, top.height), bottom.at, bottom.height * top.width * sizeof(double))
    return out


cdef Matrix product(Matrix left, Matrix right):
    """With as many of the first rows of `right` as `left` has columns."""
    cdef Py_ssize_t row, k
    if left.width > right.height:
        raise ValueError("the matrices do not fit each other")
    if left.height * left.width * right.width > TERMS:
        return as_matrix(array_of(left).dot(array_of(right)[: left.width]), left.height, right.width)
    cdef Matrix out = spare(left.height, right.width)
    for row in range(left.height):
        for k in range(left.width):
            add_times(row_of(out, row), row_of(left, row)[k], row_of(right, k), right.width)
    return out


cdef Matrix to_triangle(Matrix rows):
    """By Householder's reflections, with LAPACK's signs. It may overwrite the rows."""
    cdef Py_ssize_t size = rows.width, column, row, rest
    if rows.height < size:
        raise ValueError("a triangle needs as many rows as columns")
    if size > SIDE:
        return _wrapped(np.linalg.qr(array_of(rows), mode="r"))
    cdef Matrix out = spare(size, size)
    cdef double shadow[SIDE]
    cdef double *top
    cdef double *below
    cdef double peak, total, length, scale
    for column in range(size):
        top, rest, peak, total = row_of(rows, column) + column, size - column - 1, 0.0, 0.0
        for row in range(1, rows.height - column):
            peak += fabs(top[row * size])
        if not peak < 1e-300:
            scale = 1.0 / (peak + fabs(top[0]))
            for row in range(rows.height - column):
                total += (top[row * size] * scale) * (top[row * size] * scale)
            length = -copysign(sqrt(total) / scale, top[0])
            scale = 1.0 / (top[0] - length)
            memcpy(shadow, top + 1, rest * sizeof(double))
            for row in range(1, rows.height - column):
                below = top + row * size
                below[0] *= scale
                add_times(shadow, below[0], below + 1, rest)
            scale, top[0] = (top[0] - length) / length, length
            add_times(top + 1, scale, shadow, rest)
            for row in range(1, rows.height - column):
                below = top + row * size
                add_times(below + 1, scale * below[0], shadow, rest)
        memcpy(row_of(out, column) + column, top, (rest + 1) * sizeof(double))
    return out


cdef Matrix inverted(Matrix triangle):
    cdef Py_ssize_t size = triangle.width, row, k
    if triangle.height != size:
        raise ValueError("a triangle must be square")
    for row in range(size):
        if row_of(triangle, row)[row] == 0.0:
            return _wrapped(np.triu(array_of(triangle)))
    if size > 3 * SIDE:  # numpy knows nothing of the zeros
        return _wrapped(np.linalg.inv(np.triu(array_of(triangle))))
    cdef Matrix out = spare(size, size)
    cdef double *given
    cdef double *found
    for row in range(size):
        found = row_of(out, row)
        found[row] = 1.0
        for k in range(row, size):
            given = row_of(triangle, k)
            found[k] /= given[k]
            add_times(found + k + 1, -found[k], given + k + 1, size - k - 1)
    return out


def triangle_of(rows):
    return array_of(to_triangle(_copy(_wrapped(rows))))


def inverse_of(triangle):
    return array_of(inverted(_wrapped(triangle)))


def axes_of(square):
    """Pairs of rows are rotated until all are orthogonal."""
    cdef Matrix given = _wrapped(square)
    cdef Py_ssize_t size = given.width, i, j, k
    if size > AXES or given.height != size:
        return tuple(np.linalg.svd(square)[1:])
    cdef Matrix axes = new_matrix(size, size), values = new_vector(size)
    cdef double *a
    cdef double *b
    cdef double first, second, both, tangent, cosine
    cdef bint has_turned
    memcpy(axes.at, given.at, size * size * sizeof(double))
    for _ in range(SWEEPS):
        has_turned = False
        for i in range(size):
            for j in range(i + 1, size):
                a, b = row_of(axes, i), row_of(axes, j)
                first, second, both = inner(a, a, size), inner(b, b, size), inner(a, b, size)
                if (both / first) * (both / second) > 4.0 * DBL_EPSILON * DBL_EPSILON:
                    tangent, has_turned = 0.5 * (second - first) / both, True
                    tangent = 1.0 / (tangent + copysign(sqrt(1.0 + tangent * tangent), tangent))
                    cosine = 1.0 / sqrt(1.0 + tangent * tangent)
                    for k in range(size):
                        a[k], b[k] = cosine * (a[k] - tangent * b[k]), cosine * (b[k] + tangent * a[k])
        if not has_turned:
            break
    else:
        return tuple(np.linalg.svd(square)[1:])
    for i in range(size):
        a = row_of(axes, i)
        values.at[i] = sqrt(inner(a, a, size))
        for k in range(size):
            a[k] /= values.at[i]
    return values.array, axes.array


def each_times(matrices, vectors):
    cdef Matrix rows = _wrapped(matrices), given = as_matrix(vectors, -1, rows.width)
    cdef Py_ssize_t size = rows.width, k
    if size > SIDE or not (size and rows.height) or rows.height % size or given.height * size % rows.height:
        return np.matmul(matrices, vectors[..., None])[..., 0]
    cdef Matrix out = _wrapped(cnp.PyArray_NewCopy(given.array, cnp.NPY_CORDER))
    cdef Py_ssize_t vector, first
    for vector in range(given.height):
        first = vector * size % rows.height
        for k in range(size):
            out.at[vector * size + k] = inner(row_of(rows, first + k), row_of(given, vector), size)
    return out.array


def outer_square(left, right):
    cdef Matrix first = _wrapped(left)
    return square_of(product(first, as_matrix(right, first.width, -1)))


cdef square_of(Matrix half):
    cdef Py_ssize_t size = half.height, i, j
    if size * size * half.width > 2 * TERMS:
        array = array_of(half)
        return array.dot(array.T)
    cdef Matrix out = new_matrix(size, size)
    for i in range(size):
        for j in range(i + 1):
            out.at[i * size + j] = out.at[j * size + i] = inner(row_of(half, i), row_of(half, j), half.width)
    return out.array


def fitted(x, double factor, inverse, shares, pull):
    cdef Matrix start = as_vector(x, -1), left = as_matrix(inverse, start.width, -1)
    cdef Matrix right = as_matrix(shares, -1, left.width), given = as_vector(pull, right.height)
    if right.height * right.width > TERMS:
        return x + factor * inverse.dot(pull.dot(shares))
    cdef Matrix out = new_vector(start.width), half = spare(1, left.width)
    cdef Py_ssize_t k
    add_rows(half.at, 1.0, given.at, right)
    for k in range(out.width):
        out.at[k] = start.at[k] + factor * inner(row_of(left, k), half.at, half.width)
    return out.array


def moved_by(x, matrix, new, old):
    cdef Matrix start = as_vector(x, -1), rows = as_matrix(matrix, start.width, -1)
    if rows.height * rows.width > TERMS:
        return x + matrix.dot(new - old)
    cdef Matrix first = as_vector(new, rows.width), second = as_vector(old, rows.width)
    cdef Matrix out = new_vector(start.width), move = spare(1, rows.width)
    cdef Py_ssize_t k
    for k in range(move.width):
        move.at[k] = first.at[k] - second.at[k]
    for k in range(out.width):
        out.at[k] = start.at[k] + inner(row_of(rows, k), move.at, move.width)
    return out.array


def column_norms(rows):
    cdef Matrix given = _wrapped(rows), out = new_vector(given.width)
    cdef Py_ssize_t row, k
    for row in range(given.height):
        for k in range(given.width):
            out.at[k] += row_of(given, row)[k] * row_of(given, row)[k]
    for k in range(out.width):
        out.at[k] = sqrt(out.at[k])
    return out.array


cpdef joined(vectors):
    cdef list parts = [plain(vector) for vector in vectors]
    cdef Py_ssize_t end = 0
    for part in parts:
        end += size_of(part)
    out = empty(end)
    cdef double *at = write(out, end)
    for part in parts:
        memcpy(at, read(part, size_of(part)), size_of(part) * sizeof(double))
        at += size_of(part)
    return out


cpdef tuple block_rows(blocks, Py_ssize_t size):
    cdef Py_ssize_t height = 0, row, k
    cdef Matrix block, pulls = new_vector(size)
    cdef Places columns
    for _, values in blocks:
        height += len(values)
    cdef Matrix rows = new_matrix(height, size)
    cdef double *out = rows.at
    cdef double value
    cdef bint is_full
    for places, values in blocks:
        block = _wrapped(values)
        columns, is_full = as_places(places, block.width, size), cnp.PyArray_NDIM(<cnp.ndarray> block.array) != 1
        if is_full and block.height != len(values):
            raise ValueError("a block must be a matrix, or a vector")
        for row in range(len(values)):
            for k in range(0 if is_full else row, block.width if is_full else row + 1):
                if (value := row_of(block, row if is_full else 0)[k]) != 0.0:
                    out[columns.at[k]] = value
                    pulls.at[columns.at[k]] += value * value
            out += size
    return rows.array, pulls.array


cpdef clipped(v, lower, higher):
    v, lower, higher = plain(v), plain(lower), plain(higher)
    cdef Py_ssize_t size = min(size_of(lower), size_of(v)), k
    cdef double *given = read(v, size_of(v))
    cdef double *low = read(lower, size_of(higher))
    cdef double *high = read(higher, size_of(lower))
    out = empty(size)
    cdef double *x = write(out, size)
    for k in range(size):
        x[k] = low[k] if given[k] < low[k] else given[k]
        x[k] = high[k] if x[k] > high[k] else x[k]
    return out


cpdef double largest(numbers) except? -1:
    numbers = plain(numbers)
    cdef Py_ssize_t size = size_of(numbers), k
    cdef double *given = read(numbers, size)
    cdef double peak = 0.0
    for k in range(size):
        if fabs(given[k]) > peak or given[k] != given[k]:
            peak = fabs(given[k])
    return peak


def triangular_root(matrix):
    cdef Py_ssize_t size = len(matrix), count = 0, pivot, i, j
    cdef Matrix left = _copy(as_matrix(matrix, size, size)), peaks = spare(size, size)
    cdef Matrix rows = new_matrix(size, size), diagonal = spare(1, size)
    cdef double flat = FLAT, most, term
    cdef double *row
    for i in range(size):
        diagonal.at[i] = fabs(left.at[i * size + i])
    for i in range(size):
        for j in range(size):
            if not fabs(left.at[i * size + j]) > 1e-2 * flat * sqrt(diagonal.at[i] * diagonal.at[j]):
                left.at[i * size + j] = 0.0
            peaks.at[i * size + j] = fabs(left.at[i * size + j])
    pivots = []
    while count < size:
        most, pivot = 0.0, -1
        for i in range(size):
            most = max(most, left.at[i * size + i] / (diagonal.at[i] or 1.0))
        for i in range(size):
            if left.at[i * size + i] / (diagonal.at[i] or 1.0) > max(1e-2 * most, flat):
                pivot = i if pivot < 0 or diagonal.at[i] > diagonal.at[pivot] else pivot
        if pivot < 0:
            break
        pivots.append(pivot)
        row, term = row_of(rows, count), sqrt(left.at[pivot * size + pivot])
        count += 1
        for j in range(size):
            row[j] = left.at[pivot * size + j] / term
        for i in range(size):
            for j in range(size if row[i] != 0.0 else 0):
                term = row[i] * row[j]
                left.at[i * size + j] -= term
                peaks.at[i * size + j] = max(peaks.at[i * size + j], fabs(term))
                if not fabs(left.at[i * size + j]) > flat * peaks.at[i * size + j]:
                    left.at[i * size + j] = peaks.at[i * size + j] = 0.0
    return rows.array[:count].copy(), np.array(pivots, np.intp)
