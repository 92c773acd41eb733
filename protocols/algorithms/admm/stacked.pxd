from protocols.algorithms.admm.member cimport CliqueMember
from protocols.algorithms.admm.y_step cimport YStep
from protocols.kernels cimport Pieces, consensus_prox, fill, weighted_slices


cdef class Stacked(YStep):
    cdef object _l1, _sent, _sums, _w, _weight, _dimension
    cdef tuple _rows
    cdef Pieces _pieces

    cpdef list slices(self, CliqueMember member)
    cpdef step_y(self, CliqueMember member, payloads, behind, new_y)
