# cython: cdivision=True
"""`kernels.py` as loops. That file says what each function does.

Every pointer comes from a function that has checked the array's type, order and size. Large products go to BLAS.
"""

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from libc cimport math
from libc.string cimport memcpy, memset

cnp.import_array()

cdef enum:
    SMALL = 1024  # numbers in a matrix, up to which a loop beats a call to BLAS
    FLOAT = 8  # bytes


cdef inline bint _is_plain(array, int kind) noexcept:
    return (
        cnp.PyArray_Check(array)
        and cnp.PyArray_TYPE(<cnp.ndarray> array) == kind
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray> array)
    )


cdef inline object _plain(array):
    """An argument that is only read, and may have come from a user's code."""
    if _is_plain(array, cnp.NPY_FLOAT64):
        return array
    return cnp.PyArray_FROM_OTF(array, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY)


cdef inline Py_ssize_t _size(array) except -1:
    if not _is_plain(array, cnp.NPY_FLOAT64):
        raise ValueError("a C-ordered array of float64 is needed")
    cdef Py_ssize_t size = 1
    cdef cnp.npy_intp *lengths = cnp.PyArray_DIMS(<cnp.ndarray> array)
    cdef int axis
    for axis in range(cnp.PyArray_NDIM(<cnp.ndarray> array)):
        size *= lengths[axis]
    return size


cdef inline double *_read(array, Py_ssize_t size) except NULL:
    if _size(array) != size:
        raise ValueError(f"an array of {size} numbers is needed, not one of shape {array.shape}")
    return <double *> cnp.PyArray_DATA(<cnp.ndarray> array)


cdef inline double *_write(array, Py_ssize_t size) except NULL:
    cdef double *numbers = _read(array, size)
    if not cnp.PyArray_ISWRITEABLE(array):
        raise ValueError("the array is read-only")
    return numbers


cdef inline Py_ssize_t _length(matrix, int axis) except -1:
    if not cnp.PyArray_Check(matrix) or cnp.PyArray_NDIM(matrix) != 2:
        raise ValueError("a matrix is needed")
    return cnp.PyArray_DIM(matrix, axis)


cdef cnp.npy_intp *_places(places, list sizes, Py_ssize_t limit) except NULL:
    cdef Py_ssize_t total = 0, size, k
    for size in sizes:
        if size < 0 or size % FLOAT:
            raise ValueError("a piece must hold whole numbers")
        total += size // FLOAT
    if not _is_plain(places, cnp.NPY_INTP) or cnp.PyArray_NDIM(places) != 1 or cnp.PyArray_DIM(places, 0) != total:
        raise ValueError("each number of the pieces needs a place")
    cdef cnp.npy_intp *place = <cnp.npy_intp *> cnp.PyArray_DATA(places)
    cdef Py_ssize_t signs = 0  # unlike a maximum, this is taken of several places at once
    for k in range(total):
        signs |= place[k] | (limit - 1 - place[k])
    if signs < 0:
        raise IndexError("a place is out of range")
    return place


cdef inline object _vector(cnp.npy_intp size):
    return cnp.PyArray_SimpleNew(1, &size, cnp.NPY_FLOAT64)


cdef inline void _combine(double *out, double *weights, double *rows, Py_ssize_t count, Py_ssize_t width) noexcept:
    cdef Py_ssize_t row, k
    cdef double weight
    for k in range(width):
        out[k] = 0.0
    for row in range(count):
        weight = weights[row]
        if weight != 0.0:
            for k in range(width):
                out[k] += weight * rows[row * width + k]


cpdef double log(double x) noexcept:
    return math.log(x)


cpdef double sqrt(double x) noexcept:
    return math.sqrt(x)


cpdef double exp(double x) noexcept:
    return math.exp(x)


cpdef coupling_step(x, y, u, gammas, double alpha):
    x = _plain(x)
    cdef Py_ssize_t count = _length(y, 0), width = _length(y, 1), row, k
    cdef double *point = _read(x, width)
    cdef double *slices = _read(y, count * width)
    cdef double *duals = _read(u, count * width)
    cdef double *weights = _read(gammas, count)
    out = _vector(width)
    cdef double *v = _write(out, width)
    memset(v, 0, width * FLOAT)
    for row in range(count):
        for k in range(width):
            v[k] += duals[row * width + k] + weights[row] * (point[k] - slices[row * width + k])
    for k in range(width):
        v[k] = point[k] - alpha * v[k]
    return out


