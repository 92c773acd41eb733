cimport cython

from protocols.functions.dense cimport block_rows


@cython.final
cdef class Springs:
    cdef readonly object blocks, pulls
    cdef readonly Py_ssize_t size
    cdef readonly bint is_diagonal
    cdef object _rows, _entries, _roots


cdef class Sprung:
    cdef public Springs springs

    cpdef attach(self, Springs springs)
    cpdef move(self, x, stretch)
    cpdef give(self, x, stretch, moved, turn)
    cpdef gives(self, x, stretch, moved, turn)
