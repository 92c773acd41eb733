cimport cython


@cython.final
cdef class CliqueRounds:
    cdef tuple _rows
    cdef bytearray _counts
    cdef list _tags

    @cython.locals(slot=Py_ssize_t)
    cpdef list tag(self, payloads)
    @cython.locals(slot=Py_ssize_t, k=Py_ssize_t, row=Py_ssize_t, end=Py_ssize_t, shared=tuple, payload=bytes)
    @cython.locals(data=cython.p_uchar, counts=cython.p_uchar)
    cpdef tuple untag(self, payloads)
    @cython.locals(slot=Py_ssize_t, k=Py_ssize_t, row=Py_ssize_t, shared=tuple, tags=bytearray, has_moved=bint)
    @cython.locals(counts=cython.p_uchar)
    cpdef list count(self, waiting)
