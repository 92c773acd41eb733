cimport cython

from protocols.algorithms.admm.member cimport CliqueMember
from protocols.kernels cimport add_up, clique_points, fill, gather, weighted_slices


@cython.final
cdef class Batched:
    cdef object _prox, _owner, _rows, _runs, _sent, _weight, _out, _in, _own, _start, _own_payload
    cdef tuple _shape
    cdef list _sizes, _vectors
    cdef bint _weighted

    cpdef list slices(self, CliqueMember member)
    cpdef step_y(self, CliqueMember member, payloads, behind, new_y)
