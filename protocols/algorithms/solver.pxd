from protocols.termination cimport Progress


cdef class Solver:
    cdef public object x, attachment, news
    cdef public tuple note
    cdef public long long malformed
    cdef public Progress progress

    cpdef send(self)
    cpdef bint receive(self, payloads, list heard) except -1