cpdef weighted_slices(out, x, y, u, double gamma, double beta):
    x = _plain(x)
    cdef Py_ssize_t count = _length(y, 0), width = _length(y, 1), row, k, at
    cdef double *point = _read(x, width)
    cdef double *slices = _read(y, count * width)
    cdef double *duals = _read(u, count * width)
    cdef double *w = _write(out, count * width)
    cdef double weight = 1.0 / beta
    for row in range(count):
        for k in range(width):
            at = row * width + k
            w[at] = weight * slices[at] + duals[at] + gamma * (point[k] - slices[at])


cpdef dual_step(u, x, y, new_y, double step, double relaxation, waiting):
    x = _plain(x)
    cdef Py_ssize_t count = _length(u, 0), width = _length(u, 1), row, k, at
    cdef double *point = _read(x, width)
    cdef double *old = _read(y, count * width)
    cdef double *new = _read(new_y, count * width)
    cdef double *duals = _write(u, count * width)
    cdef bint some_wait = waiting
    for row in range(count):
        if some_wait and row in waiting:
            continue
        for k in range(width):
            at = row * width + k
            duals[at] += step * (relaxation * point[k] + (1.0 - relaxation) * old[at] - new[at])


cpdef replace_y(y, gap, move, x, new_y, waiting):
    x = _plain(x)
    cdef Py_ssize_t count = _length(y, 0), width = _length(y, 1), row, k, at
    cdef double *point = _read(x, width)
    cdef double *new = _read(new_y, count * width)
    cdef double *slices = _write(y, count * width)
    cdef double *gaps = _write(gap, count * width)
    cdef double *moves = _write(move, count * width)
    cdef bint some_wait = waiting
    for row in range(count):
        if some_wait and row in waiting:
            memset(gaps + row * width, 0, width * FLOAT)
            memset(moves + row * width, 0, width * FLOAT)
            continue
        for k in range(width):
            at = row * width + k
            gaps[at], moves[at], slices[at] = point[k] - new[at], new[at] - slices[at], new[at]


cpdef fill(out, double value):
    cdef Py_ssize_t size = _size(out), k
    cdef double *numbers = _write(out, size)
    for k in range(size):
        numbers[k] = value


cpdef list squared_norms(rows):
    cdef Py_ssize_t count = _length(rows, 0), width = _length(rows, 1), row
    if count * width > SMALL:
        return [float(numbers.dot(numbers)) for numbers in rows]
    cdef double *start = _read(rows, count * width)
    return [dot(start + row * width, start + row * width, width) for row in range(count)]


cpdef ridge_step(v, rows, target, squares, double shift):
    v = _plain(v)
    cdef Py_ssize_t count = _length(rows, 0), width = _length(rows, 1), k
    if not 0 < count * width <= SMALL or cnp.PyArray_NDIM(v) != 1:
        return v - ((rows.dot(v) - target) / (squares + shift)).dot(rows)
    cdef double residual[SMALL]
    cdef double *point = _read(v, width)
    cdef double *matrix = _read(rows, count * width)
    cdef double *wanted = _read(target, count)
    cdef double *scales = _read(squares, count)
    for k in range(count):
        residual[k] = (dot(matrix + k * width, point, width) - wanted[k]) / (scales[k] + shift)
    out = _vector(width)
    cdef double *x = _write(out, width)
    _combine(x, residual, matrix, count, width)
    for k in range(width):
        x[k] = point[k] - x[k]
    return out


