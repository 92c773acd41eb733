# cython: cdivision=True
"""`formulas.py` as loops. That file says what each function does."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, exp, fabs, sqrt
from libc.string cimport memset

from protocols.arrays cimport dot, plain, read

from protocols.functions import formulas

cnp.import_array()

cdef enum:
    SIDE = 32  # rows or columns, up to which a loop beats LAPACK
    CELLS = 1024
    STEPS = 60  # towards one eigenvalue, which takes about three


@cython.final
@cython.freelist(8)
@cython.no_gc
cdef class _Numbers:
    """A checked array with up to three axes. Those that it lacks have the size 1."""

    cdef object array
    cdef double *at
    cdef Py_ssize_t first, second, third, size


cdef _Numbers _read(array, Py_ssize_t size=-1):
    cdef _Numbers numbers = _Numbers.__new__(_Numbers)
    numbers.array = array = plain(array)
    cdef int axes = cnp.PyArray_NDIM(array)
    numbers.first = cnp.PyArray_DIM(array, 0) if axes > 0 else 1
    numbers.second = cnp.PyArray_DIM(array, 1) if axes > 1 else 1
    numbers.third = cnp.PyArray_DIM(array, 2) if axes > 2 else 1
    numbers.size = numbers.first * numbers.second * numbers.third
    numbers.at = read(array, numbers.size)
    if 0 <= size != numbers.size:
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


def shrink_entries(v, centre, threshold):
    cdef _Numbers point = _read(v), middle = _read(centre)
    if type(threshold) is not float or cnp.PyArray_NDIM(point.array) != 1 or point.size != middle.size:
        return formulas.shrink_entries(v, centre, threshold)
    cdef _Numbers out = _new(1, point.size, 1, 1)
    cdef double away, cut = threshold
    cdef Py_ssize_t k
    for k in range(point.size):
        away = point.at[k] - middle.at[k]
        out.at[k] = middle.at[k] + (away - min(max(away, -cut), cut))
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


def shrink_unevenly(v, thresholds):
    cdef _Numbers point = _read(v), cuts = _read(thresholds)
    if cnp.PyArray_NDIM(point.array) != 1 or point.size != cuts.size:
        return formulas.shrink_unevenly(v, thresholds)
    cdef _Numbers out = _new(1, point.size, 1, 1)
    cdef double length = 0.0, total, slope, ratio, rise
    cdef Py_ssize_t k
    for _ in range(100):
        total = slope = 0.0
        for k in range(point.size):
            ratio = point.at[k] / (length + cuts.at[k])
            total += ratio * ratio
            slope += ratio * (ratio / (length + cuts.at[k]))
        if not total > 1.0:
            break
        rise = (sqrt(total) - 1.0) * total / slope
        length += rise
        if rise <= 1e-15 * length:
            break
    for k in range(point.size):
        out.at[k] = point.at[k] * (length / (length + cuts.at[k]))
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


cdef void _tridiagonalise(double *matrix, Py_ssize_t size, double *diagonal, double *beside) noexcept:
    """By Householder's reflections I − v vᵀ. Each v is left in a row of the matrix, to the right of the diagonal."""
    cdef Py_ssize_t k, i, j, rest
    cdef double length, factor
    cdef double image[SIDE]
    cdef double *v
    cdef double *block
    for k in range(size):
        rest, v, block = size - k - 1, matrix + k * size + k + 1, matrix + (k + 1) * (size + 1)
        length = sqrt(dot(v, v, rest))
        diagonal[k], beside[k] = matrix[k * (size + 1)], 0.0
        if length <= DBL_EPSILON:
            continue
        beside[k], factor = -copysign(length, v[0]), 1.0 / sqrt(length * (length + fabs(v[0])))
        v[0] -= beside[k]
        for i in range(rest):
            v[i] *= factor
        for i in range(rest):
            image[i] = dot(block + i * size, v, rest)
        factor = 0.5 * dot(image, v, rest)
        for i in range(rest):
            image[i] -= factor * v[i]
        for i in range(rest):
            for j in range(rest):
                block[i * size + j] -= v[i] * image[j] + image[i] * v[j]


