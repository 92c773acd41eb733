# cython: cdivision=True
"""`kernels.py` as loops. That file says what each function does. Large products go to BLAS."""

cimport cython
cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from libc cimport math
from libc.string cimport memcpy, memmove, memset

from protocols.arrays cimport as_places, dot, empty, length_of, plain, read, size_of, write

cnp.import_array()

cdef enum:
    SMALL = 1024  # numbers in a matrix, up to which a loop beats a call to BLAS
    FLOAT = 8  # bytes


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
    x = plain(x)
    cdef Py_ssize_t count = length_of(y, 0), width = length_of(y, 1), row, k
    cdef double *point = read(x, width)
    cdef double *slices = read(y, count * width)
    cdef double *duals = read(u, count * width)
    cdef double *weights = read(gammas, count)
    out = empty(width)
    cdef double *v = write(out, width)
    memset(v, 0, width * FLOAT)
    for row in range(count):
        for k in range(width):
            v[k] += duals[row * width + k] + weights[row] * (point[k] - slices[row * width + k])
    for k in range(width):
        v[k] = point[k] - alpha * v[k]
    return out


cpdef weighted_slices(out, x, y, u, double gamma, double beta):
    x = plain(x)
    cdef Py_ssize_t count = length_of(y, 0), width = length_of(y, 1), row, k, at
    cdef double *point = read(x, width)
    cdef double *slices = read(y, count * width)
    cdef double *duals = read(u, count * width)
    cdef double *w = write(out, count * width)
    cdef double weight = 1.0 / beta
    for row in range(count):
        for k in range(width):
            at = row * width + k
            w[at] = weight * slices[at] + duals[at] + gamma * (point[k] - slices[at])


cpdef dual_step(u, x, y, new_y, double step, double relaxation, waiting):
    x = plain(x)
    cdef Py_ssize_t count = length_of(u, 0), width = length_of(u, 1), row, k, at
    cdef double *point = read(x, width)
    cdef double *old = read(y, count * width)
    cdef double *new = read(new_y, count * width)
    cdef double *duals = write(u, count * width)
    cdef bint some_wait = waiting
    for row in range(count):
        if some_wait and row in waiting:
            continue
        for k in range(width):
            at = row * width + k
            duals[at] += step * (relaxation * point[k] + (1.0 - relaxation) * old[at] - new[at])


cpdef replace_y(y, gap, move, x, new_y, waiting):
    x = plain(x)
    cdef Py_ssize_t count = length_of(y, 0), width = length_of(y, 1), row, k, at
    cdef double *point = read(x, width)
    cdef double *new = read(new_y, count * width)
    cdef double *slices = write(y, count * width)
    cdef double *gaps = write(gap, count * width)
    cdef double *moves = write(move, count * width)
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
    cdef Py_ssize_t size = size_of(out), k
    cdef double *numbers = write(out, size)
    for k in range(size):
        numbers[k] = value


cpdef tuple squared_norms(state):
    cdef Py_ssize_t size = size_of(state) // 4, k
    cdef double *at = read(state, 4 * size)
    cdef double first = 0.0, second = 0.0, third = 0.0, fourth = 0.0
    if 4 * size > SMALL:
        return tuple([float(part.dot(part)) for part in state.reshape(4, -1)])
    for k in range(size):
        first += at[k] * at[k]
        second += at[size + k] * at[size + k]
        third += at[2 * size + k] * at[2 * size + k]
        fourth += at[3 * size + k] * at[3 * size + k]
    return first, second, third, fourth


cpdef mean_move(new, old, double rounds):
    new, old = plain(new), plain(old)
    cdef Py_ssize_t size = size_of(new), k
    cdef double *end = read(new, size)
    cdef double *start = read(old, size)
    out = empty(size)
    cdef double *move = write(out, size)
    for k in range(size):
        move[k] = (end[k] - start[k]) / rounds
    return out


cpdef double distance(point, origin, units) except? -1:
    point = plain(point)
    origin, units = None if origin is None else plain(origin), None if units is None else plain(units)
    cdef Py_ssize_t size = size_of(point), k
    cdef double *end = read(point, size)
    cdef double *start = NULL if origin is None else read(origin, size)
    cdef double *scales = NULL if units is None else read(units, size)
    cdef double total = 0.0, way
    for k in range(size):
        way = (end[k] - (start[k] if start else 0.0)) * (scales[k] if scales else 1.0)
        total += way * way
    return math.sqrt(total)


