from protocols.algorithms.admm.member cimport CliqueMember
from protocols.algorithms.admm.y_step cimport YStep
from protocols.kernels cimport Pieces, clique_points, fill, weighted_slices


cdef class Batched(YStep):
    cdef object _prox, _owner, _rows, _runs, _sent, _weight, _own, _start, _table, _own_payload
    cdef Pieces _out, _in
    cdef tuple _shape
    cdef list _vectors
    cdef bint _weighted

    cpdef list slices(self, CliqueMember member)
    cpdef step_y(self, CliqueMember member, payloads, behind, new_y)