cdef void _split_off(double *diagonal, double *beside, double *vectors, Py_ssize_t count, Py_ssize_t size) noexcept:
    """Implicit QL steps on a tridiagonal matrix, until its first entry is an eigenvalue. The vectors turn with it.

    The first shift leans to a large eigenvalue. The others are Wilkinson's, under which the steps always converge.
    """
    cdef Py_ssize_t step, end, i, k
    cdef double half, root, sine, cosine, bulge, side, pivot, moved, kept
    for step in range(STEPS):
        end = 0
        while end < count - 1 and fabs(beside[end]) > DBL_EPSILON:
            end += 1
        if not end:
            return
        half = 0.5 * (diagonal[1] - diagonal[0])
        root = sqrt(half * half + beside[0] * beside[0])
        pivot = diagonal[end] - (diagonal[0] + half + (-root if step and half > 0.0 else root))
        sine, cosine, moved = 1.0, 1.0, 0.0
        for i in range(end - 1, -1, -1):
            bulge, side = sine * beside[i], cosine * beside[i]
            beside[i + 1] = root = sqrt(bulge * bulge + pivot * pivot)
            sine, cosine, kept = bulge / root, pivot / root, diagonal[i + 1] - moved
            root = (diagonal[i] - kept) * sine + 2.0 * cosine * side
            moved, pivot = sine * root, cosine * root - side
            diagonal[i + 1] = kept + moved
            for k in range(i * size, (i + 1) * size):
                kept = vectors[k + size]
                vectors[k + size] = sine * vectors[k] + cosine * kept
                vectors[k] = cosine * vectors[k] - sine * kept
        diagonal[0] -= moved
        beside[0], beside[end] = pivot, 0.0


cdef void _shrink(double *out, double *given, Py_ssize_t rows, Py_ssize_t columns, double total, double cut) noexcept:
    """By the eigenvectors of the smaller Gram matrix, over its trace `total`. `cut` is the squared threshold's share.

    Few values pass a threshold, so it stops once all that are left add up to less.
    """
    cdef Py_ssize_t size = min(rows, columns), length = max(rows, columns), found, i, j, k
    cdef Py_ssize_t down = columns if rows <= columns else 1, along = 1 if rows <= columns else columns
    cdef double gram[SIDE * SIDE]
    cdef double vectors[SIDE * SIDE]
    cdef double diagonal[SIDE]
    cdef double beside[SIDE]
    cdef double *z
    cdef double part, kept, scale = 1.0 / total, left = 1.0
    for i in range(size):
        for j in range(i + 1):
            part = 0.0
            for k in range(length):
                part += given[i * down + k * along] * given[j * down + k * along]
            gram[i * size + j] = gram[j * size + i] = scale * part
    _tridiagonalise(gram, size, diagonal, beside)
    memset(vectors, 0, size * size * sizeof(double))
    for i in range(size):
        vectors[i * size + i] = 1.0
    for found in range(size):
        if left <= cut:
            return
        z = vectors + found * size
        _split_off(diagonal + found, beside + found, z, size - found, size)
        left -= diagonal[found]
        if diagonal[found] <= cut:
            continue
        for k in range(size - 1, 0, -1):
            part = dot(gram + (k - 1) * size + k, z + k, size - k)
            for i in range(k, size):
                z[i] -= part * gram[(k - 1) * size + i]
        kept = 1.0 - sqrt(cut / diagonal[found])
        for k in range(length):
            part = 0.0
            for i in range(size):
                part += z[i] * given[i * down + k * along]
            part *= kept
            for i in range(size):
                out[i * down + k * along] += part * z[i]


def shrink_singular_values(matrices, thresholds):
    """A Gram matrix loses as many digits as the threshold is below the largest value. Past three, the formula's."""
    cdef _Numbers given = _read(matrices), cuts = _read(thresholds, given.first)
    cdef Py_ssize_t cells = given.second * given.third, index
    if min(given.second, given.third) > SIDE or cells > 4 * CELLS:
        return formulas.shrink_singular_values(matrices, thresholds)
    cdef _Numbers out = _new(3, given.first, given.second, given.third)
    cdef double total, cut
    memset(out.at, 0, out.size * sizeof(double))
    for index in range(given.first):
        total, cut = dot(given.at + index * cells, given.at + index * cells, cells), cuts.at[index] * cuts.at[index]
        if total < cut:
            continue
        if not 1e-100 < total < min(1e6 * cut, 1e100):
            return formulas.shrink_singular_values(matrices, thresholds)
        _shrink(out.at + index * cells, given.at + index * cells, given.second, given.third, total, cut / total)
    return out.array


def whitened_spring(root, ridge, double weight, centre, start):
    cdef _Numbers own = _read(ridge)
    cdef Py_ssize_t size = own.size, k
    if size > SIDE:
        return formulas.whitened_spring(root, ridge, weight, centre, start)
    cdef _Numbers rows = _read(root, size * size), first = _read(centre, size), second = _read(start, size)
    cdef _Numbers rest = _new(1, size, 1, 1), stiffness = _new(1, size, 1, 1), z = _new(1, size, 1, 1)
    for k in range(size):
        stiffness.at[k], z.at[k] = own.at[k] + weight, dot(rows.at + k * size, second.at, size)
        rest.at[k] = dot(rows.at + k * size, first.at, size) * (weight / stiffness.at[k])
    return rest.array, stiffness.array, z.array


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
