cimport cython


@cython.final
cdef class Tally:
    cdef public long long sent, dropped, bytes, duplicated, corrupted


@cython.final
cdef class Link:
    cdef public object conditions
    cdef object _departures, _fates, _random
    cdef Tally _tally
    cdef Py_ssize_t _next
    cdef str _source
    cdef bint _in_burst, _plain

    @cython.locals(delay=double)
    cpdef tuple carry(self, bytes frame, double now)
