cimport cython


@cython.final
cdef class Outbox:
    cdef readonly list neighbours, frames
    cdef public Py_ssize_t count

    cpdef add(self, str neighbour, bytes frame)
