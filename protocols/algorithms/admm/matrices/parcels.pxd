cimport cython

from protocols.algorithms.admm.penalty.matrix_kernels cimport bytes_of, numbers_at

cdef object _encode, _decode


@cython.locals(vectors=list, notes=list)
cpdef bytes pack_parcels(list parcels)
@cython.locals(vectors=list, end=Py_ssize_t, size=Py_ssize_t, data=cython.p_char)
cpdef list read_parcels(bytes payload, list due)
