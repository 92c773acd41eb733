cimport cython

from protocols.algorithms.admm.member cimport CliqueMember
from protocols.termination cimport TerminationDetector


cdef class Weighing(CliqueMember):
    cdef object _learner, _stamps, _round_x
    cdef TerminationDetector _detector
    cdef bint _between_rounds, _is_busy, _takes_up
    cdef long long _due

    cpdef write(self)
    cpdef bint read(self, payloads, list heard) except -1
    @cython.locals(age=cython.longlong)
    cpdef send(self)
    @cython.locals(moved=bint)
    cpdef bint receive(self, payloads, list heard) except -1
