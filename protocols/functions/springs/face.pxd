cimport cython

from protocols.arrays cimport Matrix, Places


@cython.final
cdef class Face:
    cdef readonly object held, springs
    cdef Places _held
    cdef Matrix _M, _root, _row_sizes, _kinds, _loose, _along, _back, _rates, _bent
    cdef Matrix _rows, _pulled, _inverse
    cdef Matrix _c, _t, _q, _z, _pull, _slope, _steps, _way, _work
    cdef bint _can_leave

    cpdef aim(self, springs, z, x, stretch, c, t, q)
    cpdef point(self, double share)
    cpdef (Py_ssize_t, double) blocking(self)
    cpdef Py_ssize_t most_broken(self) except -2
    cpdef Py_ssize_t released(self) except -2
    cdef _must_have_aimed(self)
    cdef Matrix _prices(self)
    cdef inline double _rate(self, Py_ssize_t row) noexcept
    cdef inline double _slack(self, Py_ssize_t row) noexcept
    cdef inline double _noise(self, Py_ssize_t row) noexcept


cpdef tuple ways_of(scaled, held)
cpdef double drift(before, now, bends) except? -1