cpdef spectral_step(v, vectors, values, linear, double step):
    v = _plain(v)
    cdef Py_ssize_t size = _length(vectors, 0), k
    if not 0 < size * size <= SMALL or cnp.PyArray_NDIM(v) != 1:
        return vectors.dot((v / step - linear).dot(vectors) / (values + 1.0 / step))
    cdef double force[SMALL]
    cdef double rotated[SMALL]
    cdef double *point = _read(v, size)
    cdef double *matrix = _read(vectors, size * size)
    cdef double *bends = _read(values, size)
    cdef double *slope = _read(linear, size)
    for k in range(size):
        force[k] = point[k] / step - slope[k]
    _combine(rotated, force, matrix, size, size)
    for k in range(size):
        rotated[k] /= bends[k] + 1.0 / step
    out = _vector(size)
    cdef double *x = _write(out, size)
    for k in range(size):
        x[k] = dot(matrix + k * size, rotated, size)
    return out


cpdef tuple clique_points(table, tuple shape, bint weighted):
    cdef cnp.npy_intp sizes[3]
    sizes[0], sizes[1], sizes[2] = shape
    cdef Py_ssize_t count = sizes[0], most = sizes[1], width = sizes[2], cells = count * most * width, row, slot, k
    cdef double *source = _read(table, (1 if weighted else 2) * cells + count * most)
    cdef double *weights = source + (1 if weighted else 2) * cells
    points = cnp.PyArray_SimpleNew(3, sizes, cnp.NPY_FLOAT64)
    sizes[1] = most if weighted else 1
    steps = cnp.PyArray_SimpleNew(2, sizes, cnp.NPY_FLOAT64)
    cdef double *v = _write(points, cells)
    cdef double *betas = _write(steps, count * sizes[1])
    cdef double largest, beta
    cdef bint heard
    unheard = []
    for row in range(count):
        heard, largest = True, 0.0
        for slot in range(row * most, (row + 1) * most):
            heard, largest = heard and weights[slot] > 0, max(largest, weights[slot])
        if not heard:
            unheard.append(row)
        for slot in range(row * most, (row + 1) * most):
            beta = 1.0 / (weights[slot] if weighted else largest) if heard else 1.0
            betas[slot if weighted else row] = beta
            if weighted:
                for k in range(slot * width, (slot + 1) * width):
                    v[k] = source[k] * beta
            else:
                for k in range(slot * width, (slot + 1) * width):
                    v[k] = source[k] + source[cells + k] * beta
    return points, steps, unheard


cpdef list gather(numbers, places, list sizes):
    cdef Py_ssize_t count = _size(numbers), size, k
    cdef double *source = _read(numbers, count)
    cdef cnp.npy_intp *place = _places(places, sizes, count)
    cdef char *target
    pieces = []
    for size in sizes:
        piece = PyBytes_FromStringAndSize(NULL, size)
        target = PyBytes_AS_STRING(piece)
        for k in range(size // FLOAT):
            memcpy(target + k * FLOAT, source + place[k], FLOAT)
        place += size // FLOAT
        pieces.append(piece)
    return pieces


cpdef add_up(start, places, list sizes, pieces):
    cdef Py_ssize_t count = _size(start), size, index, k
    cdef cnp.npy_intp *place = _places(places, sizes, count)
    cdef tuple given = tuple(pieces)
    cdef double number
    cdef char *source
    if len(given) != len(sizes):
        return None
    out = _vector(count)
    cdef double *sums = _write(out, count)
    memcpy(sums, _read(start, count), count * FLOAT)
    for index, size in enumerate(sizes):
        piece = given[index]
        if type(piece) is not bytes or PyBytes_GET_SIZE(piece) != size:
            return None
        source = PyBytes_AS_STRING(piece)
        for k in range(size // FLOAT):
            memcpy(&number, source + k * FLOAT, FLOAT)
            sums[place[k]] += number
        place += size // FLOAT
    return out


cpdef consensus_prox(out, sums, l1):
    cdef Py_ssize_t count = _length(out, 0), width = _length(out, 1), row, k
    cdef double *target = _write(out, count * width)
    cdef double *source = _read(sums, count * width + count)
    cdef double *highs = _read(l1, count)
    cdef double high, divisor, number
    for row in range(count):
        high, divisor = highs[row], source[count * width + row]
        for k in range(row * width, (row + 1) * width):
            number = source[k]
            target[k] = (number - min(max(number, -high), high)) / divisor
