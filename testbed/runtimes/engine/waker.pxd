cimport cython


@cython.final
cdef class Waker:
    cdef public bint _asyncio_future_blocking
    cdef object _loop, _wake, _context
    cdef bint _cancelled, _has_yielded

    cpdef give(self)