cpdef ridge_step(v, rows, target, squares, double shift):
    v = plain(v)
    cdef Py_ssize_t count = length_of(rows, 0), width = length_of(rows, 1), k
    if not 0 < count * width <= SMALL or cnp.PyArray_NDIM(v) != 1:
        return v - ((rows.dot(v) - target) / (squares + shift)).dot(rows)
    cdef double residual[SMALL]
    cdef double *point = read(v, width)
    cdef double *matrix = read(rows, count * width)
    cdef double *wanted = read(target, count)
    cdef double *scales = read(squares, count)
    for k in range(count):
        residual[k] = (dot(matrix + k * width, point, width) - wanted[k]) / (scales[k] + shift)
    out = empty(width)
    cdef double *x = write(out, width)
    _combine(x, residual, matrix, count, width)
    for k in range(width):
        x[k] = point[k] - x[k]
    return out


cpdef spectral_step(v, vectors, values, linear, double step):
    v = plain(v)
    cdef Py_ssize_t size = length_of(vectors, 0), k
    if not 0 < size * size <= SMALL or cnp.PyArray_NDIM(v) != 1:
        return vectors.dot((v / step - linear).dot(vectors) / (values + 1.0 / step))
    cdef double force[SMALL]
    cdef double rotated[SMALL]
    cdef double *point = read(v, size)
    cdef double *matrix = read(vectors, size * size)
    cdef double *bends = read(values, size)
    cdef double *slope = read(linear, size)
    for k in range(size):
        force[k] = point[k] / step - slope[k]
    _combine(rotated, force, matrix, size, size)
    for k in range(size):
        rotated[k] /= bends[k] + 1.0 / step
    out = empty(size)
    cdef double *x = write(out, size)
    for k in range(size):
        x[k] = dot(matrix + k * size, rotated, size)
    return out


cpdef tuple clique_points(table, tuple shape, bint weighted):
    cdef cnp.npy_intp sizes[3]
    sizes[0], sizes[1], sizes[2] = shape
    cdef Py_ssize_t count = sizes[0], most = sizes[1], width = sizes[2], cells = count * most * width, row, slot, k
    cdef double *source = read(table, (1 if weighted else 2) * cells + count * most)
    cdef double *weights = source + (1 if weighted else 2) * cells
    points = cnp.PyArray_SimpleNew(3, sizes, cnp.NPY_FLOAT64)
    sizes[1] = most if weighted else 1
    steps = cnp.PyArray_SimpleNew(2, sizes, cnp.NPY_FLOAT64)
    cdef double *v = write(points, cells)
    cdef double *betas = write(steps, count * sizes[1])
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


@cython.final
cdef class Pieces:
    def __cinit__(self, places, sizes, Py_ssize_t count):
        self.sizes, self._count = tuple([int(size) for size in sizes]), count
        if any([size < 0 or size % FLOAT for size in self.sizes]):
            raise ValueError("a piece must hold whole numbers")
        self._places = as_places(cnp.PyArray_Copy(<cnp.ndarray?> places), sum(self.sizes) // FLOAT, count)
        self._sizes = as_places(self.sizes, -1, sum(self.sizes) + 1)

    cpdef list gather(self, numbers):
        cdef double *source = read(numbers, self._count)
        cdef Py_ssize_t *place = self._places.at
        cdef Py_ssize_t index, size, k
        cdef char *target
        cdef list pieces = [None] * self._sizes.size
        for index in range(self._sizes.size):
            size = self._sizes.at[index]
            pieces[index] = piece = PyBytes_FromStringAndSize(NULL, size)
            target = PyBytes_AS_STRING(piece)
            for k in range(size // FLOAT):
                memcpy(target + k * FLOAT, source + place[k], FLOAT)
            place += size // FLOAT
        return pieces

    cpdef bint add_up(self, out, start, pieces) except -1:
        cdef list given = pieces if type(pieces) is list else list(pieces)
        cdef double *sums = write(out, self._count)
        cdef Py_ssize_t *place = self._places.at
        cdef Py_ssize_t index, size, k
        cdef double number
        cdef char *source
        if len(given) != self._sizes.size:
            return False
        memmove(sums, read(start, self._count), self._count * FLOAT)
        for index in range(self._sizes.size):
            piece, size = given[index], self._sizes.at[index]
            if type(piece) is not bytes or PyBytes_GET_SIZE(piece) != size:
                return False
            source = PyBytes_AS_STRING(piece)
            for k in range(size // FLOAT):
                memcpy(&number, source + k * FLOAT, FLOAT)
                sums[place[k]] += number
            place += size // FLOAT
        return True


cpdef consensus_prox(out, sums, l1):
    cdef Py_ssize_t count = length_of(out, 0), width = length_of(out, 1), row, k
    cdef double *target = write(out, count * width)
    cdef double *source = read(sums, count * width + count)
    cdef double *highs = read(l1, count)
    cdef double high, divisor, number
    for row in range(count):
        high, divisor = highs[row], source[count * width + row]
        for k in range(row * width, (row + 1) * width):
            number = source[k]
            target[k] = (number - min(max(number, -high), high)) / divisor
