cimport cython


@cython.final
cdef class Root:
    cdef readonly object values
    cdef readonly bint is_full
    cdef object _inverse

    cdef _inverted(self)
