# cython: cdivision=True
"""`face.py` as loops. That file says what each function does."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy, memset

from protocols.arrays cimport (
    Matrix, Places, add_rows, add_sizes, add_times, array_of, as_matrix, as_places, as_vector, empty, inner, multiply,
    new_matrix, plain, read, row_of, size_of_terms, spare, write,
)
from protocols.functions.dense cimport inverted, product, rows_in, square_of, stacked, to_triangle

from protocols.functions.springs import polyhedron

cnp.import_array()

cdef double EXACT = polyhedron.EXACT, FIRM = polyhedron.FIRM, NIL = polyhedron.NIL

cdef enum:  # what a row is to a face
    OPEN, IMPLIED, HELD


cpdef tuple ways_of(scaled, held):
    """The held rows, with the identity beside them, are reduced until their pivots' columns are the identity."""
    cdef Matrix M = as_matrix(scaled, -1, -1)
    cdef Places rows = as_places(held, -1, M.height)
    cdef Py_ssize_t count = rows.size, size = M.width, width = size + count, row, other, pivot, k
    if count > size:
        raise ArithmeticError("the held rows depend on each other.")
    cdef Matrix table = spare(count, width), along = new_matrix(size, size - count), back = new_matrix(size, count)
    cdef list order = list(range(size))
    cdef double *top
    cdef double *below
    cdef double scale
    for row in range(count):
        memcpy(row_of(table, row), row_of(M, rows.at[row]), size * sizeof(double))
        row_of(table, row)[size + row] = 1.0
    for row in range(count):
        top, pivot = row_of(table, row), row
        for k in range(row + 1, size):
            pivot = k if fabs(top[k]) > fabs(top[pivot]) else pivot
        if top[pivot] == 0.0:
            raise ArithmeticError("the held rows depend on each other.")
        order[row], order[pivot] = order[pivot], order[row]
        for other in range(count):
            below = row_of(table, other)
            below[row], below[pivot] = below[pivot], below[row]
        scale = top[row]
        for k in range(row + 1, size + row + 1):
            top[k] /= scale
        for other in range(row + 1, count):
            below = row_of(table, other)
            add_times(below + row + 1, -below[row], top + row + 1, size)
    for row in range(count - 1, -1, -1):
        top, pivot = row_of(table, row), order[row]
        for other in range(row + 1, count):
            add_times(top + count, -top[other], row_of(table, other) + count, size)
        for k in range(size - count):
            row_of(along, pivot)[k] = -top[count + k] if fabs(top[count + k]) > NIL else 0.0
        memcpy(row_of(back, pivot), top + size, count * sizeof(double))
    for k in range(size - count):
        row_of(along, order[count + k])[k] = 1.0
    return along.array, back.array


cpdef double drift(before, now, bends) except? -1:
    cdef Matrix old = as_vector(before, -1), new = as_vector(now, old.width), own = as_vector(bends, -1)
    cdef double least = INFINITY, most = 0.0, first, second
    cdef Py_ssize_t k
    for k in range(own.width):
        first, second = (old.at[k], new.at[k]) if k < old.width else (0.0, 0.0)
        if (first > 0.0) != (second > 0.0):
            return INFINITY
        if first + own.at[k] > 0.0:
            first = (first + own.at[k]) / (second + own.at[k])
            least, most = min(least, first), max(most, first)
    return most / least if least < INFINITY else 1.0


