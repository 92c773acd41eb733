# cython: cdivision=True
"""`matrix_kernels.py` as loops. That file says what each function does."""

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport exp, fabs, log, sqrt
from libc.string cimport memcpy

from protocols.arrays cimport (
    Matrix, Places, add_times, array_of, as_matrix, as_places, as_vector, empty, in_place, inner, new_matrix,
    new_vector, plain, read, row_of, size_of, spare, write,
)
from protocols.functions.dense cimport product, stacked, to_triangle

from protocols.functions.dense import each_times

cnp.import_array()

cdef enum:
    SIDE = 48  # columns, up to which a loop beats BLAS


cdef Matrix _root(values):
    """With one row it is a diagonal, which for one entry is also the triangle."""
    cdef Matrix root = as_matrix(values, -1, -1)
    if root.height != 1 and root.height != root.width:
        raise ValueError("a root must be square, or a vector")
    return root


cdef Matrix _like(Matrix root):
    return new_vector(root.width) if root.height == 1 else new_matrix(root.width, root.width)


cdef inline double _pivot(Matrix root, Py_ssize_t k) noexcept:
    return root.at[k if root.height == 1 else k * root.width + k]


cdef inline void _times(Matrix root, double *v) noexcept:
    """v ← R v"""
    cdef Py_ssize_t k
    for k in range(root.width):
        v[k] = root.at[k] * v[k] if root.height == 1 else inner(row_of(root, k) + k, v + k, root.width - k)


cdef inline void _force(Matrix root, double *v) noexcept:
    """v ← Rᵀ v"""
    cdef Py_ssize_t k
    for k in range(root.width - 1, -1, -1):
        if root.height > 1:
            add_times(v + k + 1, v[k], row_of(root, k) + k + 1, root.width - k - 1)
        v[k] *= _pivot(root, k)


cdef inline void _stretch(Matrix root, double *v) noexcept:
    """v ← R⁻ᵀ v"""
    cdef Py_ssize_t k
    for k in range(root.width):
        v[k] /= _pivot(root, k)
        if root.height > 1:
            add_times(v + k + 1, -v[k], row_of(root, k) + k + 1, root.width - k - 1)


cdef inline void _length(Matrix root, double *v) noexcept:
    """v ← R⁻¹ v"""
    cdef Py_ssize_t k
    for k in range(root.width - 1, -1, -1):
        if root.height > 1:
            v[k] -= inner(row_of(root, k) + k + 1, v + k + 1, root.width - k - 1)
        v[k] /= _pivot(root, k)


