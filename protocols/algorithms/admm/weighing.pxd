cimport cython

from protocols.algorithms.admm.member cimport CliqueMember
from protocols.algorithms.solver cimport Solver
from protocols.termination cimport TerminationDetector


cdef class Weighing(Solver):
    cdef object _make_layout, _learner, _view, _stamps, _name, _share, _past_work, _past_rejected, _bases
    cdef CliqueMember _layout
    cdef TerminationDetector _detector
    cdef bint _lockstep, _between_rounds, _busy
    cdef long long _due

    @cython.locals(layout=CliqueMember)
    cdef _show(self)
    @cython.locals(age=cython.longlong, layout=CliqueMember)
    cpdef send(self)
    @cython.locals(moved=bint)
    cpdef bint receive(self, payloads, list heard) except -1
