cimport cython


@cython.final
cdef class Calm:
    cdef public long long count
    cdef public object tree, reach
    cdef public double scale

    @cython.locals(around=double)
    cpdef gauge(self, double size, scales)
    cpdef bint update(self, bint calm, counts, trees, reaches, bint blind) except -1
