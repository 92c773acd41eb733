cimport cython

from protocols.algorithms.admm.penalty.matrix_kernels cimport unpack


@cython.final
cdef class Root:
    cdef readonly object values
    cdef readonly bint is_full
    cdef object _inverse

    cdef _inverted(self)


cpdef Root read_root(bytes data, Py_ssize_t size)
@cython.locals(k=Py_ssize_t)
cpdef bint are_same(list first, list second) except -1