cdef inline double *_part(Matrix state, int part, Py_ssize_t row) except NULL:
    if state.height % 4 or not 0 <= row < state.height // 4:
        raise IndexError("the state has no such row")
    return row_of(state, part * (state.height // 4) + row)


cdef inline void _pick(double *out, double *v, Places named) noexcept:
    cdef Py_ssize_t k
    for k in range(named.size):
        out[k] = v[named.at[k]]


cpdef stretches(roots, entries, x, state):
    cdef Matrix parts = as_matrix(state, 4 * len(roots), -1), own = as_vector(x, parts.width), root
    cdef list checked = [_root(values) for values in roots]
    cdef Py_ssize_t total = 0, row, k
    cdef Places named
    cdef double *y
    for root in checked:
        total += root.width
    cdef Matrix out = new_vector(total), work = spare(1, total)
    cdef double *stretch = out.at
    for row, root in enumerate(checked):
        named, y = as_places(entries[row], root.width, own.width), _part(parts, 0, row)
        for k in range(named.size):
            stretch[k] = own.at[named.at[k]] - y[named.at[k]]
        _times(root, stretch)
        _pick(work.at, _part(parts, 1, row), named)
        _stretch(root, work.at)
        add_times(stretch, 1.0, work.at, named.size)
        stretch += named.size
    return out.array


def pulls_on(x, roots, state, double gamma):
    cdef Matrix own = as_vector(x, -1), parts = as_matrix(state, -1, own.width)
    cdef Py_ssize_t size = own.width, count = parts.height // 4, row, k
    if size > SIDE:
        return each_times(roots, state[0] - x - state[1] / gamma).ravel()
    cdef Matrix rows = as_matrix(roots, count * size, size), out = new_vector(count * size), gap = spare(1, size)
    for row in range(count):
        for k in range(size):
            gap.at[k] = _part(parts, 0, row)[k] - own.at[k] - _part(parts, 1, row)[k] / gamma
        for k in range(row * size, (row + 1) * size):
            out.at[k] = inner(row_of(rows, k), gap.at, size)
    return out.array


cpdef follow_x(y, private, x, counted, past, double share):
    x, counted = plain(x), plain(counted)
    cdef Py_ssize_t size = size_of(x), k
    cdef double *own = read(x, size)
    cdef double *weights = read(counted, size)
    cdef double *peaks = write(past, size)
    cdef double *slices = write(y, size_of(y))
    cdef Places places = as_places(private, -1, size_of(y) if size else 0)
    for k in range(places.size):
        slices[places.at[k]] = own[places.at[k] % size]
    for k in range(size):
        peaks[k] = max(peaks[k], share * (weights[k] * own[k] * own[k]))


cpdef point(root, entries, x, state, Py_ssize_t row, double relaxation):
    cdef Matrix R = _root(root), parts = as_matrix(state, -1, -1)
    cdef Places named = as_places(entries, R.width, parts.width)
    x, out = plain(x), empty(R.width)
    cdef double *own = read(x, parts.width)
    cdef double *y = _part(parts, 0, row)
    cdef double *w = write(out, R.width)
    cdef Py_ssize_t k
    _pick(w, _part(parts, 1, row), named)
    _stretch(R, w)
    _length(R, w)
    for k in range(named.size):
        w[k] += y[named.at[k]] + relaxation * (own[named.at[k]] - y[named.at[k]])
    return out


cdef inline void _dual(double *u, Matrix root, double *w, double *y) noexcept:
    cdef Py_ssize_t k
    for k in range(root.width):
        u[k] = w[k] - y[k]
    _times(root, u)
    _force(root, u)


cpdef dual(root, w, y):
    cdef Matrix R = _root(root)
    w, y, u = plain(w), plain(y), empty(R.width)
    _dual(write(u, R.width), R, read(w, R.width), read(y, R.width))
    return u


cdef _take(state, Py_ssize_t row, entries, x, double *y, double *u, Py_ssize_t size):
    cdef Matrix parts = in_place(state)
    cdef Places named = as_places(entries, size, parts.width)
    cdef Py_ssize_t apart = parts.height // 4 * parts.width, k
    x = plain(x)
    cdef double *own = read(x, parts.width)
    cdef double *slices = _part(parts, 0, row)
    cdef double *cell
    for k in range(size):
        cell = slices + named.at[k]
        cell[2 * apart], cell[3 * apart] = own[named.at[k]] - y[k], y[k] - cell[0]
        cell[0], cell[apart] = y[k], u[k]


cpdef take_slices(state, Py_ssize_t row, entries, x, y, u):
    y, u = plain(y), plain(u)
    _take(state, row, entries, x, read(y, size_of(y)), read(u, size_of(y)), size_of(y))


cpdef take_own_slice(state, Py_ssize_t row, entries, x, root, w, y, slice block):
    cdef Matrix R = _root(root), u = spare(1, R.width)
    cdef Py_ssize_t start = block.start, stop = block.stop
    w, y = plain(w), plain(y)
    if not 0 <= start <= stop <= size_of(y) or stop - start != R.width:
        raise IndexError("the block is out of range")
    cdef double *own = read(y, size_of(y)) + start
    _dual(u.at, R, read(w, R.width), own)
    _take(state, row, entries, x, own, u.at, R.width)


cpdef (double, double, double, double) clique_squares(out, roots, entries, state):
    cdef Py_ssize_t count = len(roots), row
    cdef Matrix parts = as_matrix(state, 4 * count, -1), root, work
    cdef Places named
    cdef int part
    cdef double[4] sums = [0.0, 0.0, 0.0, 0.0]
    cdef double *squares = write(out, 4 * count)
    for row in range(count):
        root = _root(roots[row])
        named, work = as_places(entries[row], root.width, parts.width), spare(1, root.width)
        for part in range(4):
            _pick(work.at, _part(parts, part, row), named)
            if part == 1:
                _stretch(root, work.at)
            else:
                _times(root, work.at)
            squares[4 * row + part] = inner(work.at, work.at, named.size)
            sums[part] += squares[4 * row + part]
    return sums[0], sums[1], sums[2], sums[3]


cpdef (double, double, double, double, double) sizes_of_x(x, state, counted, past, pulls, double slack, curvatures):
    x, counted, past, pulls, curvatures = plain(x), plain(counted), plain(past), plain(pulls), plain(curvatures)
    cdef Matrix parts = as_matrix(state, -1, size_of(x))
    cdef Py_ssize_t size = parts.width, row, k
    cdef double *own = read(x, size)
    cdef double *weights = read(counted, size)
    cdef double *peaks = read(past, size)
    cdef double *springs = read(pulls, size)
    cdef double *bends = read(curvatures, size)
    cdef double bulk = 0.0, pulled = 0.0, gross = 0.0, strain = 0.0, square, price, pull, extent, u, gap
    cdef double[2] of_x = [0.0, 0.0], of_prices = [0.0, 0.0]
    for k in range(size):
        square, price, pull = own[k] * own[k], 0.0, springs[k] or slack * bends[k]
        for row in range(parts.height // 4):
            u, gap = _part(parts, 1, row)[k], _part(parts, 2, row)[k]
            price += u
            strain += u * u / bends[k] + gap * gap * bends[k]
        extent = peaks[k] if weights[k] * square <= peaks[k] else weights[k] * square
        bulk += pull * (peaks[k] if square <= peaks[k] else square)
        pulled += pull * extent
        gross += bends[k] * extent
        of_x[weights[k] == 0.0] += bends[k] * square
        of_prices[weights[k] == 0.0] += price * price / bends[k]
    return bulk, pulled, min(of_x[0], of_prices[0]) + min(of_x[1], of_prices[1]), gross + of_prices[1], strain


cdef inline double _greater(double first, double second) noexcept:
    """NaN if either is."""
    return second if second > first or second != second else first


cpdef double reach_of_prices(roots, entries, state, units) except? -1:
    cdef Matrix parts = as_matrix(state, 4 * len(roots), -1), scales = as_vector(units, parts.width), root, way
    cdef Matrix prices = spare(1, parts.width)
    cdef Places named
    cdef Py_ssize_t row, k
    cdef double most = 0.0
    for row in range(len(roots)):
        add_times(prices.at, 1.0, _part(parts, 1, row), parts.width)
    for row in range(len(roots)):
        root = _root(roots[row])
        named, way = as_places(entries[row], root.width, parts.width), spare(1, root.width)
        _pick(way.at, prices.at, named)
        _stretch(root, way.at)
        _length(root, way.at)
        for k in range(named.size):
            way.at[k] *= scales.at[named.at[k]]
        most = _greater(most, inner(way.at, way.at, way.width))
    return sqrt(most)


cpdef double force_of_moves(roots, entries, state, units) except? -1:
    cdef Matrix parts = as_matrix(state, 4 * len(roots), -1), scales = as_vector(units, parts.width), root, force
    cdef Places named
    cdef Py_ssize_t row, k
    cdef double most = 0.0
    for row in range(len(roots)):
        root = _root(roots[row])
        named, force = as_places(entries[row], root.width, parts.width), spare(1, root.width)
        _pick(force.at, _part(parts, 3, row), named)
        _times(root, force.at)
        _force(root, force.at)
        for k in range(named.size):
            force.at[k] /= scales.at[named.at[k]]
        most = _greater(most, inner(force.at, force.at, force.width))
    return sqrt(most)


cpdef (double, double, double) lengths_in_units(x, state, units):
    cdef Matrix own = as_vector(x, -1), parts = as_matrix(state, -1, own.width), scales = as_vector(units, own.width)
    cdef double of_x = 0.0, of_u = 0.0, gap = 0.0, unit, u
    cdef Py_ssize_t row, k
    for k in range(own.width):
        unit = scales.at[k]
        of_x += (unit * own.at[k]) * (unit * own.at[k])
        for row in range(parts.height // 4):
            u, gap = _part(parts, 1, row)[k] / unit, _greater(gap, fabs(_part(parts, 2, row)[k] * unit))
            of_u += u * u
    return sqrt(of_x), sqrt(of_u), gap


cpdef double force_of_x(x, past, pulls, double slack, curvatures) except? -1:
    cdef Matrix own = as_vector(x, -1), peaks = as_vector(past, own.width), springs = as_vector(pulls, own.width)
    cdef Matrix bends = as_vector(curvatures, own.width)
    cdef double most = 0.0, size
    cdef Py_ssize_t k
    for k in range(own.width):
        size = sqrt(_greater(peaks.at[k], own.at[k] * own.at[k]))
        most = _greater(most, (springs.at[k] or slack * bends.at[k]) * size / sqrt(bends.at[k]))
    return most


def follow_trend(root, entries, state, Py_ssize_t row, trend, double share):
    cdef Matrix R = _root(root), parts = as_matrix(state, -1, -1), work = spare(1, R.width)
    cdef Matrix rows = as_matrix(in_place(trend).array, 2, R.width)
    cdef Places named = as_places(entries, R.width, parts.width)
    cdef double[2] squares
    cdef Py_ssize_t k
    cdef int part
    for part in range(2):
        _pick(work.at, _part(parts, 2 + part, row), named)
        for k in range(R.width):
            work.at[k] = row_of(rows, part)[k] = share * row_of(rows, part)[k] + work.at[k]
        _times(R, work.at)
        squares[part] = inner(work.at, work.at, R.width)
    return squares


cpdef added(first, second):
    cdef Matrix A = _root(first), B = as_matrix(_root(second).array, -1, A.width)
    if A.height < B.height:
        A, B = B, A
    cdef Matrix out = _like(A)
    cdef Py_ssize_t k
    memcpy(out.at, A.at, A.height * A.width * sizeof(double))
    for k in range(B.height * B.width):
        out.at[k if A.height == B.height else k * (A.width + 1)] += B.at[k]
    return out.array


cpdef turned(root, double level, double gain, gives):
    cdef Matrix R = _root(root), G, step, once
    cdef Matrix out = _like(R) if gives is None or R.height == 1 else spare(R.width, R.width)
    cdef Py_ssize_t size = R.width, k
    cdef double mean = 0.0
    add_times(out.at, exp(level), R.at, R.height * size)
    if gives is None:
        return out.array
    G = as_matrix(_root(gives).array, -1, size)
    for k in range(size):
        mean += _pivot(G, k) / size
    if R.height == 1:
        for k in range(size):
            out.at[k] *= exp(gain * (mean - _pivot(G, k)))
        return out.array
    step = spare(size, size)
    if G.height > 1:
        add_times(step.at, -gain, G.at, size * size)
    for k in range(size):
        step.at[k * size + k] = gain * (mean - _pivot(G, k))
    once = product(step, out)
    add_times(out.at, 1.0, once.at, size * size)
    step = product(step, once)
    add_times(out.at, 0.5, step.at, size * size)
    return array_of(to_triangle(out))


cpdef bounded(root, least, most, flattest):
    cdef Matrix R = _root(root), low = as_vector(least, R.width), high = as_vector(most, R.width)
    cdef Py_ssize_t size = R.width, row, k
    cdef Matrix out = _like(R) if R.height == 1 else spare(size, size), ridge, lifted, shares
    cdef double length, kept, level = 0.0
    cdef bint fits = True
    if R.height == 1:
        for k in range(size):
            out.at[k] = min(max(R.at[k], low.at[k]), high.at[k])
        return out.array
    ridge, shares = spare(size, size), as_vector(flattest, size)
    for k in range(size):
        length = 0.0
        for row in range(k + 1):
            length += row_of(R, row)[k] * row_of(R, row)[k]
        length = sqrt(length)
        kept = min(max(length, low.at[k]), high.at[k])
        ridge.at[k * size + k] = kept * shares.at[k]
        fits &= kept == length and not fabs(_pivot(R, k)) < kept * shares.at[k]
        for row in range(k + 1):
            row_of(out, row)[k] = row_of(R, row)[k] * (kept / length)
    if fits:
        return root
    lifted = to_triangle(stacked(out, ridge))
    for k in range(size):
        level += log(fabs(_pivot(out, k) / _pivot(lifted, k))) / size
    level = exp(level)
    for k in range(size * size):
        lifted.at[k] *= level
    return array_of(lifted)


cpdef numbers_at(bytes data, Py_ssize_t start, Py_ssize_t size):
    if not 0 <= start <= start + 8 * size <= len(data):
        raise ValueError("the data ends too soon")
    out = empty(size)
    memcpy(write(out, size), PyBytes_AS_STRING(data) + start, 8 * size)
    return out


cpdef bytes bytes_of(list vectors, bytes tail):
    cdef list parts = [plain(vector) for vector in vectors]
    cdef Py_ssize_t end = 0
    for part in parts:
        end += 8 * size_of(part)
    cdef bytes data = PyBytes_FromStringAndSize(NULL, end + len(tail))
    cdef char *out = PyBytes_AS_STRING(data)
    for part in parts:
        memcpy(out, read(part, size_of(part)), 8 * size_of(part))
        out += 8 * size_of(part)
    memcpy(out, PyBytes_AS_STRING(tail), len(tail))
    return data


cpdef bytes pack(values):
    cdef Matrix R = _root(values)
    cdef Py_ssize_t size = R.width, row, k
    if R.height == 1:
        for k in range(size):
            if R.at[k] != R.at[0]:
                return PyBytes_FromStringAndSize(<char *> R.at, 8 * size)
        return PyBytes_FromStringAndSize(<char *> R.at, 8 * min(size, 1))
    cdef bytes data = PyBytes_FromStringAndSize(NULL, 4 * size * (size + 1))
    cdef char *out = PyBytes_AS_STRING(data)
    for row in range(size):
        memcpy(out, row_of(R, row) + row, 8 * (size - row))
        out += 8 * (size - row)
    return data


cpdef unpack(bytes data, Py_ssize_t size, double least=0.0):
    cdef Py_ssize_t length = len(data), k
    cdef char *given = PyBytes_AS_STRING(data)
    cdef Matrix out
    if length == 8 or length == 8 * size:
        out = new_vector(size)
        for k in range(size):
            memcpy(out.at + k, given + (0 if length == 8 else 8 * k), 8)
    elif length == 4 * size * (size + 1):
        out = new_matrix(size, size)
        for k in range(size):
            memcpy(row_of(out, k) + k, given, 8 * (size - k))
            given += 8 * (size - k)
    else:
        return None
    for k in range(out.height * size):
        if not fabs(out.at[k]) < 1e120:
            return None
    for k in range(size):
        if fabs(_pivot(out, k)) < least:
            return None
    return out.array
