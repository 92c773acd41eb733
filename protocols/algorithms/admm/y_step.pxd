from protocols.algorithms.admm.member cimport CliqueMember


cdef class YStep:
    cpdef list slices(self, CliqueMember member)
    cpdef step_y(self, CliqueMember member, payloads, behind, new_y)
