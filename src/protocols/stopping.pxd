cimport cython

from protocols.frames cimport Frame

cdef unsigned long long _LOW
cdef double _FADING


@cython.final
cdef class Calm:
    cdef public unsigned long long tree, reach
    cdef public long long count
    cdef public double scale

    @cython.locals(frame=Frame, around=double)
    cpdef gauge(self, double size, list heard)
    @cython.locals(frame=Frame, height=cython.longlong, least=cython.longlong, nearest=cython.ulonglong)
    cpdef bint update(self, bint calm, list heard, bint blind) except -1