@cython.final
cdef class Face:
    def __init__(self, shape, held, along, back):
        self._M = as_matrix(shape.M, -1, -1)
        cdef Py_ssize_t count = self._M.height, size = self._M.width, row, k
        self.held, self._held, self._root = held, as_places(held, -1, count), as_matrix(shape.root, -1, size)
        cdef Matrix ways = as_matrix(along, size, -1), returns = as_matrix(back, size, self._held.size)
        cdef Matrix lengths = as_vector(shape.lengths, size), equal = as_vector(shape.equal, count)
        self._row_sizes, self._kinds = as_vector(shape.row_sizes, count), spare(1, count)
        self._along, self._back = spare(size, ways.width), spare(size, returns.width)
        for row in range(size):
            add_times(row_of(self._along, row), lengths.at[row], row_of(ways, row), ways.width)
            for k in range(returns.width):
                row_of(self._back, row)[k] = row_of(returns, row)[k] * lengths.at[row]
                row_of(self._back, row)[k] /= self._row_sizes.at[self._held.at[k]]
        self._rates, self._loose = product(as_matrix(shape.scaled, count, size), ways), spare(1, returns.width)
        for row in range(count):
            self._kinds.at[row] = IMPLIED if equal.at[row] else OPEN
            for k in range(row * ways.width, (row + 1) * ways.width):
                self._rates.at[k] *= self._row_sizes.at[row] if fabs(self._rates.at[k]) > 100 * NIL else 0.0
        for k in range(returns.width):
            row = self._held.at[k]
            self._kinds.at[row], self._loose.at[k] = HELD, 0.0 if equal.at[row] else self._row_sizes.at[row]
            self._can_leave |= not equal.at[row]
        self._bent, self._steps = product(self._root, self._along), spare(1, ways.width)
        self._z, self._slope, self._way = spare(1, size), spare(1, size), spare(1, size)
        self._work = spare(1, max(size, returns.width, ways.width))

    cpdef aim(self, springs, z, x, stretch, c, t, q):
        cdef Py_ssize_t size = self._M.width, row, k
        if springs is not self.springs:
            self.springs, self._rows = None, as_matrix(springs, -1, -1)
            self._pulled, self._pull = product(self._rows, self._along), spare(1, self._rows.height)
            self._inverse = inverted(to_triangle(stacked(self._bent, self._pulled)))
        self.springs = None  # until all else has been read
        cdef Matrix rows = self._rows, root = self._root
        z, x, stretch = plain(z), plain(x), plain(stretch)
        cdef double *start = read(z, size)
        cdef double *rest = read(x, rows.width)
        cdef double *given = read(stretch, rows.height)
        if self._q is None or c is not self._c.array or t is not self._t.array or q is not self._q.array:
            self._c, self._t, self._q = as_vector(c, self._M.height), as_vector(t, root.height), as_vector(q, size)
        self.springs = springs
        cdef double *work = self._work.at
        cdef double *slope = self._slope.at
        cdef double *point = self._z.at
        for k in range(self._held.size):
            row = self._held.at[k]
            work[k] = inner(row_of(self._M, row), start, size) + self._c.at[row]
        for k in range(size):
            point[k], slope[k] = start[k] - inner(row_of(self._back, k), work, self._held.size), self._q.at[k]
        for row in range(root.height):
            add_times(slope, inner(row_of(root, row), point, size) + self._t.at[row], row_of(root, row), size)
        for k in range(rows.width):
            work[k] = point[k] - rest[k]
        for row in range(rows.height):
            self._pull.at[row] = inner(row_of(rows, row), work, rows.width) + given[row]
        add_rows(slope, 1.0, self._pull.at, rows)
        memset(self._steps.at, 0, self._steps.width * sizeof(double))
        add_rows(self._steps.at, 1.0, slope, self._along)
        memset(work, 0, self._steps.width * sizeof(double))
        add_rows(work, 1.0, self._steps.at, self._inverse)
        multiply(self._steps.at, self._inverse, work)
        multiply(self._way.at, self._along, self._steps.at)

    cdef _must_have_aimed(self):
        if self.springs is None:
            raise AttributeError("the face has no step yet")

    cpdef point(self, double share):
        self._must_have_aimed()
        out = empty(self._z.width)
        cdef double *z = write(out, self._z.width)
        cdef Py_ssize_t k
        for k in range(self._z.width):
            z[k] = self._z.at[k] - share * self._way.at[k]
        return out

    cdef inline double _rate(self, Py_ssize_t row) noexcept:
        return inner(row_of(self._rates, row), self._steps.at, self._steps.width)

    cdef inline double _slack(self, Py_ssize_t row) noexcept:
        return inner(row_of(self._M, row), self._z.at, self._z.width) + self._c.at[row]

    cdef inline double _noise(self, Py_ssize_t row) noexcept:
        return EXACT * (size_of_terms(row_of(self._M, row), self._z.at, self._z.width) + fabs(self._c.at[row]))

    cpdef (Py_ssize_t, double) blocking(self):
        self._must_have_aimed()
        cdef Py_ssize_t first = -1, row
        cdef double share = 1.0, rate, slack
        for row in range(self._M.height):
            if self._kinds.at[row] == OPEN and (rate := self._rate(row)) > 0.0:
                slack = self._slack(row)
                if rate > slack and rate > slack + self._noise(row) and (first < 0 or max(slack, 0.0) / rate < share):
                    first, share = row, max(slack, 0.0) / rate
        return first, share

    cpdef Py_ssize_t most_broken(self) except -2:
        self._must_have_aimed()
        cdef Py_ssize_t worst = -1, row, k
        cdef double most = 0.0, excess
        cdef bint is_sound = isfinite(size_of_terms(self._way.at, self._way.at, self._way.width))
        for row in range(self._M.height):
            if self._kinds.at[row] == IMPLIED:
                is_sound &= fabs(self._slack(row)) <= 100.0 * self._noise(row)
            elif self._kinds.at[row] == OPEN:
                excess = (self._rate(row) - self._slack(row) - self._noise(row)) / self._row_sizes.at[row]
                if excess > most:
                    worst, most = row, excess
        if is_sound and worst < 0:
            return -1
        for k in range(self._rates.width if is_sound else 0):
            if fabs(row_of(self._rates, worst)[k]) > FIRM * self._row_sizes.at[worst]:
                return worst
        raise ArithmeticError("the face lies outside the polyhedron.")

    cdef Matrix _prices(self):
        self._must_have_aimed()
        cdef Matrix out = spare(1, self._held.size)
        cdef Py_ssize_t size = self._z.width, ways = self._steps.width, row
        cdef double *left = self._work.at
        memcpy(left, self._slope.at, size * sizeof(double))
        for row in range(self._root.height):
            add_times(left, -inner(row_of(self._bent, row), self._steps.at, ways), row_of(self._root, row), size)
        cdef Matrix rows = self._rows
        for row in range(rows.height):
            add_times(left, -inner(row_of(self._pulled, row), self._steps.at, ways), row_of(rows, row), rows.width)
        add_rows(out.at, 1.0, left, self._back)
        return out

    def prices(self):
        return array_of(self._prices())[0]

    cpdef Py_ssize_t released(self) except -2:
        if not self._can_leave:
            return -1
        cdef Matrix prices = self._prices()
        cdef Py_ssize_t size = self._z.width, place = -1, row, k
        cdef double least = 0.0, level
        for k in range(prices.width):
            least = min(least, prices.at[k] * self._loose.at[k])
        if not least < 0.0:
            return -1
        cdef Matrix end = as_vector(self.point(1.0), size), forces = spare(1, size), doubts = spare(1, prices.width)
        add_sizes(forces.at, 1.0, self._q.at, size)
        for row in range(self._root.height):
            level = size_of_terms(row_of(self._root, row), end.at, size) + fabs(self._t.at[row])
            add_sizes(forces.at, level, row_of(self._root, row), size)
        for row in range(self._rows.height):
            add_sizes(forces.at, self._pull.at[row], row_of(self._rows, row), self._rows.width)
        for row in range(size):
            add_sizes(doubts.at, EXACT * forces.at[row], row_of(self._back, row), prices.width)
        least = 0.0
        for k in range(prices.width):
            if prices.at[k] < -doubts.at[k] and prices.at[k] * self._loose.at[k] < least:
                place, least = k, prices.at[k] * self._loose.at[k]
        return place

    def give(self, slice block not None):
        self._must_have_aimed()
        return square_of(product(rows_in(self._pulled, block), self._inverse))
